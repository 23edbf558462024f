from collections.abc import Callable

from fiberwalk._model.fit.ratio import Mirrored, Refit
from fiberwalk._model.fit.scaling import Scaling
from fiberwalk._native.core.scorers import Scorer
from fiberwalk._types import Floats, Ints

class Ratio(Scorer):
    def __init__(self, refit: Refit, stop: Ints) -> None: ...
    def of_sums(self, sums: Ints, out: Floats) -> None: ...

class ScaledRatio(Ratio):
    def __init__(
        self, layout: Scaling, rounds: int, make_newton: Callable[[], Ratio], stop: Ints
    ) -> None: ...

class MirroredRatio(Scorer):
    def __init__(self, layout: Mirrored, stop: Ints) -> None: ...
