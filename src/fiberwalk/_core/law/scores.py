"""Scores in the units that the law is held in: the smallest whole numbers, where there are any.

Adding a constant to a row or a column of scores adds a constant to S, and the score of a cell that
is empty in every table adds nothing. So both are taken out, and what is left is divided by its
greatest common measure. Fractions and midranks then cost what whole numbers do, and their ties are
exact. Scores with no common measure, such as logarithms, have ties within a tolerance.

A float such as 50000000.1 is only near the number that was meant, and the error stays behind when
the constant is taken out. Where that leaves the ties of S in doubt, the scores are refused.
"""

from dataclasses import dataclass
from math import lcm
from typing import NamedTuple

import numpy as np

from fiberwalk._core.statistics.base import EPSILON
from fiberwalk._types import Floats, Mask

# All these are round figures, and not tuned.
# The most steps of a common measure that are looked for in the largest score.
_MOST_STEPS = 10**7
# Scores are read as decimals with up to so many places. Their digits must leave a float some bits
# to spare, or it would fit by chance: three bits for whole numbers, and seven for others.
_MOST_PLACES, _LARGEST_WHOLE, _LARGEST_DECIMAL = 12, 2.0**50, 2.0**46
# Fractions are not trusted if any scores would have had more than this chance of fitting them.
_CHANCE_FIT = 1e-3
# The most that rounding may be of the scores' range, and the least that their finest differences
# may be; and the most that rounding may be of those. They keep the tolerance far below the
# distances between values of S.
_NEGLIGIBLE, _OF_FINEST = 1e-9, 1e-7


class IndistinctScoresError(Exception):
    """Some differences between the scores are lost in rounding."""


@dataclass(frozen=True)
class Units:
    # The user's score that is 1 here.
    size: float
    # Values of S within this of each other are equal. It is 0 if the scores are whole.
    tolerance: float
    # The range of the scores.
    spread: float

    @property
    def whole(self) -> bool:
        return not self.tolerance


@dataclass(frozen=True, eq=False)
class Scores:
    values: Floats
    units: Units
    # If S is a constant plus `jump` times the sum of some cells, those cells.
    marks: Mask | None = None
    jump: float = 0.0


class _Numbers(NamedTuple):
    values: Floats
    # The user's score that is 1 here.
    size: float
    # How far rounding may have moved a value. It is 0 if they are whole numbers, and exact.
    noise: float


def in_units(
    given: Floats, live: Mask, total: int, lines: tuple[Floats, Floats] | None = None
) -> Scores | None:
    """For tables of so many items, all in the `live` cells. None if the margins alone fix S.

    `lines` are the scores of the rows and columns, if `given` is their rounded product.
    Raises IndistinctScoresError.
    """
    found = _measured(_read(given, live), live) if lines is None else _product(lines, live)
    if found is None:
        return None
    values, size, noise = found
    if size < 1e-300:
        raise IndistinctScoresError
    for pattern in () if noise else (given, _polished(values)):
        marks = pattern == pattern[live].max()
        on_live = _centred(marks.astype(float), live)[0]
        if on_live.any() and np.array_equal(on_live, values * _gcd(on_live)):
            # Empty cells keep their marks, which may be what makes a pattern one of the paper's.
            values = _centred(marks.astype(float), np.ones_like(live))[0]
            step = _gcd(values)
            units = Units(size * step / _gcd(on_live), 0.0, float(np.ptp(values)) / step)
            return Scores(values / step, units, marks, 1 / step)
    largest, spread = float(np.abs(values).max()), float(np.ptp(values))
    if not noise and largest * max(total, 1) < 2**52:
        return Scores(values, Units(size, 0.0, spread))
    # A table differs from the observed one in twice its total, at most.
    tolerance = 2 * max(total, 1) * (noise / largest + 4 * EPSILON)
    return Scores(values / largest, Units(size * largest, tolerance, spread / largest))


def _read(given: Floats, live: Mask) -> _Numbers:
    """The live scores: as whole numbers if they are short decimals, and otherwise as they are."""
    given = np.where(live, given, 0.0)
    magnitude = float(np.abs(given).max())
    for places in range(_MOST_PLACES + 1):
        if magnitude * 10**places >= (_LARGEST_DECIMAL if places else _LARGEST_WHOLE):
            break
        scaled = given * 10**places
        slack = np.minimum(2 * EPSILON * np.abs(scaled), 1 / 32)
        if (np.abs(scaled - np.rint(scaled)) <= slack).all():
            return _Numbers(np.rint(scaled), 10.0**-places, 0.0)
    noise, levels = 8 * EPSILON * magnitude, np.unique(given[live])
    # Scores as near as 0.1 + 0.2 and 0.3, or sin(π) and 0, were meant to be equal. Others were not.
    gaps = np.diff(levels)
    if ((gaps > _NEGLIGIBLE + 8 * EPSILON * np.abs(levels[1:])) & (gaps <= 4 * noise)).any():
        raise IndistinctScoresError
    return _Numbers(given, 1.0, noise)


