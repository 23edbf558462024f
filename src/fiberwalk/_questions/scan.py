"""`scan_change_point`."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from fiberwalk._arguments import one_of
from fiberwalk._core.run.control import Control
from fiberwalk._core.statistics.scan import Scan, best_corner, split_surface
from fiberwalk._data.frames import is_pandas_frame
from fiberwalk._data.order import order_notices
from fiberwalk._data.table import as_table, with_notices
from fiberwalk._questions.conditional.result import MixingWarning, ScanResult
from fiberwalk._questions.conditional.test import Test
from fiberwalk._questions.options import INDEPENDENCE, TAIL_BY_DEFAULT, checked_options, laid_on
from fiberwalk._questions.report import like_input
from fiberwalk._questions.trivial import with_trivial_notice
from fiberwalk.messages import Message, Option, Phrase

if TYPE_CHECKING:
    from concurrent.futures import Executor


def scan_change_point(
    table: Any,
    *,
    method: str = "auto",
    n_samples: float | None = None,
    precision: float | None = None,
    relative_precision: float | None = None,
    workers: float | None = None,
    executor: "Executor | None" = None,
    rng: Any = None,
    progress: bool = False,
) -> ScanResult:
    """Look for one change point whose place is not known, as Hirotsu (1997) posed the problem.

    The statistic is the largest Pearson statistic among the 2×2 tables got by splitting after each
    row and column. Every table drawn under independence is searched in the same way, so the p-value
    accounts for the search. The order of the rows and columns matters.

    Parameters
    ----------
    table : array-like, DataFrame or Table
        Counts, with at least two rows and two columns, and no structural zeros.
    method : {"auto", "direct", "exact", "tail"}
    n_samples, precision, relative_precision, workers, executor, rng, progress
        As for `conditional_test`.

    Returns
    -------
    ScanResult

    Raises
    ------
    ValueError
        If the table does not hold counts or cannot be split, or the method that was named cannot
        serve it.

    References
    ----------
    Hirotsu, C. (1997). Two-way change-point model and its application. Australian Journal of
    Statistics 39, 205–218.

    Examples
    --------
    >>> scan_change_point([[20, 21, 5], [19, 22, 6], [7, 8, 20]], rng=1).corner
    (2, 2)
    """
    checked = as_table(table)
    if checked.structural_zeros is not None:
        instead = Phrase(
            "Test a ChangePoint model with `conditional_test` instead.",
            shell="Use fiberwalk test --model change-point instead.",
            r="Test a change_point() model with conditional_test() instead.",
        )
        raise ValueError(
            Message(
                Option("table"),
                " has structural zeros, and the scan needs every cell.",
                remedy=instead,
            )
        )
    if min(checked.shape) < 2:
        shape = "{} × {}".format(*checked.shape)
        raise ValueError(
            Message(Option("table"), f" needs two rows and two columns to split, not {shape}.")
        )
    options = checked_options(
        TAIL_BY_DEFAULT,
        method=one_of("method", method, ("auto", "direct", "exact", "tail")),
        n_samples=n_samples,
        precision=precision,
        relative_precision=relative_precision,
        workers=workers,
        executor=executor,
        rng=rng,
        progress=progress,
    )
    axes = checked._axes
    checked = with_notices(checked, order_notices(axes, 0) + order_notices(axes, 1))
    test = Test(checked.counts[None], [laid_on(checked, INDEPENDENCE)], None, Scan)
    fields, (expected,) = test.run(options, Control(options.progress))
    fields |= {"dof": min(fields["dof"], 1), "asymptotic_pvalue": np.nan}
    surface = split_surface(checked.counts)
    result = ScanResult._of(
        fields,
        expected_freq=like_input(expected, table),
        table=checked,
        model=INDEPENDENCE,
        against=None,
        corner=best_corner(surface),
        surface=like_input(surface, table.iloc[:-1, :-1]) if is_pandas_frame(table) else surface,
    )
    with_trivial_notice(result, quiet=False)
    for message in result.warnings:
        warnings.warn(message, MixingWarning, stacklevel=2)
    return result
