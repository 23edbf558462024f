"""The interface of engines. `planner.py` lists them, and chooses among them."""

from fiberwalk._core.job import Job
from fiberwalk._core.law.plans import LawPlan
from fiberwalk._core.plan import TOO_SLOW, Budget, Plan
from fiberwalk._core.tally.estimate import Estimate
from fiberwalk._model.design import Design


class Engine:
    # The `method` that asks for this engine. Several engines may share one.
    method: str

    def serves(self, design: Design) -> bool:
        """Unless an engine says otherwise, it takes only the sums of subtables."""
        return design.is_zero_one


class ExactEngine(Engine):
    """Offers a sum for one of the two questions, or for both, and states its cost.

    Making an offer must be cheap. It is None if the job is not of this engine's kind. An engine
    that sees at once that the budget is too small raises OutOfReachError, with the reason.
    """

    method = "exact"
    # Why an offer that is over the budget is refused. It completes "..., because".
    too_costly = TOO_SLOW

    def tail(self, job: Job, budget: Budget) -> Plan[Estimate] | None:
        """The chance that a table reads as high as the observed one, or higher."""
        return None

    def law(self, job: Job, budget: Budget) -> LawPlan | None:
        """The law of the job's statistic, measured from its observed value."""
        return None
