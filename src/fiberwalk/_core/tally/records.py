"""What a tally keeps of the leading values themselves, to show their distribution."""

import numpy as np

from fiberwalk._types import Floats

# The most sampled values that a result holds.
MOST_KEPT = 1_000_000
# A summed distribution is shown as this many equally likely values.
QUANTILES = 10_000


class Record:
    def add(self, values: Floats, log_weights: Floats | None) -> None:
        raise NotImplementedError

    def values(self) -> Floats:
        """Equally likely values."""
        raise NotImplementedError


class FirstValues(Record):
    """The first values of a sample without weights, in their order."""

    def __init__(self, most: int) -> None:
        self._room = most
        self._parts: list[Floats] = []

    def add(self, values: Floats, log_weights: Floats | None) -> None:
        if self._room > 0:
            self._parts.append(values[: self._room].copy())
            self._room -= len(values)

    def values(self) -> Floats:
        return self._parts[0] if len(self._parts) == 1 else np.concatenate([[], *self._parts])


class Quantiles(Record):
    """Evenly spaced quantiles of weighted values, from a coarse copy of their distribution."""

    def __init__(self) -> None:
        self._log_total = -np.inf
        # Pairs of values and their log weights.
        self._parts: list[tuple[Floats, Floats]] = []

    def add(self, values: Floats, log_weights: Floats | None) -> None:
        logs = np.zeros(len(values)) if log_weights is None else log_weights
        self._keep(values, logs)
        if len(self._parts) > 256:
            values, logs = self._joined()
            self._log_total, self._parts = -np.inf, []
            self._keep(values, logs)

    def values(self) -> Floats:
        values, logs = self._joined()
        order = np.argsort(values)
        return _evenly(values[order], np.exp(logs[order] - logs.max()), QUANTILES)

    def _keep(self, values: Floats, logs: Floats) -> None:
        """Keep as many of the values as their share of the mass so far deserves."""
        top = float(logs.max())
        weights = np.exp(logs - top)
        log_mass = top + np.log(weights.sum())
        self._log_total = np.logaddexp(self._log_total, log_mass)
        count = 1 + int(4 * QUANTILES * np.exp(log_mass - self._log_total))
        if count >= len(values):
            self._parts.append((values.copy(), logs.copy()))
        else:
            each = np.full(count, log_mass - np.log(count))
            self._parts.append((_evenly(values, weights, count), each))

    def _joined(self) -> tuple[Floats, Floats]:
        values, logs = zip(*self._parts, strict=True)
        return np.concatenate(values), np.concatenate(logs)


def _evenly(values: Floats, weights: Floats, count: int) -> Floats:
    """The values that lie at `count` evenly spaced points of the cumulative weight."""
    mass = np.cumsum(weights)
    return values[np.searchsorted(mass, (np.arange(count) + 0.5) * (mass[-1] / count))]
