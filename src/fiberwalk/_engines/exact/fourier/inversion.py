"""Sums the characteristic function over a grid, and bounds the error of the chances that result."""

from decimal import Decimal, localcontext
from functools import partial
from math import log2, pi
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fiberwalk._core.costs import fourier as costs
from fiberwalk._core.plan import Budget
from fiberwalk._core.run.control import Control
from fiberwalk._core.run.pool import Pool
from fiberwalk._engines.exact.fourier.grid import ROUNDOFF, SPLIT_ROUNDOFF, Grid
from fiberwalk._engines.exact.fourier.rows import PRECISE
from fiberwalk._engines.sampled.direct import vector_path
from fiberwalk._limits import OutOfReachError
from fiberwalk._native.exact.fourier import Search, Tables
from fiberwalk._types import Floats, Ints

# Roots of unity and chances are prepared as whole multiples of 2^-_BITS.
_BITS = 128
_TWO_PI = 0x6487ED5110B4611A62633145C06E0E689
# The bounds are themselves found in doubles, with a relative error far below this allowance.
_SAFETY = 1.02
# Keeps the lists of outer points and their totals to about 200 MB.
_MOST_OUTER_POINTS = 2**21 + 1
# Random descents for the estimate of the cost, and the most cells that they may visit between them.
# Both are round figures that keep the descents to a small part of the set-up.
_PROBES, _PROBED_CELLS = 1024, 100_000


class Totals(NamedTuple):
    """What the kernel finds at each outer point. It matches the kernel's struct."""

    re: Floats
    im: Floats
    re_lost: Floats
    im_lost: Floats
    dropped: Floats
    plain: Floats
    split: Floats
    split_points: Floats


class Chances(NamedTuple):
    """The chance that the fixed sums are at their values and S is at `first`, `first` + 1, ..."""

    first: int
    # Lower bounds. No chance exceeds its bound by more than `each`, and that also bounds the
    # chance of all the values that are not listed.
    lower: Floats
    each: float


