"""Checks that p-values hold their level and that standard errors are honest. Prints Markdown.

docs/verification.md describes the method. The exit status is 1 if a check fails.
"""

import argparse
import sys
import time
import warnings
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from math import ceil
from typing import Any

import errors
import numpy as np
from scenarios import ALL, LARGE, Scenario, scenarios
from scipy import stats

import fiberwalk as fw

LEVELS = 0.05, 0.01
# With one more for the observed table, both levels are whole multiples of 1 / 2000.
SAMPLES = 1999
# The chance that a correct library fails some test of significance. The pools' rates at the first
# level have half of it to themselves, so that they can catch a small excess.
FAMILY_WISE = 0.01
# The true rate at the first level that a pool should fail on.
EXCESSIVE_RATE = 0.065
SEEDS, SPREAD = 200, (0.8, 1.25)
# What is recorded for each table.
PVALUE, SMOOTHED, CHI_SQUARE, WARNED = range(4)

Mapper = Callable[..., Iterable[Any]]


def seeded(seed: int, *labels: Any) -> np.random.Generator:
    """A stream that depends on what it is for, and not on the order of the jobs."""
    return np.random.default_rng([seed, zlib.crc32(repr(labels).encode())])


def null_records(seed: int, job: tuple[Scenario, str, int]) -> np.ndarray:
    scenario, method, tables = job
    rng = seeded(seed, scenario.name, scenario.effects.shape, scenario.total, method)
    records = []
    for _ in range(tables):
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            result = scenario.test(
                scenario.draw(rng),
                method=method,
                n_samples=None if method == "exact" else SAMPLES,
                workers=1,
                rng=rng.integers(2**63),
            )
        # Breaking ties at random makes the p-value uniform, so that one too large shows as well.
        tied = 2 * (result.pvalue - result.mid_pvalue)
        smoothed = result.pvalue - tied * rng.random()
        records.append((result.pvalue, smoothed, result.asymptotic_pvalue, bool(result.warnings)))
    return np.array(records)


def error_scores(seed: int, job: tuple[str, str]) -> tuple[np.ndarray, int]:
    return errors.standard_scores(*job, seeded(seed, *job).integers(2**63, size=SEEDS).tolist())


def level_row(records: np.ndarray) -> tuple[list[str], list[float]]:
    """The figures of some tables, and the p-value of each check on them."""
    count, chi_square = len(records), records[:, CHI_SQUARE]
    chi_square = chi_square[~np.isnan(chi_square)]
    rejected = [int((records[:, PVALUE] <= level).sum()) for level in LEVELS]
    checks = [stats.binom.sf(k - 1, count, a) for k, a in zip(rejected, LEVELS, strict=True)]
    checks.append(stats.kstest(records[:, SMOOTHED], "uniform").pvalue)
    cells = [f"{count:,}", *(f"{k / count:.3f}" for k in rejected), f"{checks[-1]:.2g}"]
    if len(chi_square):
        cells += [f"{np.mean(chi_square <= level):.3f}" for level in LEVELS]
        cells.append(f"{stats.kstest(chi_square, 'uniform').pvalue:.2g}")
    else:
        cells += [""] * 3
    return [*cells, f"{records[:, WARNED].sum():.0f}"], checks


def print_table(title: str, header: list[str], rows: Iterable[list[str]]) -> None:
    print(f"\n## {title}\n")
    for row in (header, ["---"] * len(header)):
        print("|", " | ".join(row), "|")
    for row in rows:
        print("|", " | ".join(row), "|", flush=True)


def pool_of(scenario: Scenario, method: str) -> tuple[str, str]:
    large = scenario.total / scenario.effects.size >= LARGE / 20
    return method, "large" if large else "sparse"


def level_jobs(tables: int) -> list[tuple[Scenario, str, int]]:
    """Shares out each pool's tables among its rows."""
    rows = [(scenario, method) for scenario in scenarios() for method in scenario.methods]
    totals: Counter[tuple[str, str]] = Counter()
    for scenario, method in rows:
        totals[pool_of(scenario, method)] += scenario.share(method)
    return [(s, m, ceil(tables * s.share(m) / totals[pool_of(s, m)])) for s, m in rows]


