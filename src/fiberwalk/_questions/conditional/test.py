"""From tables, designs and a statistic to the planner's jobs, and from its answer to a result."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import fsum, isnan
from typing import Any, NamedTuple

import numpy as np

from fiberwalk._core.job import Job, Outcome
from fiberwalk._core.run.control import Control
from fiberwalk._core.run.options import Options
from fiberwalk._core.statistics.base import Statistic
from fiberwalk._core.statistics.ratio import LikelihoodRatio
from fiberwalk._core.tally.records import QUANTILES
from fiberwalk._engines.planner import null_values, tail_chance
from fiberwalk._model.design import Design
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._model.fit.ratio import Pair
from fiberwalk._questions.options import checked_options
from fiberwalk._types import Floats, Ints


class _Stratum(NamedTuple):
    # The table's own fiber. That of the job may be the fiber of a core that stands for it.
    fiber: Fiber
    job: Job
    statistic: Statistic
    dof: int


@dataclass(eq=False)
class Test:
    """A test on a stack of strata, whose statistics are added up. One table is a stack of one."""

    counts: Ints
    # For each stratum, the model's design, and that of the larger model if there is one.
    designs: list[Design]
    largers: list[Design] | None
    # Makes the statistic of a fiber, unless there is a larger model.
    statistic: Callable[[Fiber], Statistic]

    def run(self, options: Options, control: Control) -> tuple[dict[str, Any], list[Floats]]:
        """The fields of a `Result` that are numbers or come from the engine, and each fit."""
        strata = self._strata(options, control)
        jobs, fits, dof, statistic, chi_square = [], [], 0, 0.0, 0.0
        for fiber, job, own, own_dof in strata:
            jobs += [job] if own_dof else []
            fits.append(fiber.arrangement.undo(fiber.expected))
            dof, statistic = dof + own_dof, statistic + (own.observed + own.offset)
            chi_square += own.chi_square()
        outcome = tail_chance(jobs) if jobs else Outcome.certain(job)
        estimate, chain, tail = outcome.estimate, outcome.chain, outcome.tail
        null: Floats | LateNull = LateNull(self)
        if len(estimate.values):
            null = estimate.values + _shift(strata) if jobs else np.array([statistic])
            null.flags.writeable = False
        fields = {
            "statistic": float(statistic),
            "statistic_name": own.name,
            "pvalue": estimate.pvalue,
            "stderr": estimate.stderr,
            "mid_pvalue": estimate.mid_pvalue,
            "dof": dof,
            # Importing SciPy for this would take longer than a thousand small tests.
            "asymptotic_pvalue": partial(chi_square_tail, chi_square, dof),
            "method": outcome.method,
            "moves": chain.moves,
            "n_samples": estimate.n_samples,
            "chains": chain.chains,
            "burn_in": chain.burn_in,
            "thin": chain.thin,
            "ess": estimate.ess,
            "rhat": estimate.rhat,
            "acceptance_rate": estimate.acceptance_rate,
            "null_distribution": null,
            "tail_curve": tail.curve,
            "warnings": outcome.warnings,
            "advice": tail.advice,
            "_reached": estimate.reached,
            "_tail_ess": estimate.tail_ess,
            "_log_pvalue": estimate.log_pvalue,
            "_repeats": tail.repeats,
            "_unresolved": tail.unresolved,
        }
        return fields, fits

    def _strata(self, options: Options, control: Control) -> list[_Stratum]:
        if len(self.designs) == 1:
            return [self._stratum(0, options, control)]
        known: dict[tuple[Design, bytes], _Stratum] = {}
        keys = [(design, x.tobytes()) for design, x in zip(self.designs, self.counts, strict=True)]
        for index, key in enumerate(keys):
            if key not in known:
                known[key] = self._stratum(index, options, control)
        return [known[key] for key in keys]

    def _stratum(self, index: int, options: Options, control: Control) -> _Stratum:
        counts, design = self.counts[index], self.designs[index]
        fiber = used = Fiber.of(counts, design)
        if self.largers is None:
            statistic = self.statistic(fiber)
            return _Stratum(fiber, Job(fiber, statistic, options, control), statistic, fiber.dof)
        larger = self.largers[index]
        if options.method != "metropolis" and fiber.core.shape != fiber.table.shape:
            # The ratio depends only on the larger model's core, so that can stand for the table.
            design, larger = design.essential().aligned(larger.essential())
            used, larger = Fiber.of(design.collapse(counts), design.on_core()), larger.on_core()
        ratio = LikelihoodRatio(used, Pair.of(used, larger), control)
        dof = ratio.dof if used.dof else 0
        return _Stratum(fiber, Job(used, ratio, options, control), ratio, dof)


def _shift(strata: list[_Stratum]) -> float:
    """What to add to the sum of the values that the jobs read, to get the reported statistic."""
    return fsum([s.statistic.offset + (0 if s.dof else s.statistic.observed) for s in strata])


@dataclass(eq=False)
class LateNull:
    """The null distribution of a p-value that was found without it, as evenly spaced quantiles."""

    test: Test
    count: int = QUANTILES

    def __call__(self) -> Floats:
        strata = self.test._strata(checked_options(rng=0), Control())
        values = null_values([stratum.job for stratum in strata if stratum.dof])
        places = (np.arange(self.count) + 0.5) * (len(values) / self.count)
        quantiles = np.sort(values)[places.astype(np.int64)] + _shift(strata)
        quantiles.flags.writeable = False
        return quantiles


def chi_square_tail(value: float, dof: int) -> float:
    from scipy.special import chdtrc

    return float(chdtrc(dof, max(value, 0.0))) if dof or isnan(value) else 1.0
