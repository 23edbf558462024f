"""The costs of independent draws."""

from typing import NamedTuple

# Drawing one cell of a core.
CORE_CELL = 15.0


class Techniques(NamedTuple):
    """What the kernels' draw_plan.h chooses a technique by. Each cost is for one table."""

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
    restock: float = 0.3
    # Starting on a segment of a line. All the lanes share this.
    call: float = 60
    # A look-up in a binomial table. Making an entry is shared by the tables of a usual run.
    binomial: float = 5
    binomial_entry: float = 12
    tables_in_run: float = 50_000
    # Shuffling an item, in the cache or beyond so many items, and then counting it.
    shuffled: float = 5
    shuffled_far: float = 12
    near_items: float = 300_000
    counted: float = 2
    # A shuffle's work for each row, for each cell of the core, and for each cell that it writes.
    shuffled_row: float = 20
    core_cell: float = 8
    cleared: float = 0.5
    # The most bytes for one thread's lanes, and for what the first stage hands to the second.
    lane_bytes: float = 48e6
    dealt_bytes: float = 4e6
    # The most bytes for a stage's binomial tables, and again for their index.
    cache_bytes: float = 3e6


TECHNIQUES = Techniques()
# How much slower than AVX-512 a path is, by the number of doubles in its vectors.
SLOWDOWN = {1: 5.0, 2: 3.3, 4: 1.6, 8: 1.0}


def recording(cells: int, whole_tables: bool, pearson: bool) -> tuple[float, float]:
    """Recording a cell in lanes with AVX-512, and recording one that a shuffle has hit."""
    in_lanes = 2.5 if whole_tables else 0.3 if pearson else 1.0
    hit = 2 if pearson else 10 if cells < 16_000 else 50
    return in_lanes, hit if cells < 300_000 else hit + 10
