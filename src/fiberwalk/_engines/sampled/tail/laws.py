"""The laws that lead from the null law to its tail."""

from dataclasses import dataclass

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

    @property
    def reads_statistic(self) -> bool:
        return self.threshold > -np.inf

    def log_ramp(self, values: Floats) -> Floats:
        logs = np.zeros(len(values))
        if self.exponent:  # Rounding must not give a table on the threshold a weight of 0.
            line = (values - self.threshold) / (self.top - self.threshold)
            logs = self.exponent * np.log(np.clip(line, np.finfo(float).eps, 1))
        return np.where(values < self.threshold, -np.inf, logs)