def _product(lines: tuple[Floats, Floats], live: Mask) -> _Numbers | None:
    """Each side is centred first, since a product of large scores rounds their differences away."""
    sides = []
    for axis, scores in enumerate(lines):
        used = np.outer(live.any(axis=1 - axis), [True, True])
        side = _measured(_read(np.outer(scores, [0.0, 1.0]), used), used)
        if side is None:
            return None
        sides.append(side)
    rows, cols = sides
    values = np.outer(rows.values[:, 1], cols.values[:, 1])
    noise = rows.noise * np.abs(cols.values).max() + cols.noise * np.abs(rows.values).max()
    if (largest := np.abs(values).max()) >= _LARGEST_WHOLE:
        noise += 8 * EPSILON * largest
    return _measured(_Numbers(values, rows.size * cols.size, float(noise)), live)


def _measured(numbers: _Numbers, live: Mask) -> _Numbers | None:
    """Centres scores, and divides them by their common measure. None if nothing is left."""
    values, rounds = _centred(numbers.values, live)
    size, noise, largest = numbers.size, numbers.noise * rounds, float(np.abs(values).max())
    if largest <= noise:
        if largest and noise * size > _NEGLIGIBLE:
            raise IndistinctScoresError
        return None
    gaps, blur = np.diff(np.unique(values)) / largest, noise / largest
    gaps = gaps[gaps > 2 * blur]
    # Of n scattered numbers, the nearest two are about 1 / n² apart by chance, and that is no harm.
    finest = float(gaps.min()) * (len(gaps) + 1) ** 2 if len(gaps) else 0.0
    if finest < _NEGLIGIBLE:
        raise IndistinctScoresError
    if not noise:
        step = _gcd(values)
        return _Numbers(values / step, size * step, 0.0)
    is_sharp = blur < min(_NEGLIGIBLE, _OF_FINEST * finest)
    steps = _steps(np.unique(np.abs(values)) / largest, blur)
    if steps and (is_sharp or steps**2 * blur < _CHANCE_FIT):
        return _Numbers(np.rint(values / largest * steps), size * largest / steps, 0.0)
    if not is_sharp:
        raise IndistinctScoresError
    return _Numbers(values, size, noise)


def _centred(scores: Floats, live: Mask) -> tuple[Floats, int]:
    """Takes a constant from each row and column, so that a spanning forest of the live cells is 0.

    If all are live, that is the first row and the first column. Cells that are not live become 0.
    Also gives the forest's depth, by which the rounding of the scores may have been multiplied.
    """
    if live.all():
        return (scores - scores[:1]) - (scores[:, :1] - scores[0, 0]), 1
    scores, depth = np.where(live, scores, 0.0), 1
    rows_left, cols_left = np.array(live.any(axis=1)), np.array(live.any(axis=0))
    while rows_left.any():
        rows, rounds = np.flatnonzero(rows_left)[:1], 0
        while len(rows):
            rows_left[rows] = False
            cols = np.flatnonzero(cols_left & live[rows].any(axis=0))
            if not len(cols):
                break
            cols_left[cols], rounds = False, rounds + 1
            scores[:, cols] -= scores[rows[live[rows][:, cols].argmax(axis=0)], cols]
            rows = np.flatnonzero(rows_left & live[:, cols].any(axis=1))
            scores[rows] -= scores[rows, cols[live[rows][:, cols].argmax(axis=1)]][:, None]
        depth = max(depth, rounds)
    return np.where(live, scores, 0.0), depth


def _polished(values: Floats) -> Floats:
    """One sweep of median polish, which finds a mask again after its lines were shifted."""
    rows, cols = values.shape
    values = values - np.sort(values, axis=1)[:, (cols - 1) // 2, None]
    return values - np.sort(values, axis=0)[(rows - 1) // 2]


def _gcd(whole: Floats) -> int:
    return int(np.gcd.reduce(whole.astype(np.int64), axis=None))


def _steps(shares: Floats, noise: float) -> int | None:
    """The least common denominator of numbers up to 1, if they have one."""
    from fractions import Fraction

    steps = 1
    while True:
        misfits = shares[np.abs(shares * steps - np.rint(shares * steps)) > 2 * noise * steps]
        if not len(misfits):
            return steps
        share, most = float(misfits[0]), 10
        # The simplest fraction that fits is the one that was meant, and may not be the nearest.
        while abs((near := Fraction(share).limit_denominator(most)) - share) > 2 * noise:
            most *= 10
            if most > _MOST_STEPS:
                return None
        finer = lcm(steps, near.denominator)
        if not steps < finer <= _MOST_STEPS:
            return None
        steps = finer
