"""The cost of Fourier inversion."""


def inversion(
    shape: tuple[int, ...],
    steps: int,
    *,
    values: float,
    outer_points: float,
    nodes: float,
    points: float,
    split_points: float,
) -> float:
    """Of one window. `steps` counts the multiplications that raise the rows to their powers."""
    rows, cols = shape
    set_up = 1e6 + 5e3 * rows * cols + 60 * values
    search = outer_points * 30 * rows * cols + nodes * (70 + 3 * rows)
    return set_up + search + (points + 6 * split_points) * 0.25 * (steps + rows)
