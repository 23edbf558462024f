from fiberwalk._native.sampled.chains import Chain
from fiberwalk._native.sampled.moves import Moves
from fiberwalk._types import Floats, Ints, Words

class TiltedChain(Chain):
    def __init__(
        self, table: Ints, moves: Moves, state: Words, thin: int, scores: Floats, tilt: float
    ) -> None: ...

class TiltedMetropolis(TiltedChain): ...
class TiltedHeatBath(TiltedChain): ...
