"""Effective samples a second on one thread, beside R's and SciPy's tables a second.

    python benchmarks/peers.py

Needs Rscript and SciPy 1.15 or later. The statistic is Pearson's, and set-up is included. The peers
can only test independence, so they do that in every row. fiberwalk runs on each vector path that
the processor has, and each figure is followed by its ratio to the faster peer.
"""

import os
from functools import partial
from unittest.mock import patch

import numpy as np
from scipy import stats
from timing import SEASONS, header, in_turn, r_seconds, row, seconds

import fiberwalk as fw
from fiberwalk._native.sampled.draw import supported_paths

PATH_NAMES = {"avx512": "AVX-512", "avx2": "AVX2", "scalar": "Portable"}


def fiberwalk_rate(table: np.ndarray, model: fw.Model, tables: int, path: str) -> float:
    results = []
    with patch.dict(os.environ, FIBERWALK_SIMD=path):
        took = seconds(
            lambda: results.append(fw.conditional_test(table, model, n_samples=tables, workers=1))
        )
    return results[0].ess / took


def scipy_rate(table: np.ndarray, tables: int) -> float:
    method = stats.MonteCarloMethod(n_resamples=tables, batch=max(1, 500_000 // table.size))
    return tables / seconds(stats.chi2_contingency, table, correction=False, method=method)


def r_rate(table: np.ndarray, tables: int) -> float:
    return tables / r_seconds(table, tables)


def rounded(rate: float) -> str:
    return f"{float(f'{rate:.3g}'):,.0f}"


def main() -> None:
    rng, plain = np.random.default_rng(1), fw.Independence()
    school, royal = np.array(fw.datasets.school_clothing()), np.array(fw.datasets.royal_birthdays())
    common, own = fw.CommonBlockDiagonal(SEASONS), fw.BlockDiagonal(SEASONS)
    # Each peer draws the given number of tables, and fiberwalk twenty times as many.
    cases = [
        ("first example, 8×4", school, plain, 100_000),
        ("first example", school, fw.ChangePoint([(3, 1), (5, 2)]), 100_000),
        ("second example, 12×12", royal, plain, 100_000),
        ("second example", royal, common, 100_000),
        ("20×20, mean 500", rng.poisson(500, (20, 20)), plain, 4000),
        ("100×100, mean 0.5", rng.poisson(0.5, (100, 100)), plain, 1000),
    ]
    paths = supported_paths()[::-1]
    header("Table", "fiberwalk's model", "R", "SciPy", *(PATH_NAMES[path] for path in paths))
    for name, table, model, tables in cases:
        fiberwalk_rate(table, model, 100, paths[0])  # The first call imports SciPy.
        in_r, in_scipy, *ours = in_turn(
            partial(r_rate, table, tables),
            partial(scipy_rate, table, tables),
            *(partial(fiberwalk_rate, table, model, 20 * tables, path) for path in paths),
        )
        shown = (f"{rounded(rate)} ({rate / max(in_r, in_scipy):.1f}×)" for rate in ours)
        row([name, model.name, rounded(in_r), rounded(in_scipy), *shown])

    exact, simulated = in_turn(
        partial(seconds, fw.conditional_test, royal, common, against=own, method="exact"),
        partial(r_seconds, royal, 100_000),
    )
    header("Second example", "Seconds")
    row(["fiberwalk, the exact p-value", f"{exact:.2f}"])
    row(["R, 100,000 tables", f"{simulated:.2f}"])


if __name__ == "__main__":
    main()
