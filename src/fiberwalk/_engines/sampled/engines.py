"""The engines that sample. Each says how to make its sampler, which then serves both questions."""

from fiberwalk._core.costs import budgets, chains
from fiberwalk._core.costs import items as item_costs
from fiberwalk._core.job import Job
from fiberwalk._engines.base import Engine
from fiberwalk._engines.exact.cores import has_one_core, has_one_table
from fiberwalk._engines.sampled.chain import (
    ChainSampler,
    collapsed_sampler,
    metropolis_sampler,
    tuned,
)
from fiberwalk._engines.sampled.direct import DirectSampler, direct_sampler, fixed_core_sampler
from fiberwalk._engines.sampled.items import item_sampler, sampler_without_basis, tilted_sampler
from fiberwalk._engines.sampled.runs import Sampler
from fiberwalk._engines.sampled.tilted import tilted_chain
from fiberwalk._limits import OutOfReachError
from fiberwalk._model.design import Design
from fiberwalk._model.lattice import NoBasisError


class SamplingEngine(Engine):
    def suits(self, job: Job) -> bool:
        """Whether to try this engine. It is asked both under "auto" and when it is named."""
        return True

    def sampler(self, job: Job) -> Sampler | None:
        """None if the fiber turns out to hold one table. May raise OutOfReachError."""
        raise NotImplementedError


class DirectDraws(SamplingEngine):
    method = "direct"

    def suits(self, job: Job) -> bool:
        return job.tilt is None

    def sampler(self, job: Job) -> DirectSampler:
        budget = budgets.DIRECT_BY_NAME
        if not job.by_name:  # A long run repays a longer set-up.
            saved = (job.options.n_samples or 0) * chains.BEYOND_DIRECT * job.fiber.fit.dof
            budget = min(max(budgets.DIRECT_BEFORE_CHAIN, saved), budget)
        return direct_sampler(job.fiber, budget, job.control)


class ItemChain(SamplingEngine):
    """It is listed twice: before direct draws for the jobs on which it is far cheaper than they
    would be, and after them for the rest."""

    method = "collapsed"

    def __init__(self, before_direct: bool) -> None:
        self.before_direct = before_direct

    def suits(self, job: Job) -> bool:
        fiber = job.fiber
        if job.tilt is not None:
            return not self.before_direct
        if fiber.is_always_drawn and not job.by_name:
            return False
        return fiber.fit.dof > 0 and fiber.core.size >= item_costs.FEWEST_CELLS

    def sampler(self, job: Job) -> ChainSampler:
        if job.sum and job.tilt is not None:
            return tilted_sampler(job, job.tilt * job.sum.scored.scores)
        return item_sampler(job, self.before_direct)


class CollapsedChain(SamplingEngine):
    """A heat bath on the core, each of whose kept cores is refined exactly."""

    method = "collapsed"

    def serves(self, design: Design) -> bool:
        return True

    def sampler(self, job: Job) -> Sampler | None:
        if job.tilt is not None:
            return tilted_chain(job, self.method)
        if has_one_core(job.fiber, job.control):
            return None if _is_only_table(job) else fixed_core_sampler(job.fiber, self.method)
        try:
            return tuned(collapsed_sampler(job), job)
        except NoBasisError as error:
            try:
                return sampler_without_basis(job)
            except OutOfReachError:
                raise error from None


class MetropolisChain(SamplingEngine):
    """The paper's chain, on the whole table."""

    method = "metropolis"

    def serves(self, design: Design) -> bool:
        return True

    def sampler(self, job: Job) -> ChainSampler | None:
        if job.tilt is not None:
            return tilted_chain(job, self.method)
        if has_one_core(job.fiber, job.control) and _is_only_table(job):
            return None
        return tuned(metropolis_sampler(job), job)


def _is_only_table(job: Job) -> bool:
    """Whether a fiber that has one core has one table too."""
    fiber = job.fiber
    if fiber.dof == fiber.fit.dof:  # The core leaves no freedom.
        return True
    return fiber.fit.dof > 0 and has_one_table(fiber, job.control)