class Inversion:
    """Looks over a grid, so as to state the cost of summing it."""

    def __init__(self, grid: Grid, control: Control) -> None:
        self._grid, self._control, self._tables = grid, control, _tables(grid)
        self._tables.set_limits(grid.limits())
        self._probes = min(max(_PROBED_CELLS // grid.rows.counts.size, 64), _PROBES)
        self._surveyed = self._survey(self._probes)
        self.cost = self._probe()

    def _probe(self) -> float:
        """Returns the cost, and lowers the thresholds if they would drop too much.

        The normal approximation knows nothing of further peaks, which sparse tables and scores with
        gaps have many of. Random descents find their cost, and what is dropped beside them.
        """
        grid, rng = self._grid, np.random.default_rng(0)
        if self._surveyed is None:
            sizes, count = grid.sizes[: grid.rows.outer], grid.outer_points
            sample = rng.integers(sizes, size=(self._probes, len(sizes)))
        else:
            count = len(self._surveyed[0])
            places = np.linspace(0, count, self._probes // 2 if count else 0, endpoint=False)
            sample = self._surveyed[0][places.astype(np.int64)]
        self._tables.set_limits(grid.limits())
        found = np.array(self._search().probe(sample)) * count / max(len(sample), 1)
        nodes, terms, dropped = found.tolist()
        self._tables.set_limits(grid.limits(max(2 * dropped / grid.allowed_drop, 1)))
        return grid.cost(min(count, nodes + self._probes), nodes, terms)

    def _search(self) -> Search:
        return Search(self._tables, vector_path(), self._control.stop)

    def _survey(self, room: int) -> tuple[Ints, float] | None:
        """The outer points that matter and a bound on the rest, unless they are too many."""
        points = np.empty((room, self._grid.rows.outer), dtype=np.int64)
        cost = self._grid.cost(min(room, self._grid.outer_points))
        count, dropped = self._control.call(cost, self._search().survey, points)
        return (points[:count], dropped) if count <= room else None

    def run(self, pool: Pool, budget: Budget) -> Chances:
        """Pays for the sum, or raises OutOfReachError."""
        if self._surveyed is None:
            # Descents from random points miss peaks that are a tiny share of the outer points.
            budget.check(self.cost)
            each = costs.outer_point(self._grid.rows.counts.size)
            room = int(min(self._grid.outer_points, _MOST_OUTER_POINTS, budget.left / each))
            self._surveyed = self._survey(room)
            if self._surveyed is None:
                budget.charge(room * each)
                raise OutOfReachError("its characteristic function has too many peaks")
            self.cost = self._probe()
        budget.spend(self.cost)
        points, dropped = self._surveyed
        # The tables are shared, so the parts stay on threads even with an executor.
        return _chances(self._grid, points[:, 0], self._totals(points, Pool(pool.workers)), dropped)

    def _totals(self, points: Ints, pool: Pool) -> Totals:
        """Each outer point is summed on its own, so the result does not depend on the threads."""
        totals = np.empty((len(points), len(Totals._fields)))
        parts = max(min(pool.parts(self.cost), len(points)), 1)
        cuts = [len(points) * k // parts for k in range(parts + 1)]

        def run(part: slice) -> None:
            self._control.call(self.cost, self._search().run, points[part], totals[part])

        tasks = [partial(run, slice(*cuts[k : k + 2])) for k in range(parts)]
        pool.run(tasks, self.cost, self._control, [1] * parts)
        return Totals(*totals.T)


def _chances(grid: Grid, frequency: Ints, totals: Totals, surveyed: float) -> Chances:
    """From the totals at outer points with these places on the score's axis."""
    size = int(grid.sizes[0])
    # The function at -t is the conjugate of that at t, so most points stand for two.
    copies = np.where(2 * frequency % size == 0, 1.0, 2.0)
    terms = copies * ((totals.re + totals.re_lost) + 1j * (totals.im + totals.im_lost))
    chances = np.fft.fft(_by_frequency(terms, frequency, size)).real / grid.points

    rounding = (
        grid.plain_rounding * totals.plain
        + grid.split_rounding * totals.split
        + SPLIT_ROUNDOFF * (grid.rows.items + 4) * totals.split_points
    )
    summing = ROUNDOFF * (8 * log2(size) + 2 * log2(len(terms) + 1) + 8) * np.abs(terms).sum()
    error = 2 * surveyed + copies @ (totals.dropped + rounding) + summing
    error, aliasing = _SAFETY * float(error) / grid.points, _SAFETY * grid.aliasing
    lower = np.maximum(np.roll(chances, -grid.first) - (error + aliasing), 0)
    return Chances(grid.first, lower, 2 * error + aliasing)


def _by_frequency(terms: NDArray[Any], frequency: Ints, size: int) -> NDArray[Any]:
    """Adds the terms of each frequency by pairs, so that rounding grows only with log(count)."""
    order = np.argsort(frequency, kind="stable")
    terms, frequency = terms[order], frequency[order]
    rank = np.arange(len(terms)) - frequency.searchsorted(frequency)
    while rank.any():
        (starts,) = np.nonzero(rank % 2 == 0)
        terms, frequency, rank = (
            np.add.reduceat(terms, starts),
            frequency[starts],
            rank[starts] // 2,
        )
    spectrum = np.zeros(size, dtype=complex)
    spectrum[frequency] = terms
    return spectrum


def _tables(grid: Grid) -> Tables:
    rows, sizes = grid.rows, grid.sizes.tolist()
    weights = rows.weights[..., : rows.outer]
    with localcontext(PRECISE):
        one = Decimal(2**_BITS)
        split = np.array([[_split(int(p * one)) for p in row] for row in grid.tilted.precise[0]])
    chances = split.sum(axis=2)

    # With the columns up to k placed, a row that has the chance q in those and the partial sum A
    # has |z|² <= |A|² / q + 1 - q. The floor on q is for rows that have no cell there.
    share, placed = rows.totals / rows.items, chances.cumsum(axis=1) + 1e-30
    shares = share[:, None] / placed
    middles = (shares * chances**2).sum(axis=0) + share @ (1 - placed)
    shares[:, 0] = share  # The first column has no angle. Its place serves the outer axes.

    # How fast sqrt(1 - G) can change with each outer angle, whatever the columns' angles are.
    pairs = np.einsum("i,ij,ik->ijk", share, chances, chances)[..., None]
    gaps = weights[:, :, None] - weights[:, None]
    gaps = gaps - (pairs * gaps).sum(axis=0) / (pairs.sum(axis=0) + 1e-300)
    speeds = np.sqrt((pairs * gaps**2).sum(axis=(0, 1, 2)) / 2)
    return Tables(
        sizes=grid.sizes,
        phases=np.array(
            [-b % size for b, size in zip(rows.observed, sizes, strict=True)], np.int64
        ),
        weights=np.ascontiguousarray((weights % grid.sizes[: rows.outer]).transpose(1, 0, 2)),
        chances=np.ascontiguousarray(np.transpose(split, (1, 0, 2))),
        doublings=[_doublings(size) for size in sizes],
        chain=rows.chain,
        shares=np.ascontiguousarray(shares.T),
        middles=middles,
        speeds=speeds * 2 * pi / grid.sizes[: rows.outer],
        power=grid.power,
    )


def _doublings(size: int) -> Floats:
    """exp(2πi k / size) for k = 1, 2, 4, ..., as split numbers."""
    # Taylor's series, at an angle small enough to need few terms.
    halvings = 8
    angle, term, order = (_TWO_PI // size) >> halvings, 1 << _BITS, 0
    parts = [0, 0, 0, 0]
    while term:
        parts[order % 4] += term
        order += 1
        term = (term * angle >> _BITS) // order
    re, im, roots = parts[0] - parts[2], parts[1] - parts[3], []
    for step in range(-halvings, size.bit_length()):
        if step >= 0:
            (re_high, re_low), (im_high, im_low) = _split(re), _split(im)
            roots.append((re_high, im_high, re_low, im_low))
        re, im = (re * re - im * im) >> _BITS, (2 * re * im) >> _BITS
    return np.array(roots)


def _split(whole: int) -> tuple[float, float]:
    """The nearest multiple of 2^-26, and the rest."""
    shift = _BITS - 26
    high = (whole + (1 << (shift - 1))) >> shift
    return high * 2.0**-26, (whole - (high << shift)) * 2.0**-_BITS
