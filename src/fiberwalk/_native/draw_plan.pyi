from fiberwalk._native.scorers import Term
from fiberwalk._types import Ints

TECHNIQUES: tuple[str, ...]
MOST_SHUFFLED: int

class Side:
    sums: Ints
    start: Ints
    class_sums: Ints
    size: int
    classes: int
    total: int
    def __init__(self, name: str, sums: Ints, start: Ints) -> None: ...

class Plan:
    rows: Side
    cols: Side
    shuffle: bool
    transposed: bool
    has_urns: bool
    order: Ints
    segment_start: Ints
    class_start: Ints
    lanes: int
    cost: float
    def __init__(
        self,
        rows: Side,
        cols: Side,
        term: Term | None,
        own_cores: bool,
        width: int,
        technique: str,
    ) -> None: ...
