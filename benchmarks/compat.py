"""The same calls through `scipy.stats` and `fiberwalk.compat`, timed in turn.

    python benchmarks/compat.py

Needs SciPy 1.15 or later. Runs on one core where the system allows. Prints a Markdown table.
"""

import os
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy
from scipy import stats

import fiberwalk as fw

Call = Callable[[Any], object]


def tables() -> Iterator[np.ndarray]:
    rng = np.random.default_rng(1)
    yield np.array([[3, 6], [2, 19]])
    yield np.array(fw.datasets.school_clothing())
    yield np.array(fw.datasets.royal_birthdays())
    yield rng.poisson(500, (20, 20))
    yield rng.poisson(0.5, (50, 50))


def calls(table: np.ndarray) -> dict[str, Call]:
    margins = table.sum(axis=1), table.sum(axis=0)
    other_margins = [[np.append(sums[0] + k, sums[1:]) for sums in margins] for k in range(20)]
    drawn, permuted = stats.MonteCarloMethod(rng=1), stats.PermutationMethod(rng=1)
    named: dict[str, Call] = {
        "`chi2_contingency`, Monte Carlo": lambda m: m.chi2_contingency(table, False, method=drawn),
        "`fisher_exact`, Monte Carlo": lambda m: m.fisher_exact(table, method=drawn),
        "`random_table.rvs`, 9,999 tables": lambda m: m.random_table.rvs(*margins, size=9999),
        "`random_table.rvs`, one table": lambda m: m.random_table.rvs(*margins),
        "`random_table.rvs`, one table for each of 20 margins": lambda m: [
            m.random_table.rvs(*each) for each in other_margins
        ],
    }
    if table.sum() < 10_000:  # Beyond this SciPy needs minutes and gigabytes.
        named["`chi2_contingency`, permutations"] = lambda m: m.chi2_contingency(
            table, False, method=permuted
        )
    return named


def side_by_side(call: Call) -> list[float]:
    """SciPy's best time and fiberwalk's, over rounds that alternate between them."""
    rounds: list[list[float]] = []
    while len(rounds) < 2 or (len(rounds) < 50 and np.sum(rounds) < 1):
        rounds.append([])
        for module in stats, fw.compat:
            start = time.perf_counter()
            call(module)
            rounds[-1].append(time.perf_counter() - start)
    return np.min(rounds, axis=0).tolist()


def duration(seconds: float) -> str:
    return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def main() -> None:
    cores = "every core"
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
        cores = "one core"
    print(f"SciPy {scipy.__version__}, {cores}. Tests take SciPy's default of 9,999 resamples.\n")
    print("| Table | Call | SciPy | fiberwalk | Speed-up |")
    print("|---|---|--:|--:|--:|")
    for table in tables():
        label = f"{table.shape[0]} × {table.shape[1]}, n = {table.sum():,}"
        for name, call in calls(table).items():
            theirs, ours = side_by_side(call)
            cells = label, name, duration(theirs), duration(ours), f"{theirs / ours:,.1f}×"
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
