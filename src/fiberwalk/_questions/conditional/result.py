"""The results of tests."""

from dataclasses import dataclass, field
from math import exp, isnan, log, log10, nan
from typing import Any, Self

import numpy as np

from fiberwalk._arguments import one_of, proportion
from fiberwalk._core.statistics.cell_sums import CELL_STATISTICS
from fiberwalk._data.strata import Strata
from fiberwalk._data.table import Table
from fiberwalk._lazy import Lazy
from fiberwalk._limits import SMALLEST_PVALUE
from fiberwalk._model.base import Model
from fiberwalk._questions import report as plain
from fiberwalk._types import Floats

_SCALARS = (
    "statistic_name statistic dof pvalue log10_pvalue pvalue_bound proved_bound stderr "
    "mid_pvalue asymptotic_pvalue method moves n_samples ess rhat acceptance_rate chains "
    "burn_in thin warnings advice"
)


class MixingWarning(UserWarning):
    """The chains may not have mixed, so the p-value and its error may be wrong. Or the tail
    estimator's repeats disagree, so there is no estimate."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The result of a conditional test. `conditional_test` makes it.

    Attributes
    ----------
    statistic, statistic_name : float, str
    pvalue : float
        If sampled, (k + 1) / (n_samples + 1) for k tables at least as extreme, unless `method` is
        "tail". Never 0.
    log10_pvalue : float
        It stays right where `pvalue` stops at 1e-300. It is NaN if the p-value was shown
        to be below that, but summing so far into the tail was out of reach.
    pvalue_bound : float or None
        Set when the p-value is too small to resolve, and then the figure to report: a proved
        bound; the 95% upper bound if no sampled table was as extreme (with default options, if too
        few were); or 1e-300 for a p-value that is known to be below that.
    proved_bound : bool
        True if a number would have been too costly, so that `pvalue`, `pvalue_bound`, `stderr` and
        `log10_pvalue` all give a proved upper bound on the p-value. `method` is then "bound".
    stderr : float
        The Monte Carlo error of `pvalue`, allowing for autocorrelation. It is 0 if the p-value is
        exact, and NaN if the chains never moved. `stderr / pvalue` stays the relative error
        where `pvalue` stops at 1e-300.
    mid_pvalue : float
        With ties counted as a half.
    dof, asymptotic_pvalue : int, float
        The chi-square approximation. For "probability" it is that of the deviance, and for a
        function or a scan there is none (NaN).
    expected_freq : ndarray or DataFrame
        The fit of `model`. For strata it is an array of shape (K, R, C).
    method : str
        The one that was used. If it is "tail", then `n_samples`, `null_distribution` and the
        figures on chains describe the plain sample that was drawn first.
    moves : str or None
        Which moves a chain took, and whether they are a Markov basis.
    n_samples, chains, burn_in, thin : int
        Kept tables in all; and without a chain, 0 for the other three.
    ess, rhat : float
        Effective sample size and split R-hat of the statistic. Independent draws have `n_samples`
        and 1, and an exact p-value has infinity and 1.
    acceptance_rate : float
        The share of a chain's steps that changed the table.
    null_distribution : ndarray
        Equally likely values of the statistic: the first million at most, chain after chain. For an
        exact p-value, 10,000 evenly spaced quantiles, which are meant for plots. They may be worked
        out only when first read, and come from a sample with a fixed seed if the tables are many.
    tail_curve : ndarray, shape (points, 2)
        For the tail estimator, a few values between the plain sample and the observed one, each
        with log10 of the chance of reaching it. They are rough, are meant for plots, and may be
        worked out only when first read.
    warnings : tuple of str
    advice : str or None
        How to ask for a number, where default options left a bound.
    table : Table or Strata
    model, against : Model
    """

    statistic: float
    statistic_name: str
    pvalue: float
    stderr: float
    mid_pvalue: Lazy[float] = Lazy()  # noqa: RUF009
    dof: int
    asymptotic_pvalue: Lazy[float] = Lazy()  # noqa: RUF009
    expected_freq: Any
    method: str
    moves: str | None
    n_samples: int
    chains: int
    burn_in: int
    thin: int
    ess: float
    rhat: float
    acceptance_rate: float
    null_distribution: Lazy[Floats] = Lazy()  # noqa: RUF009
    tail_curve: Floats
    warnings: tuple[str, ...]
    table: Table | Strata
    model: Model
    against: Model | None
    # How many sampled tables were at least as extreme, and how many independent tables all of them
    # are worth for that count.
    _reached: int = field(repr=False)
    _tail_ess: float = field(repr=False)
    # The natural log of a p-value that is too small for `pvalue`, where that is known.
    _log_pvalue: float = field(default=nan, repr=False)
    advice: str | None = None
    # The tail estimator's repeats, and whether too few tables were as extreme to report a number.
    _repeats: float = field(default=0, repr=False)
    _unresolved: bool = field(default=False, repr=False)
    # Why a p-value of 1 is no evidence. It is among the table's notices too.
    _notice: str | None = field(default=None, repr=False)

    @classmethod
    def _of(cls, fields: dict[str, Any], **more: Any) -> Self:
        """Setting so many frozen fields one by one would take a fifth of a small test's time."""
        result = object.__new__(cls)
        vars(result).update(fields, **more)
        return result

    @property
    def log10_pvalue(self) -> float:
        if self.pvalue <= SMALLEST_PVALUE:
            return self._log_pvalue / log(10)
        return log10(self.pvalue)

    @property
    def proved_bound(self) -> bool:
        return self.method == "bound"

    @property
    def pvalue_bound(self) -> float | None:
        if self.proved_bound:
            return self.pvalue
        if not self.n_samples or self._repeats:
            return SMALLEST_PVALUE if self.pvalue <= SMALLEST_PVALUE else None
        resolved = self._reached and not self._unresolved
        return None if resolved else self.confidence_interval(0.9)[1]

    @property
    def traces(self) -> tuple[Floats, ...]:
        """`null_distribution` cut into its chains."""
        return tuple(np.array_split(self.null_distribution, max(self.chains, 1)))

    def confidence_interval(self, confidence_level: float = 0.95) -> tuple[float, float]:
        """An interval for the exact p-value: Clopper and Pearson's, on the effective samples.

        For the tail estimator it is Student's, on the log scale, from the independent repeats.

        Parameters
        ----------
        confidence_level : float

        Returns
        -------
        (float, float)

        Raises
        ------
        ValueError
            If `confidence_level` is not strictly between 0 and 1.

        Examples
        --------
        >>> import fiberwalk as fw
        >>> result = fw.conditional_test([[3, 6], [2, 19]], n_samples=10_000, rng=1)
        >>> low, high = result.confidence_interval(0.9999)
        >>> low < 0.28603 < high
        True
        """
        from scipy.special import betaincinv, stdtrit

        tail = (1 - proportion("confidence_level", confidence_level)) / 2
        if not self.n_samples:
            return (0.0 if self.pvalue_bound else self.pvalue), self.pvalue
        if self._repeats:
            reach = float(stdtrit(self._repeats - 1, 1 - tail)) * self.stderr / self.pvalue
            ends = (exp(min(self.log10_pvalue * log(10) + side * reach, 0)) for side in (-1, 1))
            low, high = ends
            return low * (low > SMALLEST_PVALUE), max(high, SMALLEST_PVALUE)
        hits = self._tail_ess * (self._reached / self.n_samples)
        misses = self._tail_ess - hits
        low = betaincinv(hits, misses + 1, tail) if hits > 0 else 0.0
        high = betaincinv(hits + 1, misses, 1 - tail) if misses > 0 else 1.0
        return float(low), float(high)

    def plot(self, kind: str = "null", ax: Any = None) -> Any:
        """Draw the result.

        Parameters
        ----------
        kind : {"null", "tail", "residuals", "trace"}
            The null distribution, with the chi-square curve and the observed value; the chance of
            reaching each value, on a log scale; a heat map with the subtables outlined; or the
            chains.
        ax : matplotlib.axes.Axes, optional
            The default is that of a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Raises
        ------
        ValueError
            If `kind` is unknown, or this result has nothing of that kind to show.
        ImportError
            If Matplotlib is not installed.

        Examples
        --------
        >>> import fiberwalk as fw
        >>> from matplotlib.figure import Figure
        >>> result = fw.conditional_test([[3, 6], [2, 19]])
        >>> result.plot("residuals", Figure().subplots()).get_title()
        'Residuals from the independence model'
        """
        from fiberwalk._plot import plot_result

        return plot_result(self, one_of("kind", kind, ("null", "tail", "residuals", "trace")), ax)

    def to_dict(self) -> dict[str, Any]:
        """Plain values that are valid JSON: all but the null distribution and the counts.

        NaN and infinities become None.

        Returns
        -------
        dict

        Examples
        --------
        >>> import fiberwalk as fw
        >>> round(fw.conditional_test([[3, 6], [2, 19]]).to_dict()["pvalue"], 5)
        0.28603
        """
        return plain.plain(
            {"model": self.model.name, "against": self.against and self.against.name}
            | {name: getattr(self, name) for name in _SCALARS.split()}
            | {"confidence_interval": self.confidence_interval()}
            | {"expected_freq": self.expected_freq}
            | plain.table_fields(self.table)
        )

    def _title(self) -> str:
        against = f" against {self.against.name}" if self.against else ""
        return f"Conditional test of the {self.model.name} model{against}"

    def _lines(self) -> list[tuple[str, str]]:
        definition = CELL_STATISTICS.get(self.statistic_name)
        name = definition.title if definition else self.statistic_name
        statistic = f"{name} = {plain.number(self.statistic)}"
        lines = [("table", plain.describe(self.table))]
        if isnan(self.asymptotic_pvalue):
            lines += [("statistic", statistic), ("p-value", self._pvalue_text())]
        else:
            small = self.asymptotic_pvalue < SMALLEST_PVALUE
            lines += [
                ("statistic", f"{statistic} on {plain.degrees(self.dof)}"),
                ("p-value", self._pvalue_text()),
                ("chi-square", "p < 1e-300" if small else f"p = {self.asymptotic_pvalue:.4g}"),
            ]
        if self._repeats:
            sampled = f"after a plain sample of {self.n_samples:,} tables"
            lines.append(("method", f"tail: independent repeats, {sampled}"))
        elif self.chains:
            lines += [
                (
                    "method",
                    f"{self.method}: {self.n_samples:,} tables from {self.chains} "
                    f"chain{'s' * (self.chains > 1)}, burn-in {self.burn_in:,}, thin {self.thin:,}",
                ),
                ("moves", str(self.moves)),
                (
                    "mixing",
                    f"{self.ess:,.0f} effective samples, R-hat {self.rhat:.3f}, "
                    f"{self.acceptance_rate:.0%} of steps moved",
                ),
            ]
        elif self.proved_bound:
            lines.append(("method", "bound: Chernoff's inequality, with no sampling"))
        else:
            drawn = f": {self.n_samples:,} independent tables" if self.n_samples else ""
            lines.append(("method", self.method + drawn))
        lines += [("notice", self._notice)] if self._notice else []
        lines += [("advice", self.advice)] if self.advice else []
        return lines + [("warning", text) for text in self.warnings]

    def _pvalue_text(self) -> str:
        bound = self.pvalue_bound
        if self.n_samples and not self._repeats and bound is not None:
            few = {0: "no sampled table was", 1: "only 1 sampled table was"}.get(
                self._reached, f"only {self._reached:,} sampled tables were"
            )
            kind = f"95% bound; {few} as extreme"
            return plain.pvalue_text(bound, log10(bound), self.stderr, bound=kind)
        proved = plain.PROVED if self.proved_bound else None
        return plain.pvalue_text(self.pvalue, self.log10_pvalue, self.stderr, bound=proved)

    def __repr__(self) -> str:
        return plain.text_report(self._lines(), self._title())

    def _repr_html_(self) -> str:
        return plain.html_report(self._lines(), self._title())


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ScanResult(Result):
    """The result of `scan_change_point`. It has all that a `Result` has, and:

    Attributes
    ----------
    corner : (int, int)
        How many rows and columns the best rectangle has, as `ChangePoint` takes them.
    surface : ndarray or DataFrame, shape (R - 1, C - 1)
        Pearson's statistic for the split after each row and column; 0 where a side is empty.
    """

    corner: tuple[int, int]
    surface: Any

    def plot(self, kind: str = "surface", ax: Any = None) -> Any:
        """Draw the result.

        Parameters
        ----------
        kind : {"surface", "null", "tail", "residuals", "trace"}
            The value at every corner, or as for `Result.plot`.
        ax : matplotlib.axes.Axes, optional
            The default is that of a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Raises
        ------
        ValueError
            If `kind` is unknown, or this result has nothing of that kind to show.
        ImportError
            If Matplotlib is not installed.

        Examples
        --------
        >>> import fiberwalk as fw
        >>> from matplotlib.figure import Figure
        >>> scan = fw.scan_change_point([[5, 4, 1], [4, 5, 0], [1, 0, 6]])
        >>> scan.plot(ax=Figure().subplots()).get_title()
        'Scan for a change point'
        """
        from fiberwalk._plot import plot_result

        return plot_result(
            self, one_of("kind", kind, ("surface", "null", "tail", "residuals", "trace")), ax
        )

    def to_dict(self) -> dict[str, Any]:
        """As `Result.to_dict`, with `corner` and `surface`.

        Returns
        -------
        dict

        Examples
        --------
        >>> import fiberwalk as fw
        >>> scan = fw.scan_change_point([[5, 4, 1], [4, 5, 0], [1, 0, 6]])
        >>> scan.to_dict()["corner"]
        [2, 2]
        """
        return super().to_dict() | plain.plain({"corner": self.corner, "surface": self.surface})

    def _title(self) -> str:
        return "Scan for a change point, against independence"

    def _lines(self) -> list[tuple[str, str]]:
        lines = super()._lines()
        (i, j), rows, cols = self.corner, self.table.row_labels, self.table.col_labels
        where = f'after row "{rows[i - 1]}" and column "{cols[j - 1]}"' if rows and cols else ""
        lines.insert(1, ("best corner", f"{i}x{j}" + (where and f", {where}")))
        return lines
