"""`conditional_test` on strata."""

from contextlib import suppress
from dataclasses import dataclass, replace
from math import fsum
from typing import Any

import numpy as np

from fiberwalk._core.costs import budgets
from fiberwalk._core.costs import effects as costs
from fiberwalk._core.job import Job, Outcome
from fiberwalk._core.run.control import Control
from fiberwalk._core.run.options import Options
from fiberwalk._core.run.streams import child_seeds
from fiberwalk._core.statistics.base import Statistic
from fiberwalk._core.statistics.cell_sums import CellStatistic
from fiberwalk._core.statistics.whole_tables import UserStatistic
from fiberwalk._core.tally.estimate import from_one_table
from fiberwalk._data.strata import Strata, with_strata_notices
from fiberwalk._engines.exact.strata import summed_tail
from fiberwalk._engines.planner import choose_sampler, solve
from fiberwalk._engines.sampled.moves.nearby import nearby_tables
from fiberwalk._engines.sampled.strata import StrataRun
from fiberwalk._limits import OutOfReachError
from fiberwalk._model.base import Model, design_of
from fiberwalk._model.design import Design
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._questions.conditional.call import (
    chi_square_tail,
    containing,
    ratio_job,
    result_fields,
)
from fiberwalk._questions.conditional.null import LateNull
from fiberwalk._questions.conditional.result import Result
from fiberwalk._questions.tables import checked_tables, designs_of
from fiberwalk._types import Floats, Ints
from fiberwalk.messages import Message, Option, Setting

# A chain only rereads its running statistic near the stratum's own observed value. Sums over strata
# tie elsewhere too, so their tolerance must cover that drift.
_DRIFT = 16


@dataclass(frozen=True, eq=False)
class _Stratum:
    job: Job
    measure: Statistic
    dof: int
    expected: Floats


class _Total(Statistic):
    """The sum of the strata's statistics, and of a constant."""

    def __init__(self, parts: list[Statistic], constant: float = 0.0) -> None:
        self._parts, self.name = parts, parts[0].name
        self.observed = fsum(part.observed for part in parts)
        self.offset = fsum(part.offset for part in parts) + constant
        self.tolerance = _DRIFT * sum(part.tolerance for part in parts)

    def chi_square(self) -> float:
        return fsum(part.chi_square() for part in self._parts)


@dataclass(frozen=True)
class _Shifted:
    null: LateNull
    shift: float

    def __call__(self) -> Floats:
        return self.null() + self.shift


def run_on_strata(
    given: Strata,
    model: Model,
    options: Options,
    control: Control,
    against: Model | None,
    statistic: Any,
    structural_zeros: Any,
) -> Result:
    strata, design = checked_tables(given, structural_zeros, model)
    assert isinstance(strata, Strata)
    if against is not None:
        larger = design_of(against, strata._axes, "against")
        strata = with_strata_notices(strata, against._notices(strata._axes))
    designs = designs_of(strata, design)
    largers = [None] * len(strata) if against is None else designs_of(strata, larger)
    known: dict[tuple[Design, bytes], _Stratum] = {}
    parts = []
    for counts, null, wider in zip(strata.counts, designs, largers, strict=True):
        key = null, counts.tobytes()
        if key not in known:
            own = replace(options, seeds=child_seeds(options.seeds, len(known)))
            known[key] = _stratum(counts, null, wider, statistic, own, control.child())
        parts.append(known[key])

    total = _Total([part.measure for part in parts])
    jobs, dof = [part.job for part in parts if part.dof], sum(part.dof for part in parts)
    if len(jobs) == 1:  # Then every engine can serve it.
        job = replace(jobs[0], control=control)
        measure = next(part.measure for part in parts if part.dof)
        shift = (total.observed - measure.observed) + (total.offset - measure.offset)
        outcome = solve(job)
        fields = result_fields(_Total([measure], shift), outcome)
        if not len(outcome.estimate.values):
            late = LateNull(job.fiber.table, job.fiber.design, measure.name)
            fields["null_distribution"] = _Shifted(late, shift)
    else:
        fields = result_fields(total, _solve(jobs, total, options, control))
    return Result(
        **fields,
        dof=dof,
        asymptotic_pvalue=chi_square_tail(total.chi_square(), dof),
        expected_freq=np.array([part.expected for part in parts]),
        table=strata,
        model=model,
        against=against,
    )


def _stratum(
    counts: Ints,
    design: Design,
    larger: Design | None,
    statistic: Any,
    options: Options,
    control: Control,
) -> _Stratum:
    fiber = Fiber.of(counts, design)
    expected = fiber.arrangement.undo(fiber.expected)
    if larger is not None:
        ratio, job = ratio_job(counts, design, containing(larger, design), fiber, options, control)
        return _Stratum(job, ratio, ratio.dof, expected)
    measure: Statistic
    if callable(statistic):
        measure = UserStatistic(fiber, statistic, nearby_tables)
    else:
        measure = CellStatistic(fiber, statistic or "pearson")
    return _Stratum(Job(fiber, measure, options, control), measure, fiber.dof, expected)


def _solve(jobs: list[Job], total: _Total, options: Options, control: Control) -> Outcome:
    """`jobs` are those of the strata whose statistic can vary. Equal strata share one."""
    ties, method = (total.observed, total.tolerance), options.method
    certain = Outcome("exact" if method == "auto" else method, from_one_table(*total.ties()))
    if not jobs:
        return certain
    try:
        if method == "tail":
            raise OutOfReachError("the estimator for very small p-values takes only one table")
        if method == "exact":
            return Outcome("exact", summed_tail(jobs, *ties, budgets.EXACT_BY_NAME))
        if options.may_sum:
            with suppress(OutOfReachError):
                return Outcome("exact", summed_tail(jobs, *ties, costs.STRATA_BEFORE_SAMPLING))
        samplers = {job: choose_sampler(job) for job in dict.fromkeys(jobs)}
        drawn = [(job, sampler) for job in jobs if (sampler := samplers[job]) is not None]
        fixed = total.observed - fsum(float(job.reader.ties()[0][0]) for job, _ in drawn)
        return StrataRun(drawn, fixed, ties, options, control).outcome() if drawn else certain
    except OutOfReachError as error:
        is_named = method in ("exact", "tail")
        raise ValueError(
            Message(
                Setting("method", method) if is_named else Option("relative_precision"),
                f" cannot serve these strata, because {error}.",
                remedy="Leave it out, for a plain sample.",
            )
        ) from None
