"""A table under a model, in the form that fitting and sampling work on."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fiberwalk._model.design import Design
from fiberwalk._model.family import Blocks, Family, Nested, Symmetric, recognise
from fiberwalk._model.fit.core import CoreFit, fit_core
from fiberwalk._native.model.margins import fit_margins
from fiberwalk._types import Floats, Ints, Mask


@dataclass(frozen=True, eq=False)
class Arrangement:
    """Where the rows and columns of a rearranged table came from."""

    rows: Ints
    cols: Ints
    shape: tuple[int, int]

    @cached_property
    def _unchanged(self) -> bool:
        lines = zip((self.rows, self.cols), self.shape, strict=True)
        return all(np.array_equal(line, np.arange(size)) for line, size in lines)

    def apply(self, table: NDArray[Any]) -> NDArray[Any]:
        return table if self._unchanged else table[self.rows].take(self.cols, axis=1)

    def undo(self, tables: NDArray[Any], fill: float = 0) -> NDArray[Any]:
        """A table, or a stack of them, with `fill` in the dropped lines. Not always a copy."""
        if self._unchanged:
            return tables
        result = np.full(tables.shape[:-2] + self.shape, fill, dtype=tables.dtype)
        result[..., self.rows[:, None], self.cols] = tables
        return result


@dataclass(frozen=True, eq=False)
class Fiber:
    """The observed table, less its empty lines and sorted by class, with its fit.

    A family's classes come in the order of its steps, blocks or categories.
    """

    table: Ints
    arrangement: Arrangement
    design: Design
    family: Family | None
    core: Ints
    fit: CoreFit

    @classmethod
    def of(cls, counts: Ints, design: Design) -> "Fiber":
        if design.is_independence:
            return cls._of_one_class(counts, design)
        rows, cols = _occupied(counts)
        compact = design.select(rows, cols).essential()
        family = recognise(compact)
        row_key, col_key = compact.row_class, compact.col_class
        if isinstance(family, Nested):
            row_key, col_key = family.row_step, family.col_step
            family = Nested(np.sort(row_key), np.sort(col_key))
        elif isinstance(family, Blocks):
            row_key, col_key = family.row_block, family.col_block
            family = Blocks(np.sort(row_key), np.sort(col_key), family.group)
        elif isinstance(family, Symmetric):
            row_key, col_key = _category(family.rows, len(rows)), _category(family.cols, len(cols))
            family = Symmetric(np.arange(len(family.rows)), np.arange(len(family.cols)))
        row_order, col_order = (np.argsort(key, kind="stable") for key in (row_key, col_key))
        arrangement = Arrangement(rows[row_order], cols[col_order], design.shape)
        is_sorted = all((key[:-1] <= key[1:]).all() for key in (row_key, col_key))
        table = arrangement.apply(counts)
        design = compact if is_sorted else compact.select(row_order, col_order)
        core = design.collapse(table)
        return cls(table, arrangement, design, family, core, fit_core(design, core))

    @classmethod
    def _of_one_class(cls, counts: Ints, design: Design) -> "Fiber":
        """Independence. The general way to its fit would take most of a small test's time."""
        counts, (height, width) = np.ascontiguousarray(counts), counts.shape
        sums, expected = np.empty(height + width + 1, dtype=np.int64), np.empty(counts.shape)
        if not fit_margins(counts, sums, expected) and counts.size > 1:
            rows, cols = _occupied(counts)
            fiber = cls._of_one_class(counts[np.ix_(rows, cols)], design.select(rows, cols))
            vars(fiber)["arrangement"] = Arrangement(rows, cols, counts.shape)
            return fiber
        fiber, core = object.__new__(cls), sums[None, -1:]
        arrangement, family = _as_given(design)
        # The fields, and then those properties that are known already.
        vars(fiber).update(
            table=counts,
            arrangement=arrangement,
            design=design,
            family=family,
            core=core,
            fit=CoreFit(core.astype(float), _FIXED, 0),
            row_sums=sums[:height],
            col_sums=sums[height:-1],
            total=sums.item(-1),
            expected=expected,
            dof=(height - 1) * (width - 1),
        )
        return fiber

    def of_core(self) -> "Fiber":
        """The core's own fiber, with the core as its table."""
        height, width = self.core.shape
        place = Arrangement(np.arange(height), np.arange(width), (height, width))
        return Fiber(self.core, place, self.design.on_core(), None, self.core, self.fit)

    @property
    def is_always_drawn(self) -> bool:
        """Whether independent draws are cheap here, however large the counts are."""
        return not self.fit.dof or isinstance(self.family, Nested)

    @cached_property
    def total(self) -> int:
        return int(self.core.sum())

    @cached_property
    def row_sums(self) -> Ints:
        return self.table.sum(axis=1)

    @cached_property
    def col_sums(self) -> Ints:
        return self.table.sum(axis=0)

    @cached_property
    def row_start(self) -> Ints:
        """Row class k is rows row_start[k], ..., row_start[k + 1] - 1."""
        return np.cumsum(np.bincount(self.design.row_class + 1))

    @cached_property
    def col_start(self) -> Ints:
        return np.cumsum(np.bincount(self.design.col_class + 1))

    @cached_property
    def expected(self) -> Floats:
        """Each row and column takes its share of the core's fit."""
        design = self.design
        expected = design.expand(self.fit.expected)
        expected *= (self.row_sums / np.maximum(self.core.sum(axis=1), 1)[design.row_class])[
            :, None
        ]
        expected *= self.col_sums / np.maximum(self.core.sum(axis=0), 1)[design.col_class]
        return np.ascontiguousarray(expected)

    @cached_property
    def free(self) -> Mask:
        """The cells that can change. One in a class of several can, while its core cell cannot."""
        class_sizes = np.outer(np.diff(self.row_start), np.diff(self.col_start))
        return self.design.expand(self.fit.free | (class_sizes > 1)) & (self.expected > 0)

    @cached_property
    def dof(self) -> int:
        """The cells with a positive fit, less the rank of the configuration on them."""
        height, width = self.core.shape
        rows = np.bincount(self.design.row_class[self.row_sums > 0], minlength=height)
        cols = np.bincount(self.design.col_class[self.col_sums > 0], minlength=width)
        support = (self.fit.expected > 0) | self.fit.free  # A free cell's fit may have underflowed.
        extra_cells = rows @ support @ cols - support.sum()
        extra_sums = np.maximum(rows - 1, 0).sum() + np.maximum(cols - 1, 0).sum()
        return self.fit.dof + int(extra_cells - extra_sums)


_FIXED = np.zeros((1, 1), dtype=bool)


@lru_cache(maxsize=16)
def _as_given(design: Design) -> tuple[Arrangement, Nested]:
    """Under independence, for a table with no empty line."""
    rows, cols = map(np.arange, design.shape)
    return Arrangement(rows, cols, design.shape), Nested(design.row_class, design.col_class)


def _occupied(counts: Ints) -> tuple[Ints, Ints]:
    """The rows and columns to keep: at least one of each."""
    rows, cols = np.flatnonzero(counts.any(axis=1)), np.flatnonzero(counts.any(axis=0))
    return (rows, cols) if len(rows) else (np.arange(1), np.arange(1))


def _category(lines: Ints, size: int) -> Ints:
    """Each line's place among the paired `lines`. The others come after them."""
    category = np.full(size, len(lines))
    category[lines] = np.arange(len(lines))
    return category
