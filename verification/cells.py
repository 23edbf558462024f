"""Checks that the adjusted p-values of `cell_tests` hold their level. Prints Markdown.

Tables are drawn from each null model. A table is a false alarm if any of its cells has an adjusted
p-value at or below the level. The exit status is 1 if a check fails.
"""

import argparse
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from levels import FAMILY_WISE, LEVELS, SAMPLES, print_table, seeded
from scenarios import Scenario, scenarios
from scipy import stats

import fiberwalk as fw


def smallest_pvalues(seed: int, tables: int, scenario: Scenario) -> np.ndarray:
    rng = seeded(seed, "cells", scenario.name, scenario.effects.shape, scenario.total)
    smallest, arguments = np.empty(tables), scenario.arguments or {}
    for k in range(tables):
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            cells = fw.cell_tests(
                scenario.draw(rng),
                arguments.get("model", fw.Independence()),
                structural_zeros=arguments.get("structural_zeros"),
                n_samples=SAMPLES,
                workers=1,
                rng=rng.integers(2**63),
            )
        smallest[k] = np.nan_to_num(cells.adjusted_pvalues, nan=1).min()
    return smallest


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tables", type=int, default=200, help="null tables for each row (200)")
    parser.add_argument("--jobs", type=int, default=1, help="processes; same results (1)")
    parser.add_argument("--seed", type=int, default=0, help="the seed of the whole run (0)")
    options = parser.parse_args()
    chosen = [s for s in scenarios() if s.name not in ("scan", "likelihood ratio")]
    with ProcessPoolExecutor(options.jobs) as executor:
        results = list(
            executor.map(partial(smallest_pvalues, options.seed, options.tables), chosen)
        )
    names = [
        f"{s.name}, {s.effects.shape[0]}×{s.effects.shape[1]}, n = {s.total:,}" for s in chosen
    ]

    rows, failures = [], 0
    for name, smallest in zip([*names, "all"], [*results, np.concatenate(results)], strict=True):
        alarms = [int((smallest <= level).sum()) for level in LEVELS]
        chances = stats.binom.sf(np.subtract(alarms, 1), len(smallest), LEVELS)
        passed = chances.min() >= FAMILY_WISE / (len(LEVELS) * (len(chosen) + 1))
        failures += not passed
        rates = [f"{count / len(smallest):.3f}" for count in alarms]
        rows.append([name, f"{len(smallest):,}", *rates, "pass" if passed else "**FAIL**"])
    header = ["Null", "Tables", *(f"Some adjusted p ≤ {level}" for level in LEVELS), "Check"]
    print_table("Adjusted p-values of cells", header, rows)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
