import numpy as np
from numpy.typing import NDArray

from fiberwalk._native.sampled.chains import Chain
from fiberwalk._native.sampled.moves import Moves
from fiberwalk._types import Floats, Ints, Words

class BasicList(Moves):
    def __init__(self, rows: NDArray[np.int32]) -> None: ...

class TiltedChain(Chain):
    def __init__(
        self,
        table: Ints,
        moves: Moves,
        state: Words,
        thin: int,
        tilts: Floats,
        inverse: Floats,
        log_factorials: Floats,
    ) -> None: ...

class TiltedMetropolis(TiltedChain): ...
class TiltedHeatBath(TiltedChain): ...
class Overrelaxed(TiltedChain): ...
