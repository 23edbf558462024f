"""The statistic under the model: its distribution, and its course along each chain."""

from math import ceil, isnan
from typing import Any

import numpy as np

import fiberwalk as fw
from fiberwalk._plot.canvas import (
    BLUE,
    ORANGE,
    PLAIN,
    RED,
    axes,
    caption,
    headline,
    legend,
    number,
    short,
)
from fiberwalk._types import Floats
from fiberwalk.messages import Message, Setting

_NAMES = {
    "pearson": "Pearson statistic",
    "freeman-tukey": "Freeman-Tukey statistic",
    "cressie-read": "Cressie-Read statistic",
    "probability": "sum of log x!",
}
_MOST_STEMS = 40
_MOST_TRACE_POINTS = 2000


def null_distribution(result: "fw.Result", ax: Any) -> Any:
    """The paper's figure: the null distribution, the chi-square curve and the observed value."""
    ax = axes(ax)
    values = np.sort(result.null_distribution)
    weight = 1 / len(values)
    values = values[np.isfinite(values)]
    atoms, counts = _atoms(values)
    discrete = len(atoms) <= _MOST_STEMS
    low, high = _bulk(values, discrete)
    label = f"{result.n_samples:,} sampled tables" if result.n_samples else "null distribution"
    if discrete:
        heights = counts * weight
        ax.vlines(atoms, 0, heights, color=BLUE, linewidth=4, label=label)
    else:
        bins = int(np.clip(min(2 * len(values) ** (1 / 3), len(atoms) / 3), 10, 60))
        counts, edges = np.histogram(values, bins, (low, high))
        heights = counts * weight / np.diff(edges)
        ax.stairs(heights, edges, fill=True, color=BLUE, label=label)
    top = heights.max(initial=0) or 1.0
    unit = "probability" if discrete else "density"
    if _has_chi_square(result):
        low, high, peak = _chi_square(ax, result.dof, low, high)
        top = max(top, min(peak, 2 * top))
        unit = "probability (bars), density (curve)" if discrete else unit
    _mark_observed(ax, result.statistic, low, high)
    ax.set_ylim(0, 1.4 * top)
    caption(ax, headline(_subject(result), result), _name(result), unit)
    legend(ax, loc="upper right", frameon=False)
    return ax


