"""`conditional_test`."""

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from fiberwalk._api.methods import Outcome, certain, run_test
from fiberwalk._api.options import INDEPENDENCE, Options, checked_options, laid_on
from fiberwalk._arguments import one_of
from fiberwalk._fit.fiber import Fiber
from fiberwalk._fit.ratio import Pair, Refit, contains
from fiberwalk._model.base import Model
from fiberwalk._model.design import Design
from fiberwalk._result.plain import like_input
from fiberwalk._result.result import MixingWarning, Result
from fiberwalk._sampler.control import Control
from fiberwalk._table.table import Table, as_table
from fiberwalk._tally.statistics import TERMS, CellStatistic, Custom, LikelihoodRatio, Statistic
from fiberwalk._types import Floats, Ints

if TYPE_CHECKING:
    from concurrent.futures import Executor


def conditional_test(
    table: Any,
    model: Model = INDEPENDENCE,
    *,
    against: Model | None = None,
    statistic: str | Callable[[Ints], Any] | None = None,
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
) -> Result:
    """Test whether a table fits a model, given its row, column and subtable sums.

    Parameters
    ----------
    table : array-like, DataFrame or Table
        Counts. It is never changed.
    model : Model
    against : Model, optional
        A larger model. The statistic is then the likelihood ratio between the two, with the larger
        one refitted for every table.
    statistic : str or callable, optional
        "pearson" (the default), "deviance", "probability" (Fisher's ordering), "freeman-tukey",
        "cressie-read", or a function from an array of shape (n, R, C) to n values. Larger is more
        extreme. A function runs on the calling thread unless `workers` or `executor` is given.
    structural_zeros : array-like of bool, optional
        Cells that cannot occur.
    method : {"auto", "exact", "direct", "collapsed", "metropolis"}
        A sum with no sampling; independent draws; a chain on the block sums; or the paper's chain.
        "auto" takes the first that is cheap for the input, and samples if `n_samples` is given.
    n_samples : int, optional
        Kept tables of all chains together. The default is 100,000, or as few as 1,000 where tables
        are costly.
    precision : float, optional
        Instead of `n_samples`: sample until the standard error is below this.
    burn_in, thin : int, optional
        Steps of one chain before the first kept table, and between kept tables. The defaults come
        from a pilot run. They and `chains` apply only where there is a chain.
    chains : int
    workers : int, optional
        Threads. The default is every available core, when the job is long enough.
    executor : concurrent.futures.Executor, optional
        Spreads the sampling over processes or a cluster instead.
    rng : optional
        Whatever `numpy.random.default_rng` takes. On one machine, one seed gives one result,
        whatever `workers` and `executor` are.
    progress : bool
        Show a progress bar.

    Warns
    -----
    MixingWarning
        If chains were run and may not have mixed.

    Examples
    --------
    >>> conditional_test([[3, 6], [2, 19]])
    Conditional test of the independence model
      table       2 × 2, n = 30
      statistic   Pearson = 2.57 on 1 degree of freedom
      p-value     p = 0.28603 (exact)
      chi-square  p = 0.1088
      method      exact
    """
    check_statistic(statistic, against)
    options = checked_options(
        method=method,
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
    result = run_on_table(table, model, against, statistic, structural_zeros, options)
    for message in result.warnings:
        warnings.warn(message, MixingWarning, stacklevel=2)
    return result


def check_statistic(statistic: Any, against: Any) -> None:
    if statistic is not None and not callable(statistic):
        one_of("statistic", statistic, TERMS)
    if against is not None and statistic not in (None, "deviance"):
        raise ValueError(
            "With `against` the statistic is the likelihood ratio, so `statistic` cannot be "
            f"{statistic!r}. Leave one of the two out."
        )


def run_on_table(
    given: Any,
    model: Model,
    against: Model | None,
    statistic: Any,
    structural_zeros: Any,
    options: Options,
    control: Control | None = None,
) -> Result:
    """`conditional_test`, with the options checked and no warning issued."""
    table, control = as_table(given, structural_zeros), control or Control(options.progress)
    design = laid_on(table, model)
    larger = None if against is None else laid_on(table, against, "against")
    if larger is not None and not contains(larger, design):
        raise ValueError(
            "`against` must contain `model`, but some sum that `model` fixes is free under it. "
            "Give the larger model as `against`, with every subtable of `model` or a split of it."
        )
    fiber = Fiber.of(table.counts, design)
    measure: Statistic
    if larger is not None:
        measure, dof, outcome = _ratio_test(table, fiber, design, larger, options, control)
        approximate = measure.observed
    else:
        if callable(statistic):
            measure, approximate = Custom(fiber, statistic), np.nan
        else:
            measure = CellStatistic(fiber, statistic or "pearson")
            by_deviance = statistic == "probability"
            approximate = (CellStatistic(fiber, "deviance") if by_deviance else measure).observed
        dof, outcome = fiber.dof, run_test(fiber, measure, None, options, control)
    return Result(
        **result_fields(measure, outcome, options),
        dof=dof,
        asymptotic_pvalue=_chi_square_tail(approximate, dof),
        expected_freq=like_input(fiber.arrangement.undo(fiber.expected), given),
        table=table,
        model=model,
        against=against,
    )


def _ratio_test(
    table: Table, fiber: Fiber, design: Design, larger: Design, options: Options, control: Control
) -> tuple[Statistic, int, Outcome]:
    if options.method != "metropolis":
        # The ratio depends only on the larger model's core, so that can stand for the table.
        design, larger = design.essential().aligned(larger.essential())
        fiber, larger = Fiber.of(design.collapse(table.counts), design.on_core()), larger.on_core()
    pair = Pair.of(fiber, larger)
    measure, dof = LikelihoodRatio(fiber, Refit.of(pair), control), pair.dof()
    if not dof:
        measure.observed = 0.0
        return measure, dof, certain(options.method, 0.0)
    return measure, dof, run_test(fiber, measure, pair, options, control)


def result_fields(measure: Statistic, outcome: Outcome, options: Options) -> dict[str, Any]:
    estimate, chain = outcome.estimate, outcome.chain
    values: Floats = estimate.values
    values += measure.offset
    values.flags.writeable = False
    copied = "pvalue", "mid_pvalue", "stderr", "n_samples", "ess", "rhat", "acceptance_rate"
    return {name: getattr(estimate, name) for name in copied} | {
        "statistic": float(measure.observed + measure.offset),
        "statistic_name": measure.name,
        "method": outcome.method,
        "moves": chain.proposal.description if chain else None,
        "chains": min(options.chains, estimate.n_samples) if chain else 0,
        "burn_in": chain.burn_in if chain else 0,
        "thin": chain.thin if chain else 0,
        "null_distribution": values,
        "warnings": outcome.warnings,
        "_reached": estimate.reached,
        "_tail_ess": estimate.tail_ess,
    }


def _chi_square_tail(value: float, dof: int) -> float:
    from scipy.special import chdtrc

    return float(chdtrc(dof, max(value, 0.0))) if dof or np.isnan(value) else 1.0
