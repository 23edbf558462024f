from fiberwalk._native.core.scorers import Term
from fiberwalk._types import Floats

def hypergeometric_log_tails(laws: Floats, most_terms: float, out: Floats) -> None: ...
def tilted_cells(
    kind: Term,
    means: Floats,
    largest: Floats,
    threshold: float,
    theta: float,
    eta: Floats,
    growth: float,
    out: Floats,
) -> float: ...
