from enum import IntEnum

from fiberwalk._types import Floats, Ints

class Term(IntEnum):
    PEARSON = 0
    DEVIANCE = 1
    SURPRISE = 2
    FREEMAN_TUKEY = 3
    CRESSIE_READ = 4

class Scorer:
    cells: int
    def __call__(self, table: Ints) -> float: ...

class CoreSource: ...

def sum_of_log_factorials(table: Ints) -> float: ...
def sum_of_terms(kind: Term, table: Ints, expected: Floats) -> float: ...

class CellTerms:
    kind: Term
    def __init__(self, kind: Term, expected: Floats) -> None: ...

class CellSum(Scorer):
    terms: CellTerms
    def __init__(self, terms: CellTerms, observed: float = -1, tolerance: float = 0) -> None: ...

class Keeper(Scorer):
    position: int
    def __init__(self, tables: Ints) -> None: ...

class LargestSplit(Scorer):
    def __init__(self, rows: Ints, cols: Ints) -> None: ...
    def every_split(self, table: Ints, out: Floats) -> None: ...

class Residuals(Scorer):
    def __init__(self, cells: Floats, empty_top: Floats, by_empty: Ints | None = None) -> None: ...

class GradedCells(Residuals):
    position: int
    def __init__(self, cells: Floats, empty_top: Floats, rows: Floats) -> None: ...
