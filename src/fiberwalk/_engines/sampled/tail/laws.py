"""The laws that lead from the null law to its tail."""

from dataclasses import dataclass, replace

import numpy as np

from fiberwalk._types import Floats


@dataclass(frozen=True)
class Law:
    """Proportional to exp(-beta × energy) × ramp(T), where T is a table's statistic.

    The energy is the negative log probability under the null law, and `beta` is the inverse
    temperature. The ramp is 0 below `threshold` and 1 from `top` on. In between, it is a straight
    line raised to `exponent`, so that an exponent of 0 leaves a plain threshold.

    The defaults give the null law.
    """

    beta: float = 1.0
    threshold: float = -np.inf
    exponent: float = 0.0
    top: float = np.inf
    # If set, the line is straight in arsinh(T / unit). That tames a user's function on the scale of
    # a probability or its reciprocal. The kernels do not know of it.
    unit: float = 0.0

    @property
    def reads_statistic(self) -> bool:
        return self.threshold > -np.inf

    def log_ramp(self, values: Floats) -> Floats:
        logs = np.zeros(len(values))
        if self.exponent:  # Rounding must not give a table on the threshold a weight of 0.
            foot, top = self._scaled(np.array([self.threshold, self.top]))
            line = (self._scaled(values) - foot) / (top - foot)
            logs = self.exponent * np.log(np.clip(line, np.finfo(float).eps, 1))
        return np.where(values < self.threshold, -np.inf, logs)

    def with_ramp(self, lowest: float, top: float) -> "Law":
        """With a straight ramp that gives `top` about 50 times the weight of `lowest`. That is a
        round figure, which keeps a rare leap to the top from gaining too fast."""
        low, high = self._scaled(np.array([lowest, top]))
        foot = low - (high - low) / 50
        threshold = self.unit * np.sinh(foot) if self.unit else foot
        return replace(self, threshold=min(float(threshold), lowest), exponent=1, top=top)

    def _scaled(self, values: Floats) -> Floats:
        return np.arcsinh(values / self.unit) if self.unit else values
