from fiberwalk._fit.ratio import Refit
from fiberwalk._native.scorers import Scorer
from fiberwalk._types import Floats, Ints

class Ratio(Scorer):
    def __init__(self, refit: Refit, stop: Ints) -> None: ...
    def of_sums(self, sums: Ints, out: Floats) -> None: ...
