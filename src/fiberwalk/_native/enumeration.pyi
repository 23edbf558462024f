from fiberwalk._native.scorers import CellTerms, Scorer
from fiberwalk._sampler.enumeration import Tree
from fiberwalk._types import Floats, Ints, Words

class Enumerator:
    done: bool
    nodes: int
    def __init__(self, tree: Tree, weights: CellTerms, scorer: Scorer) -> None: ...
    def run(self, values: Floats, log_weights: Floats, stop: Ints) -> int: ...
    def estimate(self, probes: int, state: Words) -> tuple[float, float]: ...
