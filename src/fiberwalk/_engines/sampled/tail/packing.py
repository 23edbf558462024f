"""Holds the tables of a large sparse fiber in room that follows their items, not their cells."""

from dataclasses import dataclass

import numpy as np

from fiberwalk._core.statistics.base import Reader
from fiberwalk._core.statistics.ratio import LikelihoodRatio
from fiberwalk._engines.sampled.moves.items import Layout
from fiberwalk._engines.sampled.moves.relays import FIXED
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._native.core.scorers import CellTerms, Term, sum_of_terms
from fiberwalk._native.sampled.tempered import first_gains
from fiberwalk._types import Floats, Ints


@dataclass(frozen=True, eq=False)
class Packing:
    """A packed table is the cell of each listed item, in any order, and then the count of each
    row's counted cell, or 0."""

    layout: Layout
    expected: Floats
    # The flat table with nothing but the counts that cannot change.
    fixed: Ints
    # The rows that have a counted cell, and those cells.
    counted_rows: Ints
    counted_cells: Ints
    # The log of each count that a listed cell can have. That of 0 is never read.
    logs: Floats
    # For a sum over cells: its value on `fixed`, less the terms of the counted cells, and what each
    # cell's first item adds to it.
    empty_sum: float = 0.0
    first_gains: Floats | None = None
    # Any other statistic depends only on the sum of each of these classes of cells.
    classes: Ints | None = None

    @classmethod
    def of(cls, fiber: Fiber, layout: Layout, reader: Reader) -> "Packing":
        expected = fiber.expected.ravel()
        fixed = np.where(layout.level == FIXED, fiber.table, 0).ravel()
        rows = np.flatnonzero(layout.counted_col >= 0)
        cells = rows * fiber.table.shape[1] + layout.counted_col[rows]
        logs = np.log(np.maximum(np.arange(layout.listed + 2), 1))
        term = reader.term
        if term is None:
            classes = np.arange(len(fixed))
            if isinstance(reader, LikelihoodRatio):
                classes = reader.refit.cell_level
            return cls(layout, expected, fixed, rows, cells, logs, classes=classes)
        uncounted = expected.copy()
        uncounted[cells] = 0
        sums = sum_of_terms(term, fixed, uncounted), first_gains(CellTerms(term, expected))
        return cls(layout, expected, fixed, rows, cells, logs, *sums)

    def pack(self, table: Ints) -> Ints:
        return self.layout.pack(table)

    def unpack(self, packed: Ints) -> Ints:
        listed = self.layout.listed
        table = self.fixed + np.bincount(packed[:listed], minlength=len(self.fixed))
        table[self.counted_cells] = packed[listed:][self.counted_rows]
        return table

    @property
    def width(self) -> int:
        return self.layout.listed + len(self.layout.level)

    def energy(self, packed: Ints) -> float:
        """The sum of log x!, less something that is the same for all tables."""
        listed = self.layout.listed
        cells, counts = np.unique(packed[:listed], return_counts=True)
        fits = self.expected[cells]
        # An empty cell's term is its fit, and the fits have a fixed sum.
        in_listed = sum_of_terms(Term.SURPRISE, counts.astype(np.int64), fits) - float(fits.sum())
        counts, fits = packed[listed:][self.counted_rows], self.expected[self.counted_cells]
        return in_listed + sum_of_terms(Term.SURPRISE, counts, fits)
