"""`conditional_test`."""

import warnings
from collections.abc import Callable
from functools import cache, partial
from math import isnan, log
from typing import TYPE_CHECKING, Any

import numpy as np

from fiberwalk._arguments import one_of
from fiberwalk._core.job import Job, Outcome
from fiberwalk._core.run.control import Control
from fiberwalk._core.run.options import Options
from fiberwalk._core.statistics.base import Statistic
from fiberwalk._core.statistics.cell_sums import CELL_STATISTICS, OTHER_NAMES, CellStatistic
from fiberwalk._core.statistics.ratio import LikelihoodRatio
from fiberwalk._core.statistics.whole_tables import UserStatistic
from fiberwalk._core.tally.estimate import from_one_table
from fiberwalk._data.strata import Strata
from fiberwalk._data.table import Table, as_table
from fiberwalk._engines import planner as engines
from fiberwalk._engines.exact.small import SmallSum, is_small, small_mid_pvalue, small_pvalue
from fiberwalk._engines.planner import solve
from fiberwalk._engines.sampled.moves.nearby import nearby_tables
from fiberwalk._model.base import Model, noted
from fiberwalk._model.design import Design
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._model.fit.ratio import Pair, contains
from fiberwalk._model.models import Independence
from fiberwalk._native.exact.small import fit_of_one
from fiberwalk._questions.conditional.null import LateNull
from fiberwalk._questions.conditional.result import MixingWarning, Result
from fiberwalk._questions.options import INDEPENDENCE, TAIL_BY_DEFAULT, checked_options, laid_on
from fiberwalk._questions.report import like_input
from fiberwalk._types import Floats, Ints
from fiberwalk.messages import Message, Option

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
    relative_precision: float | None = None,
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
    table : array-like, DataFrame, Table or Strata
        Counts. It is never changed. With strata, the model is laid on each, and their statistics
        are added up.
    model : Model
    against : Model, optional
        A larger model. The statistic is then the likelihood ratio between the two, with the larger
        one refitted for every table.
    statistic : str or callable, optional
        "pearson" (the default), "deviance", "fisher" or "probability" (the ordering of Fisher's
        exact test), "freeman-tukey", "cressie-read", or a function from an array of shape
        (n, R, C) to n values. Larger is more extreme. A function runs on the calling thread unless
        `workers` or `executor` is given.
    structural_zeros : array-like of bool, optional
        Cells that cannot occur.
    method : {"auto", "exact", "direct", "collapsed", "metropolis", "tail"}
        A sum with no sampling; independent draws; a chain on the block sums; the paper's chain; or
        the estimator for very small p-values. "auto" takes the first that is cheap for the input,
        and samples if `n_samples` is given. Otherwise it turns to "tail" if too few sampled tables
        are as extreme, and that costs no more than about two seconds.
    n_samples : int, optional
        Kept tables of all chains together. The default is 100,000, or as few as 1,000 where tables
        are costly.
    precision : float, optional
        Instead of `n_samples`: sample until the standard error is below this.
    relative_precision : float, optional
        Instead of either: go on until `stderr / pvalue` is below this, however small the p-value.
        Without it, "tail" aims at 0.05 when it is named and at 0.1 when "auto" chooses it.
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

    Returns
    -------
    Result

    Raises
    ------
    ValueError
        If the table does not hold counts, the model does not suit it, `against` does not contain
        `model`, or the method that was named cannot serve them.
    TypeError
        If an argument is of the wrong kind.

    Warns
    -----
    TableNotice
        If some lines look like totals or labels, or a label has no partner on the diagonal.
    MixingWarning
        If chains were run and may not have mixed, or the tail estimator's repeats disagree.

    References
    ----------
    Ogawa, M. and Takemura, A. (2011). Markov bases for typical block effect models of two-way
    contingency tables.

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
        TAIL_BY_DEFAULT,
        method=method,
        n_samples=n_samples,
        precision=precision,
        relative_precision=relative_precision,
        burn_in=burn_in,
        thin=thin,
        chains=chains,
        workers=workers,
        executor=executor,
        rng=rng,
        progress=progress,
    )
    result = run_on_table(
        table,
        model,
        options,
        Control(options.progress),
        against=against,
        statistic=statistic,
        structural_zeros=structural_zeros,
    )
    for message in result.warnings:
        warnings.warn(message, MixingWarning, stacklevel=2)
    return result


def check_statistic(statistic: Any, against: Any) -> None:
    if statistic is not None and not callable(statistic):
        one_of("statistic", statistic, (*CELL_STATISTICS, *OTHER_NAMES))
    if against is not None and statistic not in (None, "deviance"):
        raise ValueError(
            Message(
                "With ",
                Option("against"),
                " the statistic is the likelihood ratio, so ",
                Option("statistic"),
                f" cannot be {statistic!r}.",
                remedy="Leave one of the two out.",
            )
        )


