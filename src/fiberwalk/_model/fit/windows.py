"""Leaving out improbable counts, with a bound on what is lost.

The law on a fiber is that of independent Poisson counts with the fitted means, given the fixed
sums. So if a sum of cells leaves its window with Poisson probability 2 exp(-depth) at most, it does
so on the fiber with at most that over the Poisson probability of the fiber. That probability is
guessed to choose the depth, and then computed to confirm it.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from fiberwalk._native.core.laws import log_poissons
from fiberwalk._types import Floats, Ints

T = TypeVar("T")

# What is left out has less than exp(-36), or 2e-16, of the probability that matters.
MARGIN = 36.0


def poisson_window(mean: Any, depth: float) -> tuple[Ints, Ints]:
    """The lowest and highest counts to keep, by Chernoff's bound."""
    mean = np.asarray(mean, dtype=float)
    safe = np.maximum(mean, 1e-300)
    high = safe + depth / 3 + np.sqrt(depth**2 / 9 + 2 * safe * depth)
    for _ in range(3):  # From above, Newton's steps on a convex function stay valid bounds.
        slope = np.log(high) - np.log(safe)
        high = high - (high * slope - (high - safe) - depth) / slope
    low = np.maximum(mean - np.sqrt(2 * mean * depth), 0)
    return np.floor(low).astype(np.int64), np.where(mean > 0, np.ceil(high), 0).astype(np.int64)


def log_sum(logs: Floats, axis: int = -1) -> Floats:
    """Like SciPy's logsumexp, at a third of its cost on the large arrays here."""
    top = logs.max(axis=axis, keepdims=True, initial=-np.inf)
    # Terms below the floor are lost beside the largest, and exp is slow where it underflows.
    terms = np.maximum(logs - np.maximum(top, -1e300), -100.0)
    with np.errstate(divide="ignore"):
        return np.log(np.exp(terms, out=terms).sum(axis=axis)) + top.squeeze(axis)


def log_poisson(counts: Any, means: Any) -> Floats:
    """Log Poisson probabilities that stay accurate at large counts. The arguments broadcast."""
    logs = np.empty(np.broadcast(counts, means).shape)
    wide = np.empty((2, *logs.shape))
    wide[0], wide[1] = counts, means
    log_poissons(wide[0].ravel(), wide[1].ravel(), logs.reshape(-1))
    return logs


def log_at_means(counts: Any) -> float:
    """The log probability that independent Poisson counts with these means all equal them."""
    return float(log_poisson(counts, counts).sum())


def stirling_spread(sums: Ints | Floats) -> float:
    """About minus the log probability that Poisson sums all hit their means."""
    return float(0.5 * np.log1p(2 * np.pi * sums).sum())


def first_depth(guess: float, windows: int, margin: float = MARGIN) -> float:
    """The depth of the first attempt of `deep_enough`."""
    return guess + margin + float(np.log(2 * windows)) + 2


def deep_enough(
    attempt: Callable[[float], tuple[T, float]], guess: float, windows: int, margin: float = MARGIN
) -> T:
    """Repeat an attempt until its windows are shown to be wide enough.

    An attempt at some depth gives a result, and the log Poisson probability of the event that must
    be accurate, to a share of exp(-margin). `guess` is minus that log, roughly.
    """
    margin, depth = margin + np.log(2 * windows), first_depth(guess, windows, margin)
    while True:
        result, log_probability = attempt(depth)
        if margin - log_probability <= depth:
            return result
        depth = min(margin - log_probability + 1, 2 * depth)
