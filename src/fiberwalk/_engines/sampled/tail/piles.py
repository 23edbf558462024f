"""A rough formula for the part of a tail that is made of piles, which the walks can miss.

A *pile* is a count far above its cell's fit. Under a statistic that divides by the fit, its term
grows faster than minus its log probability. So far enough out, the tail is mostly ordinary tables
with a pile or two in the cells of smallest fit. Those are rare under every law of the route until
late, and a walk builds a pile too slowly to make up for that. All repeats then come out low alike.

The formula takes the piles as a Poisson process, and the rest of the table from the plain sample.
"""

from math import log

import numpy as np

from fiberwalk._engines.sampled.moves.items import on_whole_table
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._native.core.scorers import Term
from fiberwalk._types import Floats, Ints

# The statistics that divide by the fit, and their exponents as power divergences.
_EXPONENTS = {Term.PEARSON: 1.0, Term.CRESSIE_READ: 2 / 3}
# Piles are looked for in cells with at most this fit, and up to this count.
_MOST_FIT, _MOST_COUNT = 10, 256
# So many cells stand for all, and the half of them with the smallest fits only for themselves.
_CELLS = 512
# The counts that raise the statistic most are piles, as far as this share of tables has one.
_RARE = 1e-3
# The way from the sample's least value to the observed one is cut into so many steps.
_STEPS = 256
# One pile is enough where at least this share of the sample would reach the tail with it.
_OFTEN = 0.05
# Up to so many degrees of freedom the walks find piles, and the formula can be far too high.
_FEW_DOF = 30
# Beyond that, the chance of one pile that is enough may be at most so many times an estimate.
_MOST_EXCESS = 1.5
# Beyond so many, piles with less than this chance may hold at most this share of an estimate.
_MANY_DOF, _DEEP, _MOST_SHARE = 100, 1e-6, 0.05


def may_miss_piles(
    fiber: Fiber, term: Term | None, sample: Floats, floor: float, log_estimate: float
) -> bool:
    """Whether an estimate of the chance of reaching `floor` could be low for want of piles."""
    if fiber.dof <= _FEW_DOF:
        return False
    log_one, log_any = log_pile_chances(fiber, term, sample, floor)
    is_deep = fiber.dof > _MANY_DOF and log_any < log(_DEEP)
    return log_one > log_estimate + log(_MOST_EXCESS) or (
        is_deep and log_any > log_estimate + log(_MOST_SHARE)
    )


def log_pile_chances(
    fiber: Fiber, term: Term | None, sample: Floats, floor: float
) -> tuple[float, float]:
    """Roughly the logs of the chances that the statistic reaches `floor` by one pile that is often
    enough, and by any piles. `sample` holds the statistics of tables of the null law."""
    if term not in _EXPONENTS or floor <= sample.min():
        return -np.inf, -np.inf
    gains, log_rates = _piles(fiber, _EXPONENTS[term], float(sample.mean()))
    sample = np.sort(sample)

    def log_reached(gains: Floats, log_chances: Floats, least: float) -> float:
        shares = 1 - np.searchsorted(sample, floor - gains) / len(sample)
        kept = shares > least
        return float(np.logaddexp.reduce(log_chances[kept] + np.log(shares[kept])))

    sums = _summed(gains, log_rates, (floor - sample[0]) / _STEPS)
    return log_reached(gains, log_rates, _OFTEN), log_reached(*sums, 0)


def _summed(gains: Floats, log_rates: Floats, step: float) -> tuple[Floats, Floats]:
    """Positive sums of a table's gains, and their log chances, by Panjer's recursion."""
    rates = np.full(_STEPS + 1, -np.inf)
    np.logaddexp.at(rates, np.rint(np.clip(gains / step, 0, _STEPS)).astype(np.int64), log_rates)
    law, weighted = np.zeros(2 * _STEPS), rates[1:] + np.log(np.arange(1, _STEPS + 1))
    for total in range(1, len(law)):
        before = law[:total][::-1][:_STEPS]
        law[total] = np.logaddexp.reduce(weighted[: len(before)] + before) - np.log(total)
    return step * np.arange(1.0, len(law)), law[1:]


def _piles(fiber: Fiber, exponent: float, mean: float) -> tuple[Floats, Floats]:
    """For each pile, what it adds to the statistic, and the log of how many a table has."""
    from scipy.special import gammaln

    fits = fiber.expected * on_whole_table(fiber).fit.free
    cells, weights = _small_cells(fits.ravel())
    rows, cols = np.divmod(cells, fits.shape[1])
    levels = fiber.design.cell_levels().ravel()
    # The sums that a pile draws on. Under independence its level is the whole table.
    row, col = fits.sum(axis=1)[rows, None], fits.sum(axis=0)[cols, None]
    level, whole = np.bincount(levels, fits.ravel())[levels[cells], None], fits.sum()
    fit, counts = fits.ravel()[cells, None], np.arange(1.0, _MOST_COUNT + 1)
    room = np.minimum(np.minimum(row, col), level) + 0.5
    possible = (counts > fit) & (counts < room)
    counts, fit, row, col, level, weights = (
        np.broadcast_to(each, possible.shape)[possible]
        for each in (counts, fit, row, col, level, weights[:, None])
    )

    # A Poisson chance, less what it costs to take that many from each sum, and from what is left.
    log_rates, left = np.log(weights) + counts * np.log(fit) - gammaln(counts + 1), fit
    for total, times in (row, 1), (col, 1), (level, 1), (whole, -2):
        log_rates += times * (gammaln(total + 1) - gammaln(total - counts + 1))
        log_rates -= times * counts * np.log(total)
        left = left * np.maximum(1 - counts / total, 1e-9) ** times
    log_rates -= np.minimum(left, fit)

    # The other cells of its row and column fall short of their fits, and vary less.
    gains = _divergence(counts, fit, exponent)
    for total, lines in zip((row, col), fits.shape, strict=True):
        gains += _divergence(np.maximum(total - counts, 0), np.maximum(total - fit, 1e-9), exponent)
        gains -= mean / lines * (counts - fit) / total
    order = np.argsort(-gains)
    rare = order[np.logaddexp.accumulate(log_rates[order]) < np.log(_RARE)]
    return gains[rare], log_rates[rare]


def _small_cells(fits: Floats) -> tuple[Ints, Floats]:
    """Some of the cells with a small fit, and how many each stands for."""
    cells = np.flatnonzero((fits > 0) & (fits <= _MOST_FIT))
    cells = cells[np.argsort(fits[cells])]
    edges = np.arange(min(len(cells), _CELLS) + 1)
    if len(cells) > _CELLS:
        edges[_CELLS // 2 :] = np.rint(np.geomspace(_CELLS // 2, len(cells), _CELLS // 2 + 1))
        edges = np.unique(edges)
    return cells[(edges[:-1] + edges[1:]) // 2], np.diff(edges).astype(float)


def _divergence(counts: Floats, fits: Floats, exponent: float) -> Floats:
    above: Floats = counts * ((counts / fits) ** exponent - 1) / exponent
    return 2 * (above - (counts - fits)) / (exponent + 1)
