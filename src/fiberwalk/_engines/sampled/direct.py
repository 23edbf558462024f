"""Independent draws: a core from the corner recursion or a list, then its exact refinement."""

import os
from dataclasses import dataclass, field

import numpy as np

from fiberwalk._core.costs import draws as costs
from fiberwalk._core.run.control import Control
from fiberwalk._core.run.streams import branch
from fiberwalk._engines.exact.cores import CoreList
from fiberwalk._engines.exact.corner.graph import CornerGraph, block_graph, nested_graph
from fiberwalk._limits import OutOfReachError
from fiberwalk._model.family import Blocks, Nested
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._native.core.scorers import CoreSource, Scorer, Term
from fiberwalk._native.exact.enumeration import ListedCores
from fiberwalk._native.sampled import draw
from fiberwalk._types import Ints, Words


def vector_path() -> str:
    """The best path that this processor has, or the one that FIBERWALK_SIMD forces."""
    paths = draw.supported_paths()
    path = os.environ.get("FIBERWALK_SIMD") or paths[-1]
    if path not in paths:
        raise ValueError(
            f"FIBERWALK_SIMD is {path!r}, but this machine has only {', '.join(paths)}. "
            "Set it to one of those, or unset it."
        )
    return path


@dataclass(frozen=True, eq=False)
class Refinement:
    """Splits a core into a whole table, exactly."""

    layout: tuple[Ints, Ints, Ints, Ints]
    path: str
    _costs: dict[Term | None, float] = field(default_factory=dict)

    @classmethod
    def of(cls, fiber: Fiber) -> "Refinement":
        layout = fiber.row_sums, fiber.col_sums, fiber.row_start, fiber.col_start
        return cls(layout, vector_path())

    def cost(self, term: Term | None) -> float:
        if term not in self._costs:
            self._costs[term] = draw.draw_cost(*self.layout, term)
        return self._costs[term]

    def drawer(self, cores: "Ints | CoreSource | draw.Corners", scorer: Scorer) -> draw.Drawer:
        # A task may land on a worker with an older processor than the caller's.
        paths = draw.supported_paths()
        return draw.Drawer(
            *self.layout, cores, scorer, self.path if self.path in paths else paths[-1]
        )


class _ListDrawer:
    """A `Drawer` whose cores come from a list, on a random stream of their own."""

    def __init__(self, refinement: Refinement, cores: CoreList, scorer: Scorer) -> None:
        cdf = np.cumsum(cores.chances)
        self._source = ListedCores(cores.cores, cdf / cdf[-1])
        self._drawer = refinement.drawer(self._source, scorer)
        self.run = self._drawer.run

    def seed(self, state: Words) -> None:
        self._drawer.seed(state)
        self._source.seed(branch(state))


@dataclass(frozen=True, eq=False)
class DirectSampler:
    method: str
    refinement: Refinement
    cores: "Ints | draw.Corners | CoreList"
    core_cost: float

    def cost(self, term: Term | None) -> float:
        return self.core_cost + self.refinement.cost(term)

    def open(self, scorer: Scorer) -> draw.Drawer | _ListDrawer:
        if isinstance(self.cores, CoreList):
            return _ListDrawer(self.refinement, self.cores, scorer)
        return self.refinement.drawer(self.cores, scorer)


def fixed_core_sampler(fiber: Fiber, method: str) -> DirectSampler:
    return DirectSampler(method, Refinement.of(fiber), fiber.core, 0)


def direct_sampler(fiber: Fiber, budget: float, control: Control) -> DirectSampler:
    """Raises OutOfReachError unless the set-up is within the budget."""
    if not fiber.fit.dof:
        return fixed_core_sampler(fiber, "direct")
    cores: draw.Corners | CoreList | None
    try:
        cores = draw.Corners(_corner_graph(fiber, budget))
    except OutOfReachError:
        cores = CoreList.of(fiber, control)
        if cores is None:
            raise
    return DirectSampler("direct", Refinement.of(fiber), cores, costs.CORE_CELL * fiber.core.size)


def _corner_graph(fiber: Fiber, budget: float) -> CornerGraph:
    if isinstance(fiber.family, Nested):
        return nested_graph(fiber, fiber.family)
    if isinstance(fiber.family, Blocks):
        return block_graph(fiber, fiber.family, budget)
    raise OutOfReachError(
        "the subtables are neither nested rectangles nor diagonal blocks, and the block sums take "
        "too many values to list"
    )
