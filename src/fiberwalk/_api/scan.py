"""`scan_change_point`."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fiberwalk._api.conditional import result_fields
from fiberwalk._api.methods import run_test
from fiberwalk._api.options import INDEPENDENCE, checked_options, laid_on
from fiberwalk._arguments import one_of
from fiberwalk._fit.fiber import Fiber
from fiberwalk._result.plain import like_input
from fiberwalk._result.result import ScanResult
from fiberwalk._sampler.control import Control
from fiberwalk._table.table import as_table, is_frame
from fiberwalk._tally.statistics import Scan
from fiberwalk._types import Floats, Ints

if TYPE_CHECKING:
    from concurrent.futures import Executor


def scan_change_point(
    table: Any,
    *,
    method: str = "auto",
    n_samples: float | None = None,
    precision: float | None = None,
    workers: float | None = None,
    executor: "Executor | None" = None,
    rng: Any = None,
    progress: bool = False,
) -> ScanResult:
    """Look for one change point whose place is not known, as Hirotsu (1997) posed the problem.

    The statistic is the largest Pearson statistic among the 2×2 tables got by splitting after each
    row and column. Every table drawn under independence is searched in the same way, so the p-value
    accounts for the search. The order of the rows and columns matters.

    The arguments are as for `conditional_test`, and `method` is "auto", "direct" or "exact".

    Examples
    --------
    >>> scan_change_point([[20, 21, 5], [19, 22, 6], [7, 8, 20]], rng=1).corner
    (2, 2)
    """
    checked = as_table(table)
    if checked.structural_zeros is not None:
        raise ValueError(
            "`table` has structural zeros, and the scan needs every cell. Test a ChangePoint "
            "model with `conditional_test` instead."
        )
    if min(checked.shape) < 2:
        raise ValueError(f"`table` needs two rows and two columns to split, not {checked.shape}.")
    options = checked_options(
        method=one_of("method", method, ("auto", "direct", "exact")),
        n_samples=n_samples,
        precision=precision,
        workers=workers,
        executor=executor,
        rng=rng,
        progress=progress,
    )
    fiber = Fiber.of(checked.counts, laid_on(checked, INDEPENDENCE))
    measure = Scan(fiber)
    outcome = run_test(fiber, measure, None, options, Control(options.progress))
    surface = _surface(checked.counts)
    row, col = np.unravel_index(np.argmax(surface), surface.shape)
    return ScanResult(
        **result_fields(measure, outcome, options),
        dof=min(fiber.dof, 1),
        asymptotic_pvalue=np.nan,
        expected_freq=like_input(fiber.arrangement.undo(fiber.expected), table),
        table=checked,
        model=INDEPENDENCE,
        against=None,
        corner=(int(row) + 1, int(col) + 1),
        surface=like_input(surface, table.iloc[:-1, :-1]) if is_frame(table) else surface,
    )


def _surface(counts: Ints) -> Floats:
    sums = counts.cumsum(axis=0).cumsum(axis=1).astype(float)
    corner, above, left, total = sums[:-1, :-1], sums[:-1, -1:], sums[-1:, :-1], sums[-1, -1]
    gap = corner * (total - above - left + corner) - (above - corner) * (left - corner)
    spread = above * (total - above) * (left * (total - left))
    return np.divide(total * gap**2, spread, out=np.zeros(gap.shape), where=spread > 0)
