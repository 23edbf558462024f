"""`effect_test` and `trend_test`."""

import warnings
from contextlib import suppress
from dataclasses import replace
from math import exp, isnan, log
from typing import TYPE_CHECKING, Any

import numpy as np

from fiberwalk._arguments import one_of, proportion
from fiberwalk._core.job import Job
from fiberwalk._core.law.inference import ALTERNATIVES, TWO_SIDED, Extremes, Inference, Question
from fiberwalk._core.law.scores import IndistinctScoresError, in_units
from fiberwalk._core.law.sums import (
    FixedEffectError,
    OddsRatios,
    SumOfScores,
    layouts_of,
    odds_ratios,
    sums_of,
)
from fiberwalk._core.run.control import Control
from fiberwalk._core.run.options import Options
from fiberwalk._core.statistics.cell_sums import CellStatistic
from fiberwalk._data.strata import Strata
from fiberwalk._data.table import Table, with_notices
from fiberwalk._engines.planner import law_of_sum, tail_chance
from fiberwalk._limits import LOG_SMALLEST_PVALUE, SMALLEST_PVALUE
from fiberwalk._model.base import Model
from fiberwalk._questions.conditional.result import MixingWarning
from fiberwalk._questions.effect.result import EffectResult
from fiberwalk._questions.effect.terms import Addition, addition, line_scores, live_scores
from fiberwalk._questions.options import INDEPENDENCE, PLAIN_METHODS, checked_options
from fiberwalk._questions.report import like_input
from fiberwalk._questions.tables import (
    checked_tables,
    designs_of,
    stack_of,
    with_order_notices,
)
from fiberwalk._questions.trivial import single_line
from fiberwalk.messages import Message, Option

if TYPE_CHECKING:
    from concurrent.futures import Executor


def effect_test(
    table: Any,
    effect: Any = None,
    model: Model = INDEPENDENCE,
    *,
    alternative: str = "two-sided",
    two_sided: str = "central",
    confidence_level: float = 0.95,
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
) -> EffectResult:
    """Test one effect beside a model, and give its estimate and an exact interval.

    The effect is a term γ × score in the log of each expected count. The test conditions on all the
    model's sums, so that the law of the sum of scores × counts depends on γ alone.

    Parameters
    ----------
    table : array-like, DataFrame, Table or Strata
        Counts. With strata, each has the model's sums to itself, and the effect is common to all.
    effect : optional
        Nothing, for the log odds ratio of a 2×2 table. A mask or a matrix of scores, which is
        matched by label if it has labels. A model with one more sum than `model`, for that sum.
        Or the name of one of `model`'s effects, as `fit` lists them, for that one given the others.
    model : Model
    alternative : {"two-sided", "less", "greater"}
        A one-sided test has a one-sided interval.
    two_sided : {"central", "probability"}
        Twice the smaller tail, which agrees with the interval; or the chance of the values that are
        no likelier than the observed one, as in R's `fisher.test` and `mantelhaen.test`.
    confidence_level : float
    structural_zeros : array-like of bool, optional
        Cells that cannot occur.
    method : {"auto", "exact", "direct", "collapsed", "metropolis"}
        A sum with no sampling; independent draws from each stratum's summed law; a heat bath; or
        the paper's chain. "auto" sums where that costs about as much as sampling would, and samples
        elsewhere or if `n_samples` is given.
    n_samples : int, optional
        Tables in all. They are shared among several values of the effect, with at least 64 each.
    precision : float, optional
        Instead of `n_samples`: sample until the p-value's standard error is below this.
    burn_in, thin, chains, workers, executor, rng, progress
        As for `conditional_test`.

    Returns
    -------
    EffectResult

    Raises
    ------
    ValueError
        If the table does not hold counts, the effect or the model does not suit it, the model
        already fixes the effect's sum, or the method that was named cannot serve them.
    TypeError
        If an argument is of the wrong kind.

    Warns
    -----
    MixingWarning
        If chains were run and may not have mixed.

    References
    ----------
    Agresti, A. (1992). A survey of exact inference for contingency tables. Statistical Science 7.

    Examples
    --------
    >>> effect_test([[3, 6], [2, 19]])
    Conditional test of one effect: log odds ratio
      table       2 × 2, n = 30
      model       independence
      statistic   3
      estimate    1.496 (95% interval -0.8908 to 4.184)
      odds ratio  4.463 (95% interval 0.4103 to 65.66)
      p-value     p = 0.286472 (exact; two-sided, central)
      method      exact
    """
    question = _question(alternative, two_sided, confidence_level)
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
    larger = effect if isinstance(effect, Model) else None
    checked, design, _ = checked_tables(table, structural_zeros, model, larger, "effect")
    zeros = checked.structural_zeros
    always = None if zeros is None else np.asarray(zeros.reshape(-1, *checked.shape).all(axis=0))
    term = addition(effect, design, checked._axes, always)
    is_odds_ratio = effect is None
    return _run(table, checked, model, term, is_odds_ratio, question, options)


