"""The result of `effect_test` and `trend_test`."""

from dataclasses import dataclass, field
from math import exp, floor, inf, isfinite, isnan, log10, nan
from typing import Any

import numpy as np

from fiberwalk._core.law.inference import Question, central_pvalues, solve_tilts
from fiberwalk._core.law.law import Law
from fiberwalk._data.strata import Strata
from fiberwalk._data.table import Table
from fiberwalk._model.base import Model
from fiberwalk._questions import report as plain
from fiberwalk._types import Floats

_SCALARS = (
    "effect_name statistic estimate interval ratio_name ratio ratio_interval confidence_level "
    "alternative two_sided pvalue pvalue_bound mid_pvalue stderr estimate_stderr interval_stderr "
    "method moves n_samples chains burn_in thin warnings scores log10_pvalue proved_bound"
)
_CURVE_POINTS = 201


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EffectResult:
    """The test, estimate and interval of one effect. `effect_test` and `trend_test` make it.

    Attributes
    ----------
    statistic : float
        The sum of scores × counts.
    estimate : float
        The conditional maximum likelihood estimate, on the log scale. It is infinite if the
        statistic is at an end of its range, and NaN if the sums allow it only one value.
    interval : (float, float)
        The effects that a central test does not reject, on the same scale. It covers the true
        effect with a chance of `confidence_level` or more.
    ratio, ratio_interval, ratio_name : float, (float, float), str
        Their exponentials, which are an "odds ratio" or a "multiplier" of the expected counts.
    pvalue, mid_pvalue : float
        For the hypothesis that the effect is 0. The mid-p-value counts ties as a half.
    log10_pvalue : float
        It stays right where `pvalue` stops at 1e-300. It is NaN if the p-value was shown to be
        below that, but summing so far into the tail was out of reach.
    pvalue_bound : float or None
        Set when `pvalue` is only an upper bound, which this then equals: 1e-300, or a proved bound.
    proved_bound : bool
        True if the null hypothesis is too far from the estimate to sample the way there. `pvalue`,
        `pvalue_bound`, `stderr` and `log10_pvalue` then all give a proved upper bound.
    stderr, estimate_stderr, interval_stderr : float, float, (float, float)
        The Monte Carlo errors of the p-value, the estimate and the interval's ends, which are 0
        if the law was summed. `stderr / pvalue` stays the relative error where `pvalue` stops.
    alternative, two_sided, confidence_level
        As they were given.
    method : str
        The one that was used. An "exact" sum has a proved bound on its error.
    moves, n_samples, chains, burn_in, thin
        As in `Result`. Chains run at several values of the effect, and these are the slowest's.
    effect_name : str
    scores : ndarray or DataFrame
        The score of each cell.
    warnings : tuple of str
    table : Table or Strata
    model : Model
    """

    statistic: float
    estimate: float
    interval: tuple[float, float]
    ratio_name: str
    pvalue: float
    mid_pvalue: float
    pvalue_bound: float | None
    log10_pvalue: float = nan
    proved_bound: bool = False
    stderr: float = 0.0
    estimate_stderr: float = 0.0
    interval_stderr: tuple[float, float] = (0.0, 0.0)
    alternative: str
    two_sided: str
    confidence_level: float
    method: str
    moves: str | None = None
    n_samples: int = 0
    chains: int = 0
    burn_in: int = 0
    thin: int = 0
    effect_name: str
    scores: Any
    warnings: tuple[str, ...] = ()
    table: Table | Strata
    model: Model
    # The law of the statistic less its observed value, in units of `_unit`.
    _law: Law = field(repr=False)
    _unit: float = field(repr=False)
    # Why a p-value of 1 is no evidence. It is among the table's notices too.
    _notice: str | None = field(default=None, repr=False)
    # For a trend, the scores of the rows and of the columns.
    _line_scores: tuple[Floats, Floats] | None = field(default=None, repr=False)

    @property
    def ratio(self) -> float:
        return _exp(self.estimate)

    @property
    def ratio_interval(self) -> tuple[float, float]:
        return _exp(self.interval[0]), _exp(self.interval[1])

    def pvalue_curve(self) -> tuple[Floats, Floats]:
        """Effects around the interval, and the p-value of each as a hypothesis.

        A two-sided p-value is central here, so the curve crosses 1 - `confidence_level` at the ends
        of the interval.

        Returns
        -------
        effects, pvalues : ndarray

        Examples
        --------
        >>> import fiberwalk as fw
        >>> result = fw.effect_test([[9, 3], [4, 10]])
        >>> effects, pvalues = result.pvalue_curve()
        >>> bool(effects[0] < result.interval[0] and pvalues[0] < 0.05)
        True
        """
        question = Question("two-sided", "central", max(self.confidence_level, 0.95))
        around = solve_tilts(self._law, question)
        ends = [end for end in (around.low, around.high) if isfinite(end)] or [-1.0, 1.0]
        if len(ends) == 1:  # The curve levels off on the other side, as the median passes.
            median = solve_tilts(self._law, Question("two-sided", "central", 1e-9))
            middle = median.low if isfinite(around.low) else median.high
            ends = sorted([ends[0], 2 * middle - ends[0]])
        margin = (ends[1] - ends[0]) / 4
        tilts = np.linspace(ends[0] - margin, ends[1] + margin, _CURVE_POINTS)
        return tilts / self._unit, central_pvalues(self._law, self.alternative, tilts)

    def plot(self, ax: Any = None) -> Any:
        """Draw the p-value against the effect, with the interval marked.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The default is that of a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Raises
        ------
        ImportError
            If Matplotlib is not installed.

        Examples
        --------
        >>> import fiberwalk as fw
        >>> from matplotlib.figure import Figure
        >>> result = fw.effect_test([[9, 3], [4, 10]])
        >>> ax = result.plot(Figure().subplots())
        """
        from fiberwalk._plot.effect import plot_effect

        return plot_effect(self, ax)

    def to_dict(self) -> dict[str, Any]:
        """Plain values that are valid JSON. NaN and infinities become None.

        So that an infinite estimate keeps its sign, "infinite" is 1 or -1 for one, and otherwise 0.

        Returns
        -------
        dict

        Examples
        --------
        >>> import fiberwalk as fw
        >>> fw.effect_test([[9, 0], [3, 7]]).to_dict()["infinite"]
        1
        """
        infinite = (self.estimate == inf) - (self.estimate == -inf)
        return plain.plain(
            {"model": self.model.name}
            | {name: getattr(self, name) for name in _SCALARS.split()}
            | {"infinite": infinite}
            | plain.table_fields(self.table)
        )

    def _lines(self) -> list[tuple[str, str]]:
        level = f"{100 * self.confidence_level:.10g}% interval"
        sides = {"two-sided": f"two-sided, {self.two_sided}"}.get(self.alternative)
        width = min((abs(end - self.estimate) for end in self.interval), key=_or_infinite)

        def span(middle: float, ends: tuple[float, float], scale: float) -> str:
            low, high = (_figure(end, width / scale) for end in ends)
            return f"{_figure(middle, width / scale)} ({level} {low} to {high})"

        lines = [
            ("table", plain.describe(self.table)),
            ("model", self.model.name),
            ("statistic", f"{self.statistic:,.12g}"),
        ]
        if isnan(self.estimate) and self.interval == (-inf, inf):
            lines.append(("estimate", "none: the sums allow the statistic only one value"))
        else:
            size = abs(self.estimate) if 0 < abs(self.estimate) < inf else 1.0
            lines += [
                ("estimate", span(self.estimate, self.interval, size)),
                (self.ratio_name, span(self.ratio, self.ratio_interval, 1.0)),
            ]
            if self.ratio_name == "odds ratio":
                lines += plain.odds_lines(self.table, self._line_scores)
        sides = sides or f"one-sided, {self.alternative}"
        figures, bound = (
            (self.pvalue, self.log10_pvalue, self.stderr),
            plain.PROVED if self.proved_bound else None,
        )
        lines += [
            ("p-value", plain.pvalue_text(*figures, sides, bound=bound)),
            *self._method_lines(),
        ]
        lines += [("notice", self._notice)] if self._notice else []
        return lines + [("warning", text) for text in self.warnings]

    def _method_lines(self) -> list[tuple[str, str]]:
        if not self.n_samples:
            return [("method", self.method)]
        low, high = self.interval_stderr
        errors = (
            f"{self.estimate_stderr:.2g} for the estimate, {low:.2g} and {high:.2g} for its ends"
        )
        if not self.chains:
            how = [("method", f"{self.method}: {self.n_samples:,} independent draws")]
        else:
            run = f"{self.n_samples:,} tables, burn-in {self.burn_in:,}, thin {self.thin:,}"
            how = [("method", f"{self.method}: {run}"), ("moves", str(self.moves))]
        return [("Monte Carlo error", errors), *how]

    def _title(self) -> str:
        common = "a common" if isinstance(self.table, Strata) else "one"
        return f"Conditional test of {common} effect: {self.effect_name}"

    def __repr__(self) -> str:
        return plain.text_report(self._lines(), self._title())

    def _repr_html_(self) -> str:
        return plain.html_report(self._lines(), self._title())


def _exp(value: float) -> float:
    return inf if value > 709 else exp(value)


def _or_infinite(value: float) -> float:
    return inf if isnan(value) else value


def _figure(value: float, precision: float) -> str:
    """With four digits, or enough to show a relative difference of `precision`."""
    digits = 2 - floor(log10(precision)) if 0 < precision < inf else 4
    return f"{value:.{min(max(digits, 4), 12)}g}"
