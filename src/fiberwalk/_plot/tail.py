"""The chance of reaching each value of the statistic, on a log scale."""

from math import isnan, log
from typing import Any

import numpy as np

import fiberwalk as fw
from fiberwalk._plot.canvas import BLUE, INK, ORANGE, RED, axes, caption, headline, legend, number
from fiberwalk._plot.null import _has_chi_square, _name, _subject
from fiberwalk._types import Floats

# The curve of the null distribution ends where only this many of its values lie beyond.
_FEWEST_BEYOND = 5


def tail_chances(result: "fw.Result", ax: Any) -> Any:
    """Heights are logarithms to base 10, since a chance may be too small for a float."""
    from matplotlib.ticker import FuncFormatter, MaxNLocator

    ax = axes(ax)
    values, heights = _null_curve(result.null_distribution)
    label = f"{result.n_samples:,} sampled tables" if result.n_samples else "null distribution"
    ax.step(values, heights, where="pre", color=BLUE, linewidth=3, label=label)
    observed, height = result.statistic, result.log10_pvalue
    bound = result.pvalue_bound
    is_unresolved = bound is not None and (
        isnan(height) or (result.n_samples > 0 and result.method != "tail")
    )
    if is_unresolved:
        height = np.log10(bound or 1)
    note = " (proved upper bound)" if result.proved_bound else " (upper bound)" * is_unresolved
    if len(result.tail_curve):
        points = np.vstack([(values[-1], heights[-1]), result.tail_curve, (observed, height)])
        inner = slice(1, -1)
        style = {"color": INK, "linewidth": 1, "marker": ".", "markevery": inner}
        ax.plot(*points.T, **style, label="tail estimator (rough)")
    low, high = min(values[0], observed), max(values[-1], observed)
    bottom = min(heights[-1], height, -1.0)
    if _has_chi_square(result):
        x = np.linspace(low, high, 300)
        curve = _log10_chi_square(x, result.dof)
        ax.plot(x, curve, color=ORANGE, linewidth=1.8, label=f"chi-square, {result.dof:,} df")
        bottom = min(bottom, max(curve[-1], 3 * bottom))
    label = f"observed, {number(observed)}{note}"
    ax.plot([observed], [height], "v" if note else "o", color=RED, label=label)
    ax.set_ylim(1.06 * bottom, -0.04 * bottom)
    ax.yaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"1e{y:.0f}" if y else "1"))
    caption(ax, headline(_subject(result), result), _name(result), "chance of a value as large")
    legend(ax, loc="lower left", frameon=False)
    return ax


def _null_curve(sample: Floats) -> tuple[Floats, Floats]:
    """Some values of the sample, closer together in its tail, and log10 of the share as large."""
    ordered = np.sort(sample)
    beyond = np.geomspace(len(ordered), min(_FEWEST_BEYOND, len(ordered)), 600).round().astype(int)
    values = np.unique(ordered[len(ordered) - beyond])
    first = np.searchsorted(ordered, values - 1e-10 * np.abs(values) - 1e-12)
    return values, np.log10(1 - first / len(ordered))


def _log10_chi_square(x: Floats, dof: int) -> Floats:
    """Where the tail underflows, it is taken from the first term of its continued fraction."""
    from scipy.special import chdtrc, gammaln

    chances, shape = chdtrc(dof, np.maximum(x, 0)), dof / 2
    far = chances < 1e-300
    logs, half = np.log(np.where(far, 1, chances)), x[far] / 2
    logs[far] = shape * np.log(half) - half - gammaln(shape) - np.log(half - shape + 1)
    return logs / log(10)
