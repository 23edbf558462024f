import numpy as np
from numpy.typing import NDArray

from fiberwalk._engines.exact.corner.graph import CornerGraph
from fiberwalk._native.core.scorers import CoreSource, Scorer, Term
from fiberwalk._types import Floats, Ints

def supported_paths() -> tuple[str, ...]: ...
def draw_cost(
    row_sums: Ints, col_sums: Ints, row_start: Ints, col_start: Ints, term: Term | None
) -> float: ...

class Corners:
    def __init__(self, arrays: CornerGraph) -> None: ...

class Drawer:
    def __init__(
        self,
        row_sums: Ints,
        col_sums: Ints,
        row_start: Ints,
        col_start: Ints,
        cores: Ints | CoreSource | Corners,
        scorer: Scorer,
        path: str,
        technique: str = "auto",
    ) -> None: ...
    def seed(self, state: NDArray[np.uint64]) -> None: ...
    def run(self, out: Floats, stop: Ints) -> None: ...
