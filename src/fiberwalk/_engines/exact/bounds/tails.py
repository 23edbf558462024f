"""The bound for each kind of statistic. Functions give its natural log, and 0 for no bound."""

from collections.abc import Sequence
from math import fsum, log

import numpy as np

from fiberwalk._core.job import DRIFT, Job
from fiberwalk._core.law.tilted import Scored
from fiberwalk._core.statistics.cell_sums import CellStatistic
from fiberwalk._core.statistics.ratio import LikelihoodRatio
from fiberwalk._core.statistics.scan import Scan
from fiberwalk._engines.exact.bounds.chernoff import ROUNDING, FreeCells, Tilted, log_chernoff_bound
from fiberwalk._engines.exact.bounds.denominator import log_chance_of_fiber, partitions
from fiberwalk._engines.exact.bounds.laws import log_hypergeometric_tails
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._model.fit.windows import log_at_means, log_poisson
from fiberwalk._native.core.scorers import Term, sum_of_terms
from fiberwalk._native.exact.bounds import tilted_cells
from fiberwalk._types import Floats

# A table may count as tied this many tolerances below the observed value: more than any sum allows.
_TIES = 2 * DRIFT
# A search evaluates this many cells in all, a few tenths of a second's work, but its number of
# evaluations stays within the range. A cell of an effect costs a tenth as much.
_CELL_EVALUATIONS, _FEWEST_EVALUATIONS, _MOST_EVALUATIONS = 300_000, 6, 50
# The `growth` of `tilted_cells`, which takes up to growth² / 4 of the log of the bound. The coarse
# one is three times as quick, and is for tables of more than so many cells.
_FINE_GROWTH, _COARSE_GROWTH, _MANY_CELLS = 0.1, 0.4, 3000


def log_tail_bound(jobs: Sequence[Job]) -> float:
    """For one table, or for strata whose statistics are added up."""
    jobs = [job for job in jobs if job.fiber.dof]
    if not jobs:
        return 0.0
    fibers, reader = [job.fiber for job in jobs], jobs[0].reader
    observed, tolerance = (fsum(job.reader.ties()[k][0] for job in jobs) for k in (0, 1))
    slack = _TIES * tolerance
    if isinstance(reader, CellStatistic):
        cells = FreeCells(fibers)
        threshold = sum_of_terms(reader.term, cells.counts, cells.means) - slack
        return _cell_sum_bound(cells, reader.term, threshold)
    if isinstance(reader, LikelihoodRatio):
        bound = _ratio_bound(jobs, observed - slack)
        if all(isinstance(job.reader, LikelihoodRatio) and job.reader.dof <= 1 for job in jobs):
            return bound
        # No ratio exceeds the deviance. That is the better bound if there are many further sums.
        return min(bound, _cell_sum_bound(FreeCells(fibers), Term.DEVIANCE, observed - slack))
    if isinstance(reader, Scan) and len(jobs) == 1:
        return _scan_bound(fibers[0], observed - slack)
    return 0.0


def log_effect_bound(strata: Sequence[Scored], side: int) -> float:
    """For the chance that the sum of scores is as high as observed (side 1), or as low (-1).

    The strata's scores must be in the same units. The chance is under no effect.
    """
    strata = [scored for scored in strata if scored.fiber.dof]
    if not strata:
        return 0.0
    cells = FreeCells([scored.fiber for scored in strata])
    scores = side * np.concatenate([scored.scores[scored.fiber.free] for scored in strata])
    scores, means = scores - scores @ cells.means / cells.means.sum(), cells.means
    slack = _TIES * fsum(scored.units.tolerance for scored in strata)
    largest = float(np.abs(scores).max())
    if not largest:
        return 0.0
    slack, safe_theta = slack + ROUNDING * largest * cells.counts.sum(), 2 / largest

    def tilt(theta: float, eta: Floats) -> Tilted:
        """A cell's term is its score times (count − mean), so the tilted law is Poisson too."""
        change = theta * scores + eta
        rise, tilted = means * np.expm1(change), means * np.exp(change)
        log_sum = rise - means * change
        log_peak = log_sum + log_poisson(np.floor(tilted), tilted)
        moments = rise, scores * rise, tilted, scores * tilted, scores**2 * tilted
        return Tilted(safe_theta, log_sum, log_peak, *moments)

    threshold = float(scores @ (cells.counts - means) - slack)
    return log_chernoff_bound(cells, tilt, threshold, _evaluations(len(means), 10))


