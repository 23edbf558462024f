"""The cost of Fourier inversion."""

# Choosing a grid and preparing its tables, however small they are.
_SET_UP = 1.5e6
# An interval and a p-value take a window at each end. The null law's total costs far less.
USUAL_WINDOWS = 2.2


def outer_point(cells: int) -> float:
    """Finding one point of the outer axes that matters, and turning the cells to it."""
    return 500 + 60 * cells


def inversion(
    shape: tuple[int, ...],
    steps: int,
    angles: int,
    outer_points: float,
    nodes: float,
    terms: float,
    split_terms: float,
) -> float:
    """`steps` counts the multiplications that raise the rows to their powers, and `angles` is the
    total length of the axes. The rest are counts of the kernel's work."""
    rows, cols = shape
    set_up = _SET_UP + 1e4 * rows * cols + 120 * angles
    search = outer_points * outer_point(rows * cols) + nodes * (70 + 3 * rows)
    return set_up + search + (terms + 8 * split_terms) * 0.25 * (steps + rows)
