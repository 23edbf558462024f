"""Quasi-symmetry on a large core, as a graph whose vertices are the rows.

A pair of mirrored cells joins its two rows, and each count is an arc from its own row to the other.
Tables of one fiber differ by reversed cycles of arcs, so the graph gives the support and the rank.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fiberwalk._model.design import Design
from fiberwalk._model.family import Symmetric, recognise
from fiberwalk._model.fit import large
from fiberwalk._types import Ints, Mask


@dataclass(frozen=True, eq=False)
class Mirror:
    # For each core cell, the flat place of its mirror image, or -1 if the cell's count is fixed.
    image: Ints

    @classmethod
    def of(cls, design: Design) -> "Mirror | None":
        """None unless the core is large, and its model is quasi-symmetry."""
        level = design.level
        if level.size < large.FEWEST_CELLS or 2 * design.n_levels < design.allowed.sum():
            return None
        # Overlapping subtables may be quasi-symmetry too, but their levels are then not its pairs.
        family = recognise(design.on_core()) if design.is_disjoint() else None
        if not isinstance(family, Symmetric):
            return None
        square = np.ix_(family.rows, family.cols)
        places, level = square[0] * level.shape[1] + square[1], level[square]
        paired = (level == level.T) & (level != design.zero_level)
        np.fill_diagonal(paired, False)
        image = np.full(design.level.shape, -1)
        image[square] = np.where(paired, places.T, -1)
        return cls(image)

    def on_cycles(self, core: Ints) -> Mask:
        """The pairs with a count on a cycle. Their fits are positive, and all others are fixed."""
        rows, cols, images = self._arcs(core > 0)
        others = images // core.shape[1]
        part = self._components(rows, others, "strong")[1]
        inside, cells = part[rows] == part[others], np.zeros(core.shape, dtype=bool)
        cells[rows[inside], cols[inside]] = cells.flat[images[inside]] = True
        return cells

    def rank(self, cells: Mask) -> int:
        """Of the configuration on some cells: their number, less that of independent cycles."""
        rows, _, images = self._arcs(cells)
        whole = cells.flat[images]
        parts = self._components(rows[whole], images[whole] // cells.shape[1], "weak")[0]
        return int(cells.sum() - (whole.sum() // 2 - len(cells) + parts))

    def _arcs(self, cells: Mask) -> tuple[Ints, Ints, Ints]:
        rows, cols = np.nonzero(cells & (self.image >= 0))
        return rows, cols, self.image[rows, cols]

    def _components(self, tails: Ints, heads: Ints, connection: str) -> Any:
        from scipy.sparse import csr_matrix
        from scipy.sparse.csgraph import connected_components

        size = len(self.image)
        graph = csr_matrix((np.ones(len(tails)), (tails, heads)), shape=(size, size))
        return connected_components(graph, connection=connection)
