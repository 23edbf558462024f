"""Values as callers want them: with their labels back, or fit for JSON."""

from collections.abc import Mapping
from math import ceil, floor, isfinite, isnan, log, log10
from typing import Any

import numpy as np

from fiberwalk._data.frames import is_pandas_frame
from fiberwalk._data.labels import LINES
from fiberwalk._data.strata import Strata
from fiberwalk._data.table import Table
from fiberwalk._data.wording import quoted
from fiberwalk._limits import SMALLEST_PVALUE
from fiberwalk._types import Floats


def like_input(values: Floats, given: Any) -> Any:
    """A DataFrame with the input's labels if the input was one, and otherwise the array."""
    if not is_pandas_frame(given):
        return values
    import pandas as pd

    return pd.DataFrame(values, index=given.index, columns=given.columns)


def plain(value: Any) -> Any:
    """JSON has no NaN or infinity, so those become None. Unknown objects become their text."""
    if isinstance(value, np.ndarray | np.generic) or is_pandas_frame(value):
        array = np.asarray(value)
        if array.dtype.kind == "f" and np.isfinite(array).all():
            return array.tolist()
        value = array.tolist()
    if isinstance(value, Mapping):
        return {key_text(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)


def key_text(key: Any) -> str:
    return ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)


def table_fields(table: Table | Strata) -> dict[str, Any]:
    strata = (
        {"strata": table.names or tuple(range(1, len(table) + 1))}
        if isinstance(table, Strata)
        else {}
    )
    return strata | {
        "shape": table.shape,
        "row_labels": table.row_labels,
        "col_labels": table.col_labels,
        "notices": table.notices,
    }


def html_report(lines: list[tuple[str, str]], title: str) -> str:
    """A two-column table for notebooks. All text is escaped."""
    from html import escape

    cell = '<{0} style="text-align: left">{1}</{0}>'
    rows = "".join(
        f"<tr>{cell.format('th', escape(name))}{cell.format('td', escape(text))}</tr>"
        for name, text in lines
    )
    # The two classes keep Jupyter's MathJax from reading dollar signs in labels.
    return (
        '<table class="tex2jax_ignore mathjax_ignore"><caption style="text-align: left">'
        f"<b>{escape(title)}</b></caption>{rows}</table>"
    )


def text_report(lines: list[tuple[str, str]], title: str) -> str:
    width = max(len(name) for name, _ in lines)
    rows = [title, *(f"  {name.ljust(width)}  {text}" for name, text in lines)]
    # A label must not be able to send commands to a terminal.
    return "\n".join("".join(c if c.isprintable() else repr(c)[1:-1] for c in row) for row in rows)


def degrees(dof: int) -> str:
    return f"{dof:,} degree{'' if dof == 1 else 's'} of freedom"


def number(value: float) -> str:
    return f"{value:,.2f}" if abs(value) >= 1 or value == 0 else f"{value:.3g}"


def power_text(exponent: float, digits: int = 2, is_bound: bool = True) -> str:
    """10 to a power, however small. A bound is rounded up, so that it is still one."""
    unit = floor(exponent) - digits + 1
    figures = 10 ** (exponent - unit)
    figures = ceil(figures * (1 - 1e-12)) if is_bound else round(figures)
    if exponent > -300:
        return f"{figures * 10.0**unit:.{digits}g}"
    mantissa, shift = f"{figures:.{digits - 1}e}".split("e")
    return f"{float(mantissa):g}e{unit + int(shift)}"


PROVED = "a proved bound"


def pvalue_text(
    pvalue: float, log10_pvalue: float, stderr: float, *notes: str, bound: str | None = None
) -> str:
    """The one way to print a p-value: exact, or with the digits that its error warrants.

    If it is an upper bound, `bound` says of what kind. `notes` go in the same brackets.
    """
    is_tiny, tiny = pvalue <= SMALLEST_PVALUE, f"p < {SMALLEST_PVALUE:g}"
    error = "Monte Carlo standard error"
    if isnan(stderr):
        text, kind = "unknown", "no effective samples"
    elif bound is not None:
        text, kind = f"p < {power_text(log10_pvalue)}", bound
    elif is_tiny and isnan(log10_pvalue):
        text, kind = tiny, ""
    elif not stderr:
        text = tiny if is_tiny else f"p = {pvalue:.6g}"
        kind = f"exact log10 p = {log10_pvalue:,.3f}" if is_tiny else "exact"
    elif pvalue < 1e-4:
        digits = max(-floor(log10(stderr / pvalue)), 1)
        text, kind = f"p = {pvalue:.{digits}e}", f"{error} {stderr:.1e}"
        if is_tiny:
            logs = (f"{x:,.{digits + 1}f}" for x in (log10_pvalue, stderr / pvalue / log(10)))
            text, kind = tiny, f"log10 p = {next(logs)}, {error} {next(logs)}"
    else:
        digits = 1 - floor(log10(stderr))
        text, kind = f"p = {pvalue:.{digits}f}", f"{error} {stderr:.{digits}f}"
    brackets = "; ".join(filter(None, (kind, *notes)))
    return f"{text} ({brackets})" if brackets else text


def odds_lines(
    table: Table | Strata, scores: tuple[Floats, Floats] | None = None
) -> list[tuple[str, str]]:
    """Whose odds an odds ratio gives: a trend's with these row and column scores, or a 2 × 2's."""
    if scores is None:
        if table.row_labels is None and table.col_labels is None:
            return []
        scores = np.array([1.0, 0]), np.array([1.0, 0])
    # The odds are those of the columns, unless only the rows are two.
    outcome = int(table.shape[0] != 2 or table.shape[1] == 2)
    parts = []
    for axis in outcome, 1 - outcome:
        line, labels, own = LINES[axis], table._axes.labels(axis), scores[axis]
        ends = int(own.argmax()), int(own.argmin())
        high, low = (quoted(labels[k]) if labels else f"{line} {k + 1}" for k in ends)
        if len(own) == 2 and abs(np.ptp(own) - 1) < 1e-9:
            parts.append(f"{high} to {low}" if axis == outcome else f"in {high} over {low}")
        elif axis != outcome:
            parts.append(f"for each unit of {line} score from {low} toward {high}")
        elif len(own) == 2:
            parts.append(
                f"{high} to {low} (per unit of the {np.ptp(own):.6g} between their scores)"
            )
        else:
            parts.append(f"a {line} to one scored 1 less (toward {low})")
    return [("odds of", ", ".join(parts))]


def describe(table: Table | Strata) -> str:
    text = f"{table.shape[0]} × {table.shape[1]}, n = {int(table.counts.sum()):,}"
    if isinstance(table, Strata):
        text = f"{len(table):,} {'stratum' if len(table) == 1 else 'strata'} of {text}"
    if table.structural_zeros is not None:
        text += f", structural zeros: {int(table.structural_zeros.sum()):,}"
    return text
