from fiberwalk._types import Floats, Ints

def reduce_basis(
    moves: Ints, weights: Floats, most_exchanges: int, most_work: int
) -> tuple[int, int]: ...
def shorten(
    moves: tuple[Ints, ...],
    kept: tuple[Ints, ...],
    tools: tuple[Ints, ...],
    by_cell: tuple[Ints, ...],
    weights: Floats,
    work: int,
    out: tuple[Ints, ...],
) -> None: ...