def _cell_sum_bound(cells: FreeCells, term: Term, threshold: float) -> float:
    """No term is negative, so one that passes the threshold can be cut down to it."""
    if not threshold > 0:
        return 0.0
    means, largest = cells.means, cells.largest_counts()
    growth = _COARSE_GROWTH if len(means) > _MANY_CELLS else _FINE_GROWTH

    def tilt(theta: float, eta: Floats) -> Tilted:
        rows = np.empty((7, len(means)))
        safe_theta = tilted_cells(term, means, largest, threshold, theta, eta, growth, rows)
        return Tilted(safe_theta, *rows)

    return log_chernoff_bound(cells, tilt, threshold, _evaluations(len(means)))


def _evaluations(cells: int, speed: int = 1) -> int:
    return int(min(speed * max(_CELL_EVALUATIONS / cells, _FEWEST_EVALUATIONS), _MOST_EVALUATIONS))


def _ratio_bound(jobs: Sequence[Job], threshold: float) -> float:
    """Each value s of the larger model's sums has a Poisson chance of exp(−G(s) / 2) times its
    chance under its own fit. That is at most the chance of the sums of one partition of the cells.

    Given all the further sums but one, the tail is two half-lines, each bounded by its end. So
    P(G ≥ g) ≤ K exp(−g / 2), and G / 2 − log K is below an exponential variable. Over strata those
    add up to a gamma variable.
    """
    excess, count = threshold / 2, 0
    for job in jobs:
        fiber, ratio = job.fiber, job.reader
        assert isinstance(ratio, LikelihoodRatio)
        if not ratio.dof:
            continue
        total, larger = int(fiber.core.sum()), ratio.pair.larger
        weights = larger.core_configuration(larger.allowed).data
        values = total * (float(weights.max()) - min(float(weights.min()), 0)) + 1
        sums = [np.bincount(by, fiber.table[fiber.free]) for by in partitions(fiber, fiber.free)]
        log_k = log(2) + (ratio.dof - 1) * log(values) - log_chance_of_fiber(fiber)
        log_k += min(map(log_at_means, sums))
        logs = 1 + np.abs(np.log(fiber.expected[fiber.free])).max()
        excess, count = excess - log_k - ROUNDING * logs * total, count + 1
    if not 0 < count < excess:
        return 0.0
    # The gamma tail is a Poisson sum.
    return min(float(np.logaddexp.reduce(log_poisson(np.arange(count), excess))), 0.0)


def _scan_bound(fiber: Fiber, threshold: float) -> float:
    """The sum, over corners, of the chance that the corner's statistic reaches the threshold."""
    if not threshold > 0:
        return 0.0
    total, left = float(fiber.core.sum()), np.cumsum(fiber.col_sums[:-1], dtype=float)
    by_row = []
    for above in np.cumsum(fiber.row_sums[:-1], dtype=float):
        variance = above * (total - above) * left * (total - left) / total**3
        distance = np.sqrt(threshold * variance) * (1 - 1e-14) - 1e-15 * above * left / total
        tails = log_hypergeometric_tails(total, above, left, distance, exact=False)
        by_row.append(np.logaddexp.reduce(tails))
    bound = float(np.logaddexp.reduce(by_row))
    return min(bound + ROUNDING * (total + 1000 - bound), 0.0)
