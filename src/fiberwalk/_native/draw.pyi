import numpy as np
from numpy.typing import NDArray

from fiberwalk._native.scorers import CoreSource, Scorer, Term
from fiberwalk._types import Floats, Ints

def supported_paths() -> tuple[str, ...]: ...
def draw_cost(
    row_sums: Ints, col_sums: Ints, row_start: Ints, col_start: Ints, term: Term | None
) -> float: ...

class Corners:
    def __init__(
        self,
        step_row: Ints,
        step_col: Ints,
        joint: bool,
        edge_start: Ints,
        edge_cdf: Floats,
        edge_next: Ints,
        edge_delta: Ints,
        edge_moved: Ints,
        edge_law: Ints,
        law_start: Ints,
        law_first: Ints,
        law_cdf: Floats,
    ) -> None: ...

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