class Suite:
    def __init__(self, seed: int, tables: int, mapper: Mapper) -> None:
        self._seed, self._map = seed, mapper
        self._levels = level_jobs(tables)
        self._errors = list(product(errors.NAMES, errors.METHODS))
        self._pools: dict[tuple[str, str], list[np.ndarray]] = {
            key: [] for key in product((*ALL, "all"), ("sparse", "large"))
        }
        self.checks = (len(LEVELS) + 1) * (len(self._levels) + len(self._pools)) + len(self._errors)
        # The p-values below which a pool's first rate fails, and any other check does.
        self._pool_limit = FAMILY_WISE / 2 / len(self._pools)
        self._other_limit = FAMILY_WISE / 2 / (self.checks - len(self._pools))
        self.failures = 0

    def run(self) -> None:
        figures = ["Tables", *(f"p ≤ {level}" for level in LEVELS), "Uniform"]
        figures += [*(f"χ² p ≤ {level}" for level in LEVELS), "χ² uniform", "Warned"]
        header = ["Null", "Shape", "n", "Method", *figures, "Check"]
        print_table("Levels", header, self._level_rows())
        header = ["Method", "Counts", *figures, "Power", "Check"]
        print_table("Levels, pooled", header, self._pooled_rows())
        header = ["Case", "Method", "Mean", "Standard deviation", "Warned", "Check"]
        print_table(f"(p − exact p) / stderr over {SEEDS} seeds", header, self._error_rows())

    def _verdict(self, pvalues: list[float], in_range: bool = True) -> str:
        passed = in_range and all(p >= self._other_limit for p in pvalues)
        self.failures += not passed
        return "pass" if passed else "**FAIL**"

    def _level_rows(self) -> Iterator[list[str]]:
        results = self._map(partial(null_records, self._seed), self._levels)
        for (scenario, method, _), records in zip(self._levels, results, strict=True):
            rows, cols = scenario.effects.shape
            for pool in (method, "all"):
                self._pools[pool_of(scenario, pool)].append(records)
            cells, checks = level_row(records)
            place = [scenario.name, f"{rows}×{cols}", f"{scenario.total:,}", method]
            yield [*place, *cells, self._verdict(checks)]

    def _pooled_rows(self) -> Iterator[list[str]]:
        for key, parts in self._pools.items():
            records = np.vstack(parts)
            cells, (first, *others) = level_row(records)
            most_rejected = stats.binom.isf(self._pool_limit, len(records), LEVELS[0])
            power = stats.binom.sf(most_rejected, len(records), EXCESSIVE_RATE)
            yield [*key, *cells, f"{power:.2f}", self._verdict(others, first >= self._pool_limit)]

    def _error_rows(self) -> Iterator[list[str]]:
        results = self._map(partial(error_scores, self._seed), self._errors)
        for job, (scores, warned) in zip(self._errors, results, strict=True):
            spread = scores.std(ddof=1)
            centred = stats.ttest_1samp(scores, 0).pvalue
            verdict = self._verdict([centred], SPREAD[0] <= spread <= SPREAD[1])
            yield [*job, f"{scores.mean():+.2f}", f"{spread:.2f}", str(warned), verdict]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tables", type=int, default=5000, help="null tables for each pool (5000)")
    parser.add_argument("--jobs", type=int, default=1, help="processes; same results (1)")
    parser.add_argument("--seed", type=int, default=0, help="the seed of the whole run (0)")
    options = parser.parse_args()
    if min(options.tables, options.jobs) < 1 or options.seed < 0:
        parser.error("--tables and --jobs must be at least 1, and --seed at least 0.")

    print(f"# Verification of fiberwalk {fw.__version__}, seed {options.seed}")
    start = time.perf_counter()
    with ProcessPoolExecutor(options.jobs) as executor:
        suite = Suite(options.seed, options.tables, executor.map if options.jobs > 1 else map)
        suite.run()
    print(
        f"\nRows that failed: {suite.failures}. There were {suite.checks} tests of significance, "
        f"at a family-wise level of {FAMILY_WISE}, in {time.perf_counter() - start:.0f} s."
    )
    return int(suite.failures > 0)


if __name__ == "__main__":
    sys.exit(main())
