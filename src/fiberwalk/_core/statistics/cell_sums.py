"""The statistics that are sums over cells. Their terms are in `terms.pxd`."""

from dataclasses import dataclass
from functools import cached_property
from math import sqrt

from fiberwalk._core.run.control import Control
from fiberwalk._core.statistics.base import EPSILON, Evaluator, Statistic
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._native.core.scorers import (
    CellSum,
    CellTerms,
    Term,
    sum_of_log_factorials,
    sum_of_terms,
)


@dataclass(frozen=True)
class Definition:
    term: Term
    # How a report calls it.
    title: str


CELL_STATISTICS = {
    "pearson": Definition(Term.PEARSON, "Pearson"),
    "deviance": Definition(Term.DEVIANCE, "deviance"),
    "probability": Definition(Term.SURPRISE, "sum of log x!"),
    "freeman-tukey": Definition(Term.FREEMAN_TUKEY, "Freeman-Tukey"),
    "cressie-read": Definition(Term.CRESSIE_READ, "Cressie-Read"),
}
OTHER_NAMES = {"fisher": "probability"}


class CellStatistic(Statistic):
    term: Term

    def __init__(self, fiber: Fiber, name: str) -> None:
        self.name = OTHER_NAMES.get(name, name)
        self.term = CELL_STATISTICS[self.name].term
        self._counts, self._expected = fiber.table.ravel(), fiber.expected.ravel()
        self.observed = sum_of_terms(self.term, self._counts, self._expected)
        # A relative error e in the fit moves a term by about 2 e |x - m|, and the sum of those
        # distances is at most the square root of Pearson's statistic times n.
        total = fiber.total
        distance = min(2 * total, sqrt(total * 2 * max(self.observed + fiber.dof, 0)))
        ulps = 128 + sqrt(self._counts.size)
        self.tolerance = EPSILON * ulps * (self.observed + distance + 1)
        if self.term is Term.SURPRISE:
            self.offset = sum_of_log_factorials(self._counts) - self.observed

    @cached_property
    def terms(self) -> CellTerms:
        """With look-up tables, which pay only where many tables are read."""
        return CellTerms(self.term, self._expected)

    def evaluator(self, control: Control) -> Evaluator:
        return Evaluator(CellSum(self.terms, self.observed, self.tolerance))

    def chi_square(self) -> float:
        """Fisher's ordering has no chi-square scale of its own, and borrows the deviance's."""
        if self.term is Term.SURPRISE:
            return sum_of_terms(Term.DEVIANCE, self._counts, self._expected)
        return self.observed
