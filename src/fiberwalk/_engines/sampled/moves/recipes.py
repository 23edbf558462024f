"""What a proposal is, and the pieces that every kind is built from."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fiberwalk._native.sampled import moves as native
from fiberwalk._types import Floats, Ints, Mask


class Recipe:
    """A picklable way to make a `Moves` kernel, of which every chain needs its own."""

    def __init__(self, kernel: type[native.Moves], *arguments: Any) -> None:
        self.kernel, self.arguments = kernel, arguments

    def make(self) -> native.Moves:
        return self.kernel(*(a.make() if isinstance(a, Recipe) else a for a in self.arguments))


@dataclass(frozen=True, eq=False)
class Proposal:
    recipe: Recipe
    description: str
    # The cost of drawing a move.
    cost: float
    # The largest degree to allow for when a move is lifted.
    degree: int = 1024
    # For moves that are not a Markov basis: the core cells that a sound chain should change.
    movable: Mask | None = None
    warnings: tuple[str, ...] = ()
    # What a heat bath spends on the line through a move, beyond what a basic move would cost it.
    line_cost: float = 0.0


def listed(moves: Any, combine: bool = False) -> Recipe:
    """The rows of a sparse matrix, which must store no zero and no cell twice."""
    arrays = (a.astype(np.int64) for a in (moves.indptr, moves.indices, moves.data))
    return Recipe(native.Listed, *arrays, moves.shape[1], combine)


def mixture(parts: list[tuple[Recipe, float]]) -> Recipe:
    """Draws from each recipe in proportion to its weight."""
    recipe, weight = parts[0]
    if len(parts) == 1:
        return recipe
    return Recipe(native.Mixture, recipe, mixture(parts[1:]), weight / sum(w for _, w in parts))


def slots(weights: Floats) -> Ints:
    """Each index at least once, and otherwise about in proportion to its weight."""
    extra = np.rint(weights * (4 * len(weights) / (weights.sum() or 1))).astype(np.int64)
    return np.repeat(np.arange(len(weights)), 1 + extra)
