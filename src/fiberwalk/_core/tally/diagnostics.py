"""Effective sample size and R-hat, as in Vehtari et al. (2021) without the ranks.

The functions take arrays of shape (chain, bin), whose entries are means over equal bins of draws.
With one draw in a bin they are the usual estimators.
"""

import numpy as np

from fiberwalk._types import Floats


def split(series: Floats) -> Floats:
    """Each chain's halves as chains of their own, so that a trend shows as disagreement."""
    half = series.shape[1] // 2
    return np.vstack([series[:, :half], series[:, series.shape[1] - half :]])


def variance_of_mean(series: Floats) -> float:
    """The variance of the grand mean, by Geyer's initial monotone sequence."""
    series = split(series)
    length = series.shape[1]
    spectrum = np.fft.rfft(series - series.mean(axis=1, keepdims=True), 2 * length)
    within = np.fft.irfft(np.abs(spectrum) ** 2)[:, :length].mean(axis=0) / length
    between = series.mean(axis=1).var(ddof=1)
    # Disagreement between chains counts as correlation at every lag.
    covariance = within + between - within[0] / (length - 1)
    covariance[0] = within[0] + between
    pairs = covariance[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    positive = np.minimum.accumulate(np.maximum(pairs, 0))
    return float((2 * positive.sum() - covariance[0]) / series.size)


def effective_size(means: Floats, variance: float, width: int) -> float:
    """How many independent draws of this variance would give as good a mean; at most all."""
    draws = means.size * width
    error = variance_of_mean(means)
    return min(variance / error, draws) if error > 0 else float(draws)


def rhat(means: Floats, variances: Floats, width: int) -> float:
    """Split R-hat, from each bin's mean and its variance about that mean."""
    means, variances = split(means), split(variances)
    draws = means.shape[1] * width
    within = float((variances.mean(axis=1) + means.var(axis=1)).mean())
    between = float(means.mean(axis=1).var(ddof=1))
    if within <= 0:
        return np.inf if between > 0 else 1.0
    return float(np.sqrt((within + between) / (within * draws / (draws - 1))))
