"""Polynomials whose coefficients have many digits, and their products.

Coefficients are `Decimal`s in arrays of objects, rounded as the caller's decimal context says.
"""

from dataclasses import dataclass
from decimal import MAX_EMAX, MAX_PREC, Context, Decimal, getcontext
from math import log
from typing import Any, NamedTuple

import numpy as np

_EXACT = Context(MAX_PREC, Emax=MAX_EMAX)


@dataclass(frozen=True, eq=False)
class Series:
    """The coefficients of the powers from `start` on. All others are taken as 0."""

    start: int
    terms: Any

    @classmethod
    def of_ratios(cls, start: int, first: Decimal, ratios: Any) -> "Series":
        """From the ratio of each coefficient to the one before."""
        return cls(start, np.multiply.accumulate(np.array([first, *ratios], dtype=object)))

    @property
    def stop(self) -> int:
        return self.start + len(self.terms)

    def on(self, start: int, stop: int) -> Any:
        """The coefficients of a range of powers."""
        terms = np.full(max(stop - start, 0), Decimal(0))
        low, high = max(start, self.start), min(stop, self.stop)
        if low < high:
            terms[low - start : high - start] = self.terms[low - self.start : high - self.start]
        return terms

    def alternating(self, positive: int) -> "Series":
        """With every other sign changed, but not that of this power."""
        terms = self.terms.copy()
        terms[(positive + 1 - self.start) % 2 :: 2] *= -1
        return Series(self.start, terms)


def log_of(value: Decimal) -> float:
    """Of a positive number that may be beyond the range of a float."""
    return value.adjusted() * log(10) + log(value.scaleb(-value.adjusted()))


def product(factors: list[Series]) -> Series:
    """Of series with no negative coefficient.

    Each coefficient of a factor or of a partial product is rounded, by at most 10 ** -precision of
    the largest one. Those that become 0 at either end are left out.
    """
    if not all(factor.terms.any() for factor in factors):
        return Series(0, np.zeros(0, dtype=object))
    parts = [_FixedPoint.of(factor) for factor in factors] or [_FixedPoint(0, ["1"], 0)]
    while len(parts) > 1:
        joined = [one.times(other) for one, other in zip(parts[::2], parts[1::2], strict=False)]
        parts = joined + parts[2 * len(joined) :]
    start, digits, exponent = parts[0]
    return Series(start, np.array([Decimal(f"0{term}e{exponent}") for term in digits]))


class _FixedPoint(NamedTuple):
    """A series whose coefficients are whole numbers, as text, times 10 ** exponent."""

    start: int
    digits: list[str]
    exponent: int

    @classmethod
    def of(cls, series: Series) -> "_FixedPoint":
        exponent = series.terms.max().adjusted() - getcontext().prec
        digits = [f"{term.scaleb(-exponent):.0f}" for term in series.terms]
        return cls(series.start, digits, exponent).shortened()

    def shortened(self) -> "_FixedPoint":
        """With no more digits than the precision needs, and no zeros at the ends. A 0 is ""."""
        digits = [term.lstrip("0") for term in self.digits]
        extra = max(max(map(len, digits)) - getcontext().prec - 1, 0)
        kept = [place for place, term in enumerate(digits) if len(term) > extra]
        digits = [term[: -extra or None] for term in digits[kept[0] : kept[-1] + 1]]
        return _FixedPoint(self.start + kept[0], digits, self.exponent + extra)

    def times(self, other: "_FixedPoint") -> "_FixedPoint":
        """Each side becomes one number, with room between its coefficients for their products.
        `decimal` multiplies long numbers exactly, in nearly linear time."""
        sides = self.digits, other.digits
        room = sum(max(map(len, side)) for side in sides) + len(str(len(self.digits)))
        packed = (Decimal("".join([term.zfill(room) for term in side])) for side in sides)
        size = room * (len(self.digits) + len(other.digits) - 1)
        whole = str(_EXACT.multiply(*packed)).zfill(size)
        digits = [whole[at : at + room] for at in range(0, size, room)]
        exponent = self.exponent + other.exponent
        return _FixedPoint(self.start + other.start, digits, exponent).shortened()
