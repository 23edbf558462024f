"""The options that every test shares. `_questions/options.py` checks them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fiberwalk._core.run.pool import Pool
from fiberwalk._lazy import Lazy


@dataclass(frozen=True)
class Options:
    method: str
    n_samples: int | None
    precision: float | None
    burn_in: int | None
    thin: int | None
    chains: int
    pool: Pool
    progress: bool
    # Making them takes longer than a small exact test, which never reads them.
    seeds: "Lazy[np.random.SeedSequence]" = Lazy()  # noqa: RUF009
    relative_precision: float | None = None
    # Whether "auto" turns to the tail estimator unasked, where a plain sample is not enough.
    tail_by_default: bool = False

    def with_seeds(
        self, seeds: "np.random.SeedSequence | Callable[[], np.random.SeedSequence]"
    ) -> "Options":
        """Quicker than `dataclasses.replace`, which would take a tenth of a small test's time."""
        copy = object.__new__(Options)
        vars(copy).update(vars(self), seeds=seeds)
        return copy

    @property
    def may_sum(self) -> bool:
        """A call that gives a number of tables has asked for a sample."""
        return self.method == "exact" or (self.method == "auto" and self.n_samples is None)
