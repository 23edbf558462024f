import numpy as np
from numpy.typing import NDArray

from fiberwalk._engines.sampled.moves.items import Layout
from fiberwalk._native.sampled.chains import Chain
from fiberwalk._native.sampled.moves import Moves

class ItemMoves(Moves):
    def __init__(self, layout: Layout) -> None: ...

class ItemChain(Chain):
    item_cells: NDArray[np.int32]
    @property
    def hops(self) -> int: ...