def trend_test(
    table: Any,
    row_scores: Any = None,
    col_scores: Any = None,
    model: Model = INDEPENDENCE,
    *,
    alternative: str = "two-sided",
    two_sided: str = "central",
    confidence_level: float = 0.95,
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
) -> EffectResult:
    """Test for a trend along ordered rows and columns: the exact linear-by-linear test.

    With two rows or two columns it is the exact Cochran–Armitage test. The effect is the log odds
    ratio for one unit of the row score and one of the column score. It is positive if high scores
    go together.

    Parameters
    ----------
    table : array-like, DataFrame, Table or Strata
    row_scores, col_scores : sequence, mapping or Series of numbers, or "midrank", optional
        The default is 1, 2, 3, ... in the table's order. Scores that have labels are matched by
        them. With strata, midranks are those of all the strata together.
    model : Model
    alternative, two_sided, confidence_level, structural_zeros, method, n_samples, precision
        As for `effect_test`.
    burn_in, thin, chains, workers, executor, rng, progress
        As for `conditional_test`.

    Returns
    -------
    EffectResult

    Raises
    ------
    ValueError, TypeError
        As `effect_test` does, and if the scores do not suit the table.

    References
    ----------
    Agresti, A., Mehta, C. R. and Patel, N. R. (1990). Exact inference for contingency tables with
    ordered categories. Journal of the American Statistical Association 85.

    Examples
    --------
    >>> doses = [[35, 5], [29, 6], [28, 10], [27, 12]]
    >>> result = trend_test(doses, [10, 20, 40, 80], alternative="greater")
    >>> round(result.pvalue, 5), round(result.estimate, 5)
    (0.02346, 0.01426)
    """
    question = _question(alternative, two_sided, confidence_level)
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
    checked, design, _ = checked_tables(table, structural_zeros, model)
    pooled = stack_of(checked).sum(axis=0)
    rows = line_scores(row_scores, 0, checked._axes, pooled.sum(axis=1))
    cols = line_scores(col_scores, 1, checked._axes, pooled.sum(axis=0))
    checked = with_order_notices(checked, row_scores, col_scores)
    term = Addition(np.outer(rows, cols), design, "trend", (rows, cols))
    return _run(table, checked, model, term, True, question, options)


def _question(alternative: Any, two_sided: Any, confidence_level: Any) -> Question:
    return Question(
        one_of("alternative", alternative, ALTERNATIVES),
        one_of("two_sided", two_sided, TWO_SIDED),
        proportion("confidence_level", confidence_level),
    )


