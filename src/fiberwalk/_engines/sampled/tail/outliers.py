"""A rough formula for the part of a tail that is due to outliers: counts far above a small fit.

Under a statistic that divides by the fit, such a count's term grows faster than its negative log
probability. So far enough out, the tail is mostly ordinary tables with an outlier or two. On a
large table, the many other cells raise the statistic more easily until late in either schedule, and
a walk builds an outlier too slowly to make up for that. Both schedules then come out low alike.

The formula takes the outliers as a Poisson process, and the other cells from the plain sample.
"""

import numpy as np

from fiberwalk._engines.sampled.moves.items import on_whole_table
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._native.core.scorers import Term
from fiberwalk._types import Floats, Ints

# The statistics that divide by the fit, and their exponents as power divergences.
_EXPONENTS = {Term.PEARSON: 1.0, Term.CRESSIE_READ: 2 / 3}
# The next four are round figures, which bound the formula's time. Outliers are looked for in cells
# with at most this fit, and up to this count.
_MOST_FIT, _MOST_COUNT = 10, 256
# So many cells stand for all, and the half of them with the smallest fits only for themselves.
_CELLS = 512
# The way from the sample's least value to the observed one is cut into so many steps.
_STEPS = 256
# The counts that raise the statistic most are outliers, as far as this share of tables has one.
# They are then too rare to count twice, by being in the plain sample too. It is not tuned.
_RARE = 1e-3


def log_outlier_chance(fiber: Fiber, term: Term | None, sample: Floats, threshold: float) -> float:
    """Of a table with outliers whose statistic reaches `threshold`. `sample` holds the statistics
    of tables of the null law."""
    if term not in _EXPONENTS or threshold <= sample.min():
        return -np.inf
    outliers = _outliers(fiber, _EXPONENTS[term], float(sample.mean()))
    gains, log_chances = _summed(*outliers, (threshold - sample.min()) / _STEPS)
    shares = 1 - np.searchsorted(np.sort(sample), threshold - gains) / len(sample)
    return float(np.logaddexp.reduce(log_chances[shares > 0] + np.log(shares[shares > 0])))


def _summed(gains: Floats, log_rates: Floats, step: float) -> tuple[Floats, Floats]:
    """Positive sums of a table's gains, and their log chances, by Panjer's recursion."""
    rates = np.full(_STEPS + 1, -np.inf)
    np.logaddexp.at(rates, np.rint(np.clip(gains / step, 0, _STEPS)).astype(np.int64), log_rates)
    law, weighted = np.zeros(2 * _STEPS), rates[1:] + np.log(np.arange(1, _STEPS + 1))
    for total in range(1, len(law)):
        before = law[:total][::-1][:_STEPS]
        law[total] = np.logaddexp.reduce(weighted[: len(before)] + before) - np.log(total)
    return step * np.arange(1.0, len(law)), law[1:]


def _outliers(fiber: Fiber, exponent: float, mean: float) -> tuple[Floats, Floats]:
    """For each outlier, what it adds to the statistic, and the log of how many a table has."""
    from scipy.special import gammaln

    fits = fiber.expected * on_whole_table(fiber).fit.free
    cells, weights = _small_cells(fits.ravel())
    rows, cols = np.divmod(cells, fits.shape[1])
    levels = fiber.design.cell_levels().ravel()
    # The sums that an outlier draws on. Under independence its level is the whole table.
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
