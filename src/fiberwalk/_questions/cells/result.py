"""The result of `cell_tests`."""

from dataclasses import dataclass
from math import floor, isnan, log10
from typing import Any

import numpy as np

from fiberwalk._arguments import proportion
from fiberwalk._data.table import Table
from fiberwalk._limits import SMALLEST_PVALUE
from fiberwalk._model.base import Model
from fiberwalk._questions import report as plain

_USUAL_ALPHA = 0.05
_MOST_CELLS_SHOWN = 12


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CellTests:
    """A test of each cell. `cell_tests` makes it.

    Each array has the table's shape and labels. A cell with a fit of 0 or a leverage of 1 cannot
    differ from its fit, and is NaN.

    Attributes
    ----------
    residuals : ndarray or DataFrame
        Adjusted residuals, (observed - expected) / sqrt(expected (1 - leverage)).
    pvalues, adjusted_pvalues : ndarray or DataFrame
        The chance that this cell's residual, and that any cell's, is as far from 0. If sampled,
        (k + 1) / (n_samples + 1) for k tables as extreme.
    stderr, adjusted_stderr : ndarray or DataFrame
        Their Monte Carlo errors: 0 if they are exact, and on the safe side for a chain.
    log10_pvalues, log10_adjusted_pvalues : ndarray or DataFrame
        Their logs, which go on where the p-values stop at 1e-300.
    pvalue_kinds, adjusted_pvalue_kinds : ndarray or DataFrame
        What each p-value is: "exact"; "sampled"; a "proved bound", which the true one cannot
        exceed; or "unresolved", if no sampled table was as extreme. None where it is NaN.
    pvalue_bound : float
        What to report for an "unresolved" p-value: its 95% upper bound. If nothing was sampled,
        it is 1e-300.
    expected_freq : ndarray or DataFrame
    method : str
    n_samples : int
        0 if all the p-values are exact.
    ess : float
        The independent tables that the sample is worth, for the slowest cell.
    warnings : tuple of str
    table : Table
    model : Model
    """

    residuals: Any
    pvalues: Any
    adjusted_pvalues: Any
    stderr: Any
    adjusted_stderr: Any
    log10_pvalues: Any
    log10_adjusted_pvalues: Any
    pvalue_kinds: Any
    adjusted_pvalue_kinds: Any
    expected_freq: Any
    method: str
    n_samples: int
    ess: float
    warnings: tuple[str, ...]
    table: Table
    model: Model

    @property
    def pvalue_bound(self) -> float:
        if not self.n_samples:
            return SMALLEST_PVALUE
        return float(-np.expm1(np.log(0.05) / self.ess)) if self.ess else 1.0

    def plot(self, ax: Any = None, *, alpha: float = _USUAL_ALPHA) -> Any:
        """A heat map of the residuals, with the cells that stand out marked.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        alpha : float
            Cells whose adjusted p-value is at most this are marked.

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
        >>> fw.cell_tests([[9, 1], [2, 8]]).plot(Figure().subplots(), alpha=0.01).get_title()
        'Residuals from the independence model'
        """
        from fiberwalk._plot.maps import cell_map

        return cell_map(self, ax, proportion("alpha", alpha))

    def to_dict(self) -> dict[str, Any]:
        """Plain values that are valid JSON. NaN and infinities become None.

        Returns
        -------
        dict

        Examples
        --------
        >>> import fiberwalk as fw
        >>> fw.cell_tests([[9, 1], [2, 8]]).to_dict()["method"]
        'exact'
        """
        names = (
            "residuals pvalues adjusted_pvalues stderr adjusted_stderr pvalue_bound expected_freq "
            "method n_samples ess warnings log10_pvalues log10_adjusted_pvalues pvalue_kinds "
            "adjusted_pvalue_kinds"
        )
        return plain.plain(
            {"model": self.model.name}
            | {name: getattr(self, name) for name in names.split()}
            | plain.table_fields(self.table)
        )

    def _lines(self) -> list[tuple[str, str]]:
        sizes = np.abs(np.asarray(self.residuals))
        tested = int((~np.isnan(sizes)).sum())
        found = int((np.asarray(self.adjusted_pvalues) <= _USUAL_ALPHA).sum())
        lines = [
            ("table", plain.describe(self.table)),
            ("cells", f"{found:,} of {tested:,} have an adjusted p-value of at most 0.05"),
        ]
        # Those that stand out, or else the one that comes nearest.
        shown = min(max(found, 1), tested, _MOST_CELLS_SHOWN)
        for cell in np.argsort(-sizes, axis=None, kind="stable")[:shown].tolist():
            row, col = divmod(cell, sizes.shape[1])
            lines.append((self._cell_name(row, col), self._cell_text(row, col)))
        if found > shown:
            lines.append(("", f"and {found - shown:,} more"))
        drawn = f": {self.n_samples:,} tables" if self.n_samples else ""
        worth = f", worth {self.ess:,.0f} independent ones" if self.ess < self.n_samples else ""
        lines.append(("method", self.method + drawn + worth))
        return lines + [("warning", text) for text in self.warnings]

    def _cell_name(self, row: int, col: int) -> str:
        rows, cols = self.table.row_labels, self.table.col_labels
        row_name = plain.key_text(rows[row]) if rows else f"row {row + 1}"
        return f"{row_name}, {plain.key_text(cols[col]) if cols else f'column {col + 1}'}"

    def _cell_text(self, row: int, col: int) -> str:
        def at(*arrays: Any) -> list[Any]:
            return [np.asarray(values)[row, col] for values in arrays]

        own = self._pvalue_text(*at(self.pvalue_kinds, self.log10_pvalues, self.stderr))
        adjusted = self._pvalue_text(
            *at(self.adjusted_pvalue_kinds, self.log10_adjusted_pvalues, self.adjusted_stderr)
        )
        count, expected, residual = at(self.table.counts, self.expected_freq, self.residuals)
        return (
            f"{count:,} for {plain.number(expected)} expected, "
            f"residual {residual:+.2f}, {own}, adjusted {adjusted}"
        )

    def _pvalue_text(self, kind: str, log10_pvalue: float, stderr: float) -> str:
        if kind == "exact":
            return f"p = {plain.power_text(log10_pvalue, 3, is_bound=False)}"
        if kind == "proved bound":
            return f"p < {plain.power_text(log10_pvalue)} (proved)"
        if isnan(stderr):
            return "p unknown"
        if kind == "unresolved":
            return f"p < {plain.power_text(log10(self.pvalue_bound))}"
        digits = -floor(log10(stderr))
        return f"p = {10**log10_pvalue:.{digits}f} ± {stderr:.{digits}f}"

    def _title(self) -> str:
        return f"Tests of each cell under the {self.model.name} model"

    def __repr__(self) -> str:
        return plain.text_report(self._lines(), self._title())

    def _repr_html_(self) -> str:
        return plain.html_report(self._lines(), self._title())
