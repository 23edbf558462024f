"""The larger model of a likelihood ratio, laid out for proportional scaling on a large core.

On the background, the level with the most cells, a fit is a row's factor times a column's. So a
sum over a row of it is the sum over all columns less the few that are not background, and a round
of scaling costs in proportion to the lines and those few cells.
"""

from dataclasses import dataclass

import numpy as np

from fiberwalk._model.fit import large
from fiberwalk._model.fit.ratio import Pair
from fiberwalk._model.forest import line_terms
from fiberwalk._types import Floats, Ints

# The background must have this share of the cells, for speed, and of each line's product, so that
# subtracting the other cells loses at most three digits. Otherwise Newton's method refits.
_LEAST_CELLS, _LEAST_MASS = 0.2, 1e-3
# The ratio's rounding error grows with the total that is scaled, to about 1e-7 at this one.
_MOST_TOTAL = 1e7


@dataclass(frozen=True, eq=False)
class Scaling:
    """The arrays of the `ScaledRatio` kernel. The first five are as in `Refit`."""

    # The sums of the levels, the rows and the columns.
    sums: Ints
    varying: int
    cell_level: Ints
    level_start: Ints
    level_sums: Ints
    background: int
    # The null fit on the background is the outer product of these.
    row_factors: Floats
    col_factors: Floats
    # The other cells as (level, row, column), with their null fits. First come those that are
    # scaled, then those that are alone in their levels, and last those whose null fit is 0.
    others: Ints
    null: Floats
    scaled: int
    alone: int
    # The null fit's total on the background and the scaled cells, and the background's share.
    total: float
    background_share: float

    @classmethod
    def of(cls, pair: Pair) -> "Scaling | None":
        """None unless the core is large, and the model fixes each level and has a background."""
        design, support = pair.larger, pair.expected > 0
        if support.size < large.FEWEST_CELLS or not design.fixes_each_level():
            return None
        levels = design.n_levels
        sizes = np.bincount(design.level[support], minlength=levels)
        background = int(sizes.argmax())
        if sizes[background] < _LEAST_CELLS * support.size:
            return None
        inside = support & (design.level == background)
        row_factors, col_factors = line_terms(pair.expected, inside, np.divide)
        for axis, mine, across in (1, row_factors, col_factors), (0, col_factors, row_factors):
            if (pair.expected.sum(axis, where=inside) < _LEAST_MASS * mine * across.sum()).any():
                return None

        in_product = np.outer(row_factors > 0, col_factors > 0)
        rows, cols = np.nonzero(~inside & (support | in_product))
        level, null = design.level[rows, cols], pair.expected[rows, cols]
        kind = np.where(null > 0, sizes[level] == 1, 2)
        order = np.argsort(kind, kind="stable")
        in_background = float(pair.expected.sum(where=inside))
        total = in_background + float(null[kind == 0].sum())
        if total > _MOST_TOTAL:
            return None
        by_level = np.bincount(design.level.ravel(), pair.core.ravel(), levels).astype(np.int64)
        return cls(
            sums=np.concatenate([by_level, pair.core.sum(axis=1), pair.core.sum(axis=0)]),
            varying=levels,
            cell_level=design.cell_levels().ravel(),
            level_start=np.arange(levels + 1),
            level_sums=np.arange(levels),
            background=background,
            row_factors=row_factors,
            col_factors=col_factors,
            others=np.column_stack([level, rows, cols])[order],
            null=null[order],
            scaled=int((kind == 0).sum()),
            alone=int((kind == 1).sum()),
            total=total,
            background_share=in_background / total,
        )
