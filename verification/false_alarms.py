"""How often ordinary tables of counts get a notice, and how often tables that deserve one do.

Usage: python verification/false_alarms.py [TABLES]

Each kind of table is drawn TABLES times (default 2,000), with 2 to 12 rows and 2 to 8 columns.
"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from fiberwalk._data.table import as_table

Maker = Callable[[np.random.Generator], Any]


def means(rng: np.random.Generator, size: float) -> Any:
    rows, cols = rng.integers(2, 13), rng.integers(2, 9)
    lines = np.outer(rng.gamma(3, 1 / 3, rows), rng.gamma(3, 1 / 3, cols))
    return size * lines * rng.lognormal(0, 0.3, lines.shape)


def trend(rng: np.random.Generator) -> Any:
    """Groups of one size, with a rate that rises from each to the next."""
    size, rate = rng.choice([5, 10, 20, 50]), np.linspace(0.1, 0.9, rng.integers(3, 9))
    cases = rng.binomial(size, rate)
    return np.column_stack([cases, size - cases])


def agreement(rng: np.random.Generator) -> Any:
    return rng.poisson(0.7 + 15 * np.eye(rng.integers(2, 9)))


ORDINARY: dict[str, Maker] = {
    "mean 0.7": lambda rng: rng.poisson(means(rng, 0.7)),
    "mean 3": lambda rng: rng.poisson(means(rng, 3)),
    "mean 15": lambda rng: rng.poisson(means(rng, 15)),
    "mean 2,000": lambda rng: rng.poisson(means(rng, 2000)),
    "trend": trend,
    "agreement": agreement,
}


def frame(counts: Any, labelled: bool = False) -> pd.DataFrame:
    rows = [f"r{i}" for i in range(len(counts))] if labelled else None
    return pd.DataFrame(counts, rows, [f"c{j}" for j in range(counts.shape[1])])


FORMS: dict[str, Callable[[Any], Any]] = {
    "array": lambda counts: counts,
    "frame, named columns": frame,
    "frame, all labelled": lambda counts: frame(counts, labelled=True),
}


def with_leading(rng: np.random.Generator, *columns: Any) -> pd.DataFrame:
    counts = rng.poisson(15 * rng.gamma(3, 1 / 3, (len(columns[0]), rng.integers(2, 5))))
    return frame(np.column_stack([*columns, counts]))


def long_form(rng: np.random.Generator) -> pd.DataFrame:
    counts = rng.poisson(15, rng.integers(2, 6, 2))
    keys = np.indices(counts.shape).reshape(2, -1) + 1
    return frame(np.column_stack([*keys, counts.ravel()]))


def with_totals(rng: np.random.Generator) -> pd.DataFrame:
    counts = rng.poisson(means(rng, 15))
    return frame(np.column_stack([counts, counts.sum(axis=1)]), labelled=True)


# No column here has a telling name, so only the numbers can give it away.
DOUBTFUL: dict[str, Maker] = {
    "doubling doses": lambda rng: with_leading(rng, 10 * 2 ** np.arange(rng.integers(3, 8))),
    "years": lambda rng: with_leading(rng, 2001 + np.arange(rng.integers(2, 13))),
    "numbered rows": lambda rng: with_leading(rng, 1 + np.arange(rng.integers(3, 13))),
    "crossed codes": lambda rng: with_leading(
        rng, *(np.indices((rng.integers(2, 6), 2)).reshape(2, -1) + 1)
    ),
    "long form": long_form,
    "observations": lambda rng: frame(rng.integers(1, 4, (rng.integers(30, 300), 2))),
    "a column of totals": with_totals,
}


def rate(make: Maker, form: Callable[[Any], Any], tables: int) -> float:
    rng = np.random.default_rng(0)
    return sum(bool(as_table(form(make(rng)), quiet=True).notices) for _ in range(tables)) / tables


def main() -> None:
    tables = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
    print(f"{'ordinary':<20}", *(f"{name:>22}" for name in FORMS))
    for name, make in ORDINARY.items():
        print(f"{name:<20}", *(f"{rate(make, form, tables):22.2%}" for form in FORMS.values()))
    print("\ndoubtful")
    for name, make in DOUBTFUL.items():
        print(f"{name:<20} {rate(make, lambda table: table, tables // 10):22.0%}")


if __name__ == "__main__":
    main()
