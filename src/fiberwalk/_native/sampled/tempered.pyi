from fiberwalk._engines.sampled.tail.laws import Law
from fiberwalk._engines.sampled.tail.packing import Packing
from fiberwalk._native.core.scorers import CellTerms, Scorer
from fiberwalk._native.sampled.items import ItemMoves
from fiberwalk._native.sampled.moves import Moves
from fiberwalk._types import Floats, Ints, Words

class Walker:
    accepted: int
    failed: bool
    def __init__(
        self,
        moves: Moves,
        scorer: Scorer | None,
        classes: Ints | None,
        cells: int,
        log_factorials: Floats,
        state: Words,
    ) -> None: ...
    def walk(
        self,
        tables: Ints,
        marks: Floats,
        precisions: Floats,
        law: Law,
        target: Law,
        looks: int,
        spacing: int,
        stop: Ints,
    ) -> None: ...

# It has the interface of a Walker, and does not derive from it.
class ItemWalker(Walker):
    def __init__(
        self, moves: ItemMoves, scorer: Scorer | None, packing: Packing, state: Words
    ) -> None: ...
    def score_all(self, tables: Ints, out: Floats) -> None: ...

def list_moves(moves: Moves, count: int, state: Words) -> list[tuple[int, int, int]]: ...
def first_gains(terms: CellTerms) -> Floats: ...
def score_all(scorer: Scorer, tables: Ints, out: Floats) -> None: ...