def traces(result: "fw.Result", ax: Any) -> Any:
    if not result.n_samples:
        raise ValueError(
            Message(
                "No tables were sampled, so there is no trace to plot.",
                remedy=[
                    "Plot the null distribution, or run chains with ",
                    Setting("method", "metropolis"),
                    ".",
                ],
            )
        )
    ax = axes(ax, (7.2, 4.0))
    lines = result.traces
    stride = ceil(len(lines[0]) / _MOST_TRACE_POINTS)
    for k, values in enumerate(lines, 1):
        ax.plot(
            np.arange(1, len(values) + 1, stride),
            values[::stride],
            marker="." if len(values) < 50 else "",
            linewidth=0.6,
            alpha=0.7,
            label=f"chain {k}" if result.chains else "independent draws",
        )
    low, high = ax.get_ylim()
    observed = f"observed, {number(result.statistic)}"
    if 2 * low - high <= result.statistic <= 2 * high - low:
        ax.axhline(result.statistic, color="black", linestyle="--", linewidth=1, label=observed)
    else:
        ax.plot([], [], " ", label=f"{observed}\n(off the scale)")
    title = _subject(result)
    if result.chains:
        title += f"\nR-hat {result.rhat:.3f}, {result.ess:,.0f} effective samples"
    shown = f" (one in {stride:,} shown)" if stride > 1 else ""
    caption(ax, title, f"kept table{shown}", _name(result))
    ax.margins(x=0)
    handles = ax.get_legend_handles_labels()[0]
    handles = handles if len(lines) <= 10 else handles[-1:]
    legend(ax, handles=handles, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax


def _atoms(values: Floats) -> tuple[Floats, Any]:
    """The distinct values of a sorted array, up to rounding error, and how often each occurs."""
    steps = np.diff(values, prepend=-np.inf)
    starts = np.flatnonzero(steps > 1e-10 * np.abs(values) + 1e-12)
    return values[starts], np.diff(starts, append=len(values))


def _bulk(values: Floats, discrete: bool) -> tuple[float, float]:
    """The range worth showing. On sparse tables a few values lie far beyond all the rest."""
    if not len(values):
        return 0.0, 1.0
    low, first, last, high = np.quantile(values, [0.0002, 0.02, 0.98, 0.9998])
    if discrete or first == last:
        low, high = values[0], values[-1]
    else:
        low, high = max(low, 2 * first - last), min(high, 2 * last - first)
    if high - low <= 1e-10 * abs(high) + 1e-12:
        margin = max(1.0, 1e-6 * abs(high))
        return low - margin, high + margin
    return low, high


def _chi_square(ax: Any, dof: int, low: float, high: float) -> tuple[float, float, float]:
    """Draw the curve. Returns the range, widened to hold it if it is near, and its peak."""
    from scipy.special import chdtri, gammaln, xlogy

    label = f"chi-square, {dof:,} df"
    start, end = chdtri(dof, [0.999, 0.01])
    if max(high, end) - min(low, start) <= 8 * (high - low):
        low, high = min(low, start), max(high, end)
    elif end < low or start > high:
        ax.plot([], [], color=ORANGE, label=f"{label} (off the scale)")
        return low, high, 0.0
    # The fine grid keeps a curve that is narrow beside the histogram from being missed.
    x = np.union1d(np.linspace(low, high, 400), np.linspace(start, end, 100))
    x = x[(x > 0) & (x >= low) & (x <= high)]
    density = np.exp(xlogy(dof / 2 - 1, x / 2) - x / 2 - gammaln(dof / 2)) / 2
    ax.plot(x, density, color=ORANGE, linewidth=1.8, label=label)
    return low, high, density.max(initial=0) if dof > 1 else 0.0


def _mark_observed(ax: Any, value: float, low: float, high: float) -> None:
    """A value far from the bulk gets a break in the axis, so that both stay legible."""
    from matplotlib.ticker import MaxNLocator

    width = high - low
    place = value
    if not low - width / 2 <= value <= high + width / 2:
        side, edge = (-1, low) if value < low else (1, high)
        place = edge + side * 0.3 * width
        locator = MaxNLocator(4 if high > 1e5 else 7, steps=[1, 2, 5, 10])
        ticks = locator.tick_values(low, high)
        ticks = [t for t in ticks if low - 0.03 * width <= t <= high + 0.03 * width]
        ax.set_xticks([*ticks, place], [*(f"{t:,.12g}" for t in ticks), number(value)], **PLAIN)
        ax.text(
            edge + side * 0.14 * width,
            0,
            "//",
            transform=ax.get_xaxis_transform(),
            ha="center",
            va="center",
            fontsize="large",
            bbox={"facecolor": ax.get_facecolor(), "edgecolor": "none", "pad": 0},
            **PLAIN,
        )
    else:
        ax.ticklabel_format(axis="x", useOffset=False)
    # The line stops below the legend.
    ax.axvline(place, ymax=0.76, color=RED, linewidth=1.6, label=f"observed, {number(value)}")
    ax.set_xlim(min(low, place - 0.02 * width) - 0.03 * width, max(high, place) + 0.06 * width)


def _name(result: "fw.Result") -> str:
    return _NAMES.get(result.statistic_name) or short(result.statistic_name, 60)


def _subject(result: "fw.Result") -> str:
    if isinstance(result, fw.ScanResult):
        return "Scan for a change point"
    against = f"against {result.against.name}" if result.against else "model"
    return f"{result.model.name.capitalize()} {against}"


def _has_chi_square(result: "fw.Result") -> bool:
    """The sum of log x! is not on the scale of its approximation."""
    is_on_scale = result.statistic_name != "probability"
    return is_on_scale and result.dof > 0 and not isnan(result.asymptotic_pvalue)