def _run(
    given: Any,
    table: Table | Strata,
    model: Model,
    term: Addition,
    is_odds_ratio: bool,
    question: Question,
    options: Options,
) -> EffectResult:
    control, counts = Control(options.progress), stack_of(table)
    sums, notice = _sums(table, term), None
    if not sums:
        found = Inference.certain(question, "exact" if options.method == "auto" else options.method)
    else:
        jobs = {total: Job(total.fiber, total, options, control) for total in sums}
        found = _infer([jobs[total] for total in sums], question)
    if isnan(found.tilts.estimate) and not found.n_samples:
        problem = single_line(table) or "Every table with the same sums has the same statistic"
        notice = Message(f"{problem}. The effect has no estimate, and p = 1 is no evidence.")
        table = with_notices(table, [notice])
    unit = sums[0].units.size if sums else 1.0
    result = EffectResult(
        **_figures(found, unit),
        **vars(question),
        statistic=float((counts.sum(axis=0) * term.scores).sum()),
        ratio_name="odds ratio" if is_odds_ratio else "multiplier",
        effect_name=term.name,
        scores=like_input(term.scores, given),
        table=table,
        model=model,
        _unit=unit,
        _notice=notice,
        _line_scores=term.lines,
    )
    for message in result.warnings:
        warnings.warn(message, MixingWarning, stacklevel=3)
    return result


def _sums(table: Table | Strata, term: Addition) -> list[SumOfScores]:
    """The parts of S that can vary."""
    is_plain = not term.design.names and table.structural_zeros is None
    if is_plain and term.scores.tolist() == [[1, 0], [0, 0]]:
        return odds_ratios(stack_of(table))
    if single_line(table):
        return []
    designs, scores = designs_of(table, term.design), live_scores(term, table)
    with suppress(FixedEffectError):
        if scores is not None:
            return sums_of(stack_of(table), designs, scores)
    # S cannot vary. That is an error only if it would be so with no line empty.
    try:
        with suppress(IndistinctScoresError):
            layouts_of(designs, in_units(term.scores, np.ones(table.shape, bool), 1, term.lines))
        return []
    except FixedEffectError:
        zeros = "" if table.structural_zeros is None else " with the structural zeros"
        raise ValueError(
            Message(
                f"The effect ({term.name}) cannot be tested: its sum is already fixed by the row "
                "sums, the column sums and the other sums of ",
                Option("model"),
                f"{zeros}.",
                remedy="Use a model without that sum, or name it as one of the model's effects.",
            )
        ) from None


def _infer(jobs: list[Job], question: Question) -> Inference:
    job = jobs[0]
    is_fishers = question.by_probability and len(jobs) == 1 and isinstance(job.sum, OddsRatios)
    if not (is_fishers and job.options.may_sum):
        return law_of_sum(jobs, question)
    # This is Fisher's test, whose own engine can tell nearly equal chances apart at any count.
    found = law_of_sum(jobs, replace(question, two_sided="central"))
    tail = tail_chance([replace(job, reader=CellStatistic(job.fiber, "fisher"))]).estimate
    mid_pvalue = tail.mid_pvalue() if callable(tail.mid_pvalue) else tail.mid_pvalue
    log_tied = log(2 - 2 * mid_pvalue / tail.pvalue or 1e-300) + tail.log_pvalue
    return replace(found, extremes=Extremes(tail.log_pvalue, log_tied))


def _figures(found: Inference, unit: float) -> dict[str, Any]:
    """The fields of the result that come from the law."""
    tilts, errors, log_pvalue = found.tilts, found.errors, found.extremes.log_pvalue
    is_tiny = not log_pvalue > LOG_SMALLEST_PVALUE
    doubled = SMALLEST_PVALUE if is_tiny else exp(log_pvalue)
    pvalue = min(doubled, 1.0)
    return {
        "estimate": tilts.estimate / unit,
        "interval": (tilts.low / unit, tilts.high / unit),
        "pvalue": pvalue,
        "log10_pvalue": (0.0 if log_pvalue > 0 else log_pvalue) / log(10),
        "mid_pvalue": min(max(doubled * found.extremes.mid_share, SMALLEST_PVALUE), 1.0),
        "pvalue_bound": pvalue if is_tiny or found.is_bound else None,
        "proved_bound": found.is_bound,
        "stderr": pvalue if found.is_bound else found.relative_error * doubled,
        "estimate_stderr": errors.estimate / unit,
        "interval_stderr": (errors.low / unit, errors.high / unit),
        "method": found.method,
        "n_samples": found.n_samples,
        **vars(found.chain),
        "warnings": found.warnings,
        "_law": found.law,
    }
