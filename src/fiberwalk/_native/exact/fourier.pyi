from fiberwalk._types import Floats, Ints

LONGEST_AXIS: int
MOST_LINES: int

class Tables:
    def __init__(
        self,
        sizes: Ints,
        phases: Ints,
        weights: Ints,
        chances: Floats,
        doublings: list[Floats],
        chain: Ints,
        shares: Floats,
        middles: Floats,
        speeds: Floats,
        limits: Floats,
        power: float,
    ) -> None: ...

class Search:
    def __init__(self, tables: Tables, path: str, stop: Ints) -> None: ...
    def survey(self, kept: Ints) -> tuple[int, float]: ...
    def run(self, points: Ints, totals: Floats) -> None: ...
