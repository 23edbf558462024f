"""The p-value of each size of an effect, from which its interval can be read."""

from math import isfinite
from typing import Any

import numpy as np

import fiberwalk as fw
from fiberwalk._plot.canvas import BLUE, INK, RED, axes, caption, headline, legend, short


def plot_effect(result: "fw.EffectResult", ax: Any) -> Any:
    ax = axes(ax)
    effects, pvalues = result.pvalue_curve()
    level, (low, high) = result.confidence_level, result.interval
    ax.plot(effects, pvalues, color=INK, linewidth=1.5)
    ends = np.clip([low, high], effects[0], effects[-1])
    if not np.isnan(ends).any():
        label = f"{100 * level:.10g}% interval, {low:.4g} to {high:.4g}"
        ax.axvspan(*ends, color=BLUE, alpha=0.35, linewidth=0, label=label)
    ax.axhline(1 - level, color=INK, linestyle=":", linewidth=1, label=f"p = {1 - level:.3g}")
    estimate = f"estimate, {result.estimate:.4g}"
    if isfinite(result.estimate):
        ax.axvline(result.estimate, color=RED, linewidth=1.5, label=estimate)
    else:
        ax.plot([], [], " ", label=estimate)
    if effects[0] < 0 < effects[-1]:
        ax.axvline(0, color=INK, linestyle="--", linewidth=0.8, label="no effect")
    ax.set_xlim(effects[0], effects[-1])
    ax.set_ylim(0, 1.3)
    ax.set_yticks(np.linspace(0, 1, 6))
    sides = "two-sided" if result.alternative == "two-sided" else "one-sided"
    title = f"{short(result.effect_name, 40)}: {result.ratio_name} {result.ratio:.4g}"
    caption(ax, headline(title, result), f"effect (log {result.ratio_name})", f"{sides} p-value")
    legend(ax, loc="upper center", ncols=2, framealpha=0.9, edgecolor="none")
    return ax
