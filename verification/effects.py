"""Checks that 95% intervals of an effect cover it, summed and sampled. Prints Markdown.

Tables are drawn from Poisson counts with a known effect. Each end may miss it in at most 2.5% of
them. Where a table is both summed and sampled, the sampled ends and p-value must also differ from
the summed ones by no more than their errors say. The exit status is 1 if a check fails.
"""

import argparse
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from levels import FAMILY_WISE, print_table, seeded
from scipy import stats

import fiberwalk as fw

TAIL = 0.025
SAMPLES = 4000
# Errors come from 32 batches, so their ratios have Student's law. Its spread is 1.03.
MOST_SPREAD = 1.35


@dataclass(frozen=True)
class Case:
    name: str
    # The expected counts without the effect, with the strata first if there are any.
    means: np.ndarray
    scores: np.ndarray
    effect: float
    # The share of `--tables` to draw, which is less where a test is costly.
    share: float
    method: str = "exact"
    model: fw.Model = field(default_factory=fw.Independence)


def cases() -> list[Case]:
    cell, eye, ranks = np.diag([1.0, 0]), np.eye(4), np.outer(range(3), range(3))
    pairs = np.kron(np.eye(2), np.ones((2, 2)))
    doses, in_pairs = np.outer([0, 0.5, 1.25, 4], [0, 1]), fw.CommonBlockDiagonal(list("aabb"))
    centres = np.linspace(0.3, 3, 40)[:, None, None] * np.ones((2, 2))
    return [
        Case("2×2, n ≈ 25", np.array([[2, 5], [4, 10]]), cell, 1.0, 10),
        Case("2×2, n ≈ 40,000", np.full((2, 2), 1e4), cell, 0.3, 3),
        Case("40 strata of 2×2", centres, cell, -0.7, 3),
        Case("fractional doses, 4×2", np.tile([12, 3], (4, 1)), doses, 0.3, 1),
        Case("agreement beyond blocks, 4×4", 0.8 + pairs, eye, 0.8, 0.5, model=in_pairs),
        Case("40 strata of 2×2", centres, cell, -0.7, 0.4, "direct"),
        Case("common diagonal, 4×4, n ≈ 15", np.full((4, 4), 0.4), eye, 1.8, 0.25, "collapsed"),
        Case("trend, 3×3", np.full((3, 3), 1.5), ranks, 0.5, 0.25, "metropolis"),
        Case(
            "trend, 5×5", np.full((5, 5), 60), np.outer(range(5), range(5)), 0.02, 0.25, "collapsed"
        ),
    ]


def trials(seed: int, tables: int, case: Case) -> tuple[np.ndarray, np.ndarray, int]:
    """The intervals, how far sampled figures are from summed ones, and the runs warned of."""
    rng = seeded(seed, "effects", case.name, case.method)
    intervals, distances, warned = [], [], 0
    for _ in range(int(tables * case.share)):
        counts = rng.poisson(case.means * np.exp(case.effect * case.scores))
        table = fw.Strata(counts) if counts.ndim == 3 else counts
        test = partial(fw.effect_test, table, case.scores, case.model, workers=1)
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            count = None if case.method == "exact" else SAMPLES
            result = test(method=case.method, n_samples=count, rng=rng.integers(2**63))
        intervals.append(result.interval)
        warned += bool(result.warnings)
        if result.n_samples and not result.warnings and (counts.ndim == 3 or counts.sum() < 100):
            distances += distances_from(test(method="exact"), result)
    return np.array(intervals), np.array(distances), warned


def distances_from(summed: fw.EffectResult, sampled: fw.EffectResult) -> list[float]:
    """In standard errors. An infinite end must be infinite in both."""
    figures = list(zip(sampled.interval, summed.interval, sampled.interval_stderr, strict=True))
    if sampled.pvalue_bound is None and summed.pvalue < 0.9:
        figures.append(
            (np.log(sampled.pvalue), np.log(summed.pvalue), sampled.stderr / sampled.pvalue)
        )
    return [
        (found - exact) / np.float64(error) for found, exact, error in figures if found != exact
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tables", type=int, default=200, help="tables for a typical row (200)")
    parser.add_argument("--jobs", type=int, default=1, help="processes; same results (1)")
    parser.add_argument("--seed", type=int, default=0, help="the seed of the whole run (0)")
    options, chosen = parser.parse_args(), cases()
    with ProcessPoolExecutor(options.jobs) as executor:
        results = list(executor.map(partial(trials, options.seed, options.tables), chosen))

    rows, failures = [], 0
    for case, (intervals, distances, warned) in zip(chosen, results, strict=True):
        count = len(intervals)
        misses = (
            np.sum(~(intervals[:, 0] <= case.effect)),
            np.sum(~(intervals[:, 1] >= case.effect)),
        )
        passed = stats.binom.sf(max(misses) - 1, count, TAIL) >= FAMILY_WISE / (2 * len(chosen))
        spread = np.sqrt(np.mean(distances**2)) if len(distances) else None
        passed = passed and (spread is None or spread < MOST_SPREAD)
        failures += not passed
        coverage, errors = (
            f"{1 - sum(misses) / count:.3f}",
            "" if spread is None else f"{spread:.2f}",
        )
        check = "pass" if passed else "**FAIL**"
        rows.append([case.name, case.method, f"{count:,}", coverage, errors, str(warned), check])
    header = ["Effect", "Method", "Tables", "Coverage", "RMS of error / stderr", "Warned", "Check"]
    print_table("95% intervals of one effect", header, rows)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