def run_on_table(
    given: Any,
    model: Model,
    options: Options,
    control: Control,
    *,
    against: Model | None,
    statistic: Any,
    structural_zeros: Any,
    quiet: bool = False,
) -> Result:
    """`conditional_test`, with the options checked. It issues only notices, and none if `quiet`."""
    if isinstance(given, Strata):
        from fiberwalk._questions.conditional.strata import run_on_strata

        return run_on_strata(given, model, options, control, against, statistic, structural_zeros)
    table = as_table(given, structural_zeros, quiet=quiet)
    design = laid_on(table, model)
    plain = against is None and is_plain_exact(model, statistic, options)
    if plain and (short := _by_short_way(table, given, model, design, statistic or "pearson")):
        return short
    larger = None if against is None else containing(laid_on(table, against, "against"), design)
    table = noted(table, model, against, quiet=quiet)
    fiber = Fiber.of(table.counts, design)
    measure: Statistic
    if larger is not None:
        measure, job = ratio_job(table.counts, design, larger, fiber, options, control)
        dof, outcome = measure.dof, solve(job) if measure.dof else Outcome.certain(job)
    else:
        if callable(statistic):
            measure = UserStatistic(fiber, statistic, nearby_tables)
        else:
            measure = CellStatistic(fiber, statistic or "pearson")
        dof, outcome = fiber.dof, solve(Job(fiber, measure, options, control))
    fields = result_fields(measure, outcome)
    if not len(outcome.estimate.values):
        fields["null_distribution"] = LateNull(table.counts, design, measure.name)
    return Result(
        **fields,
        dof=dof,
        asymptotic_pvalue=chi_square_tail(measure.chi_square(), dof),
        expected_freq=like_input(fiber.arrangement.undo(fiber.expected), given),
        table=table,
        model=model,
        against=against,
    )


def is_plain_exact(model: Model, statistic: Any, options: Options) -> bool:
    """Whether these ask for an exact test of independence by a built-in statistic."""
    return type(model) is Independence and options.may_sum and not callable(statistic)


def _by_short_way(
    table: Table, given: Any, model: Model, design: Design, statistic: str
) -> Result | None:
    """What `SmallSum` would give, without a fiber, a job or a tally, which cost more than it.

    None if it would not be the engine to serve the table.
    """
    counts, name = table.counts, OTHER_NAMES.get(statistic, statistic)
    first = isinstance(engines.ENGINES[0], SmallSum)
    if not (first and is_small(counts.shape) and table.structural_zeros is None):
        return None
    term, expected = CELL_STATISTICS[name].term, np.empty(counts.shape)
    value, chi_square, dof = fit_of_one(counts, term, expected)
    if not dof or isnan(pvalue := small_pvalue(counts, term)):
        return None
    own: dict[str, Any] = {
        "statistic": value,
        "statistic_name": name,
        "pvalue": pvalue,
        "_log_pvalue": log(pvalue),
        "mid_pvalue": partial(small_mid_pvalue, counts, term, pvalue),
        "null_distribution": LateNull(counts, design, name),
    }
    return Result(
        **(_fields_of_any_sum() | own),
        dof=dof,
        # Importing SciPy for this would take longer than a thousand such tests.
        asymptotic_pvalue=partial(chi_square_tail, chi_square, dof),
        expected_freq=like_input(expected, given),
        table=table,
        model=model,
        against=None,
    )


@cache
def _fields_of_any_sum() -> dict[str, Any]:
    """Those that say that there was no sample. The rest are there to be replaced."""
    blank = Statistic()
    blank.name = ""
    return result_fields(blank, Outcome("exact", from_one_table(*blank.ties())))


def containing(larger: Design, design: Design) -> Design:
    if contains(larger, design):
        return larger
    against, model = Option("against"), Option("model")
    problem = Message(against, " must contain ", model, ", but some sum that ", model)
    remedy = Message("Give the larger model as ", against, ", with every subtable of ", model)
    raise ValueError(
        Message(problem, " fixes is free under it.", remedy=[remedy, " or a split of it."])
    )


def ratio_job(
    counts: Ints, design: Design, larger: Design, fiber: Fiber, options: Options, control: Control
) -> tuple[LikelihoodRatio, Job]:
    if options.method != "metropolis" and fiber.core.shape != fiber.table.shape:
        # The ratio depends only on the larger model's core, so that can stand for the table.
        design, larger = design.essential().aligned(larger.essential())
        fiber, larger = Fiber.of(design.collapse(counts), design.on_core()), larger.on_core()
    ratio = LikelihoodRatio(fiber, Pair.of(fiber, larger), control)
    return ratio, Job(fiber, ratio, options, control)


def result_fields(measure: Statistic, outcome: Outcome) -> dict[str, Any]:
    """The fields of a `Result` that come from the statistic and the engine."""
    estimate = outcome.estimate
    values: Floats = estimate.values
    values += measure.offset
    values.flags.writeable = False
    copied = "pvalue", "mid_pvalue", "stderr", "n_samples", "ess", "rhat", "acceptance_rate"
    return {
        **{name: getattr(estimate, name) for name in copied},
        **vars(outcome.chain),
        "statistic": float(measure.observed + measure.offset),
        "statistic_name": measure.name,
        "method": outcome.method,
        "null_distribution": values,
        "warnings": outcome.warnings,
        "advice": outcome.tail.advice,
        "tail_curve": outcome.tail.curve,
        "_repeats": outcome.tail.repeats,
        "_unresolved": outcome.tail.unresolved,
        "_log_pvalue": estimate.log_pvalue,
        "_reached": estimate.reached,
        "_tail_ess": estimate.tail_ess,
    }


def chi_square_tail(value: float, dof: int) -> float:
    from scipy.special import chdtrc

    return float(chdtrc(dof, max(value, 0.0))) if dof or isnan(value) else 1.0
