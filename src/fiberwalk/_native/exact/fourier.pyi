from fiberwalk._types import Floats, Ints

LONGEST_AXIS: int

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
        power: float,
    ) -> None: ...
    def set_limits(self, limits: Floats) -> None: ...

class Search:
    def __init__(self, tables: Tables, path: str, stop: Ints) -> None: ...
    def survey(self, kept: Ints) -> tuple[int, float]: ...
    def probe(self, points: Ints) -> tuple[float, float, float]: ...
    def run(self, points: Ints, totals: Floats) -> None: ...
