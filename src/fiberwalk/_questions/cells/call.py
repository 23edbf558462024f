"""`cell_tests`."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from fiberwalk._arguments import one_of
from fiberwalk._core.job import Job, Outcome
from fiberwalk._core.run.control import Control
from fiberwalk._core.statistics.residuals import CellResiduals
from fiberwalk._data.table import as_table
from fiberwalk._engines.planner import tail_chance
from fiberwalk._model.base import Model, noted
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._questions.cells.pvalues import KINDS, cell_pvalues
from fiberwalk._questions.cells.result import CellTests
from fiberwalk._questions.conditional.result import MixingWarning
from fiberwalk._questions.options import INDEPENDENCE, PLAIN_METHODS, checked_options, laid_on
from fiberwalk._questions.report import like_input
from fiberwalk._types import Floats, Ints

if TYPE_CHECKING:
    from concurrent.futures import Executor


def cell_tests(
    table: Any,
    model: Model = INDEPENDENCE,
    *,
    structural_zeros: Any = None,
    method: str = "auto",
    n_samples: float | None = None,
    precision: float | None = None,
    burn_in: float | None = None,
    thin: float | None = None,
    chains: float = 4,
    workers: float | None = None,
    executor: "Executor | None" = None,
    rng: Any = None,
    progress: bool = False,
) -> CellTests:
    """Find the cells that do not fit a model: post-hoc tests of the adjusted residuals.

    A cell's p-value is the chance, given the model's sums, that its residual is as far from 0 as
    it is. Its adjusted p-value is the chance that any cell's is, which corrects for looking at all
    of them: if the model holds, some cell has one below 0.05 at most 5% of the time.

    Under independence a cell's own p-value is exact, at any size and whatever the method. A p-value
    that is too small for the sample is given as a proved upper bound, where there is one.

    Parameters
    ----------
    table : array-like, DataFrame or Table
        Counts.
    model : Model
    method : {"auto", "exact", "direct", "collapsed", "metropolis"}
    precision : float, optional
        Instead of `n_samples`: sample until every standard error is below this.
    structural_zeros, n_samples, burn_in, thin, chains, workers, executor, rng, progress
        As for `conditional_test`.

    Returns
    -------
    CellTests

    Raises
    ------
    ValueError
        If the table does not hold counts, the model does not suit it, or the method that was named
        cannot serve them.
    TypeError
        If an argument is of the wrong kind.

    Warns
    -----
    TableNotice
        If some lines look like totals or labels, or a label has no partner on the diagonal.
    MixingWarning
        If chains were run and may not have mixed.

    References
    ----------
    Haberman, S. J. (1973). The analysis of residuals in cross-classified tables. Biometrics 29,
    205–220.

    Examples
    --------
    >>> cells = cell_tests([[9, 1, 2], [2, 4, 3], [1, 3, 4]])
    >>> cells.residuals.round(2)[0]
    array([ 3.09, -1.95, -1.41])
    >>> print(f"{cells.pvalues[0, 0]:.4f}, adjusted {cells.adjusted_pvalues[0, 0]:.4f}")
    0.0032, adjusted 0.0206
    """
    options = checked_options(
        method=one_of("method", method, PLAIN_METHODS),
        n_samples=n_samples,
        precision=precision,
        burn_in=burn_in,
        thin=thin,
        chains=chains,
        workers=workers,
        executor=executor,
        rng=rng,
        progress=progress,
    )
    checked = as_table(table, structural_zeros)
    design = laid_on(checked, model)
    checked = noted(checked, model)
    fiber = Fiber.of(checked.counts, design)
    reader = CellResiduals(fiber)
    job = Job(fiber, reader, options, Control(options.progress))
    outcome = tail_chance([job]) if fiber.dof else Outcome.certain(job)
    for message in outcome.warnings:
        warnings.warn(message, MixingWarning, stacklevel=2)

    tested = ~np.isnan(reader.residuals)

    def placed(values: Any) -> Floats:
        cells = np.full(tested.shape, np.nan)
        cells[tested] = values
        return fiber.arrangement.undo(cells, np.nan)

    def as_given(values: Floats) -> Any:
        return like_input(placed(values), table)

    def in_words(kinds: Ints) -> Any:
        places = np.nan_to_num(placed(kinds), nan=-1).astype(int)
        return like_input(np.array([*KINDS, None])[places], table)

    estimate, (own, adjusted) = outcome.estimate, cell_pvalues(fiber, reader, outcome)
    return CellTests(
        residuals=as_given(reader.residuals[tested]),
        pvalues=as_given(own.values),
        adjusted_pvalues=as_given(adjusted.values),
        stderr=as_given(own.stderr),
        adjusted_stderr=as_given(adjusted.stderr),
        log10_pvalues=as_given(own.logs / np.log(10)),
        log10_adjusted_pvalues=as_given(adjusted.logs / np.log(10)),
        pvalue_kinds=in_words(own.kinds),
        adjusted_pvalue_kinds=in_words(adjusted.kinds),
        expected_freq=like_input(fiber.arrangement.undo(fiber.expected), table),
        method=outcome.method,
        n_samples=estimate.n_samples,
        ess=estimate.least_ess(outcome.spacing) if estimate.n_samples else np.inf,
        warnings=outcome.warnings,
        table=checked,
        model=model,
    )
