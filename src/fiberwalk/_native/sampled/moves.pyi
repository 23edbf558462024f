from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from fiberwalk._types import Floats, Ints

class Kind(IntEnum):
    TYPE_I = 0
    TYPE_II = 1
    TYPE_III = 2
    TYPE_IV = 3
    TYPE_IV_TRANSPOSED = 4

class Moves:
    capacity: int

class Rectangles(Moves):
    def __init__(self, slots: Ints, width: int) -> None: ...

class BlockLoops(Moves):
    def __init__(
        self,
        kind: Kind,
        row_start: Ints,
        col_start: Ints,
        row_slots: Ints,
        col_slots: Ints,
        shared: Ints,
        group: Ints,
    ) -> None: ...

class Cycles(Moves):
    def __init__(
        self, live: NDArray[np.uint8], mirrored: bool, start: Ints, neighbours: Ints, weight: Floats
    ) -> None: ...

class ShortLoops(Moves):
    def __init__(
        self, level: Ints, start: Ints, owners: Ints, row_slots: Ints, col_slots: Ints
    ) -> None: ...

class Listed(Moves):
    def __init__(
        self, start: Ints, cells: Ints, values: Ints, table_size: int, combine: bool = False
    ) -> None: ...

class Lifted(Moves):
    def __init__(self, core: Moves, row_start: Ints, col_start: Ints, most_units: int) -> None: ...

class Mixture(Moves):
    def __init__(self, first: Moves, second: Moves, chance: float) -> None: ...
