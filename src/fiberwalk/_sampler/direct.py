"""Independent draws: a core from the corner recursion, then its exact refinement."""

import os
from dataclasses import dataclass

from fiberwalk._fit.fiber import Fiber
from fiberwalk._model.family import Blocks, Nested
from fiberwalk._native import draw
from fiberwalk._native.scorers import CoreSource, Scorer, Term
from fiberwalk._sampler.corner_graph import block_corners, nested_corners
from fiberwalk._sampler.windows import OutOfReachError
from fiberwalk._types import Ints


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

    @classmethod
    def of(cls, fiber: Fiber) -> "Refinement":
        layout = fiber.row_sums, fiber.col_sums, fiber.row_start, fiber.col_start
        return cls(layout, vector_path())

    def cost(self, term: Term | None) -> float:
        return draw.draw_cost(*self.layout, term)

    def drawer(self, cores: "Ints | CoreSource | draw.Corners", scorer: Scorer) -> draw.Drawer:
        # A task may land on a worker with an older processor than the caller's.
        paths = draw.supported_paths()
        return draw.Drawer(
            *self.layout, cores, scorer, self.path if self.path in paths else paths[-1]
        )


@dataclass(frozen=True, eq=False)
class DirectSampler:
    method: str
    refinement: Refinement
    cores: "Ints | draw.Corners"
    core_cost: float

    def cost(self, term: Term | None) -> float:
        return self.core_cost + self.refinement.cost(term)

    def open(self, scorer: Scorer) -> draw.Drawer:
        return self.refinement.drawer(self.cores, scorer)


def direct_sampler(fiber: Fiber, budget: float, method: str = "direct") -> DirectSampler:
    """Raises OutOfReachError unless the set-up is within the budget."""
    if not fiber.fit.dof:
        return DirectSampler(method, Refinement.of(fiber), fiber.core, 0)
    if isinstance(fiber.family, Nested):
        corners = nested_corners(fiber, fiber.family)
    elif isinstance(fiber.family, Blocks):
        corners = block_corners(fiber, fiber.family, budget)
    else:
        raise OutOfReachError("its subtables are neither nested rectangles nor diagonal blocks")
    return DirectSampler(method, Refinement.of(fiber), corners, 15.0 * fiber.core.size)
