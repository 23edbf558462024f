"""The costs of independent draws."""

from typing import NamedTuple

# Drawing one cell of a core.
CORE_CELL = 15.0


class SegmentCosts(NamedTuple):
    """What the kernels' draw_plan.pxi chooses its urns by. Each cost is for one table."""

    # A hypergeometric variate with AVX-512: of an empty pile, by inversion, and by rejection.
    empty_variate: float = 1
    inversion: float = 3
    inversion_step: float = 0.7
    rejection: float = 15
    # A line's draw from an urn with AVX-512, and each round of it, with what each pile adds.
    urn_deal: float = 0.7
    urn_pile: float = 0.05
    urn_round: float = 0.25
    urn_round_pile: float = 0.02


# Filling a pile for a class of lines.
PILE_FILLING = 0.3
# Starting on a segment of a line. All the lanes share this.
SEGMENT_START = 60.0
# The most bytes for one thread's lanes, and for what the first stage hands to the second.
LANE_BYTES, DEALT_BYTES = 48e6, 4e6
# The most bytes for a stage's binomial tables, and again for their index.
CACHE_BYTES = 3e6
# How much slower than AVX-512 a path is, by the number of doubles in its vectors.
SLOWDOWN = {1: 5.0, 2: 3.3, 4: 1.6, 8: 1.0}


def recording(whole_tables: bool, pearson: bool) -> float:
    """Recording a cell in lanes, with AVX-512."""
    return 2.5 if whole_tables else 0.3 if pearson else 1.0


def binomials(lookups: float, entries: float) -> float:
    """Look-ups in binomial tables. Making their entries is shared by the tables of a usual run."""
    return 5 * lookups + 12 * entries / 50_000


def shuffle(
    items: int, rows: int, cols: int, core_cells: int, whole_tables: bool, pearson: bool
) -> float:
    """`core_cells` is 0 if there is one row class, and so no need to shuffle the items twice."""
    cells, each = rows * cols, 5 if items < 300_000 else 12  # In the cache, or beyond it.
    cost = (each + 2.0) * items + 20 * rows + (each * items + 8 * core_cells if core_cells else 0)
    if whole_tables:
        return cost + 0.5 * cells
    term = (2 if pearson else 10 if cells < 16_000 else 50) + (0 if cells < 300_000 else 10)
    return cost + term * min(items, cells)
