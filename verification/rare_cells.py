"""Counts the runs that are wrong with no warning, on banded tables with outliers. Prints Markdown.

Each table has counts on three diagonals and a few far from them, and the model fixes the sum at
each distance |i - j|. For every placing of the outliers, the tables that complete it are summed
exactly, with nothing from fiberwalk. That gives the law of the outliers, which is compared with
`fw.sample`, and with the p-value of a statistic of the outliers. 4ti2 is hidden unless asked for.
The exit status is 1 if any run is wrong with no warning.
"""

import argparse
import os
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement, product

import numpy as np
from levels import FAMILY_WISE, print_table, seeded
from scipy import special, stats

import fiberwalk as fw

DRAWS, SAMPLES = 400, 4000
# A p-value is wrong if it is this many of its own standard errors from the truth.
MOST_ERRORS = 5


@dataclass(frozen=True)
class Band:
    size: int
    # The mean count on the diagonal. The cells beside it have 0.4 of that.
    mean: float
    # The distance of each outlier from the diagonal.
    outliers: tuple[int, ...]

    @property
    def distance(self) -> np.ndarray:
        return np.abs(np.subtract.outer(range(self.size), range(self.size)))

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        lines = rng.uniform(0.6, 1.4, self.size)
        means = self.mean * np.outer(lines, lines) * 0.4**self.distance
        table = rng.poisson(means * (self.distance <= 1))
        for distance in self.outliers:
            table.flat[rng.choice(np.flatnonzero(self.distance == distance))] += 1
        return table


BANDS = [
    Band(18, 25, (11,)),
    Band(30, 25, (12,)),
    Band(24, 40, (20,)),
    Band(14, 15, (9, 4)),
    Band(12, 15, (7, 7)),
    Band(10, 10, (2, 5, 8)),
    Band(16, 6, (8,)),
    Band(12, 3, (6, 3)),
    Band(40, 5, (9,)),
    Band(30, 2, (3, 8)),
]


def outlier_law(table: np.ndarray, distance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every placing of the counts outside the band, as a table, and its exact probability."""
    choices = [
        combinations_with_replacement(np.flatnonzero(distance == d), table[distance == d].sum())
        for d in range(2, len(table))
    ]
    cells = [sum(choice, ()) for choice in product(*choices)]
    placings = np.array([np.bincount(c, minlength=table.size) for c in cells])
    placings = placings.reshape(-1, *table.shape)
    rest = table - placings
    weights = band_weights(rest.sum(axis=2), rest.sum(axis=1), table[distance == 1].sum())
    weights /= special.factorial(placings).prod(axis=(1, 2))
    return placings, weights / weights.sum()


def band_weights(rows: np.ndarray, cols: np.ndarray, beside: int) -> np.ndarray:
    """For each pair of margins, the sum of 1 / prod x! over the tables on three diagonals that
    have `beside` counts off the main one. The sums share an unknown factor.

    The margins fix x[i, i + 1] - x[i + 1, i], so such a table is known from its cells below the
    diagonal. They are summed over one at a time, keeping the last one and their total.
    """

    def inverse_factorial(counts: np.ndarray) -> np.ndarray:
        return special.rgamma(counts + 1.0)  # Which is 0 for a negative count.

    excess = np.cumsum(rows - cols, axis=1)
    wanted, odd = np.divmod(beside - excess.sum(axis=1), 2)
    below = np.arange(min(rows.max(), beside) + 1)
    sums = np.zeros((len(rows), len(below), wanted.max() + len(below)))
    sums[:, 0, 0] = 1
    for i in range(rows.shape[1]):
        above = below + excess[:, i, None]
        diagonal = rows[:, i, None, None] - above[:, :, None] - below
        factor = inverse_factorial(below) * inverse_factorial(above)
        sums = (factor[:, :, None] * inverse_factorial(diagonal)) @ sums
        for count in below[1:]:
            sums[:, count] = np.roll(sums[:, count], count, axis=1)
            sums[:, count, :count] = 0
        sums /= sums.max()
    # Nothing lies below the last row.
    return sums[np.arange(len(rows)), 0, np.maximum(wanted, 0)] * ((wanted >= 0) & (odd == 0))


def regions(distance: np.ndarray) -> np.ndarray:
    """Masks: at each distance outside the band, each cell, and the cells from each row down."""
    rows = np.indices(distance.shape)[0]
    masks = []
    for d in range(2, len(distance)):
        cells = np.flatnonzero(distance == d)
        masks += [np.arange(distance.size).reshape(distance.shape) == cell for cell in cells]
        masks += [(distance == d) & (rows >= row) for row in np.unique(rows.flat[cells])]
        masks.append(np.tril(distance == d))
    return np.array(masks)


def judge(is_wrong: Callable[[], bool]) -> tuple[bool, bool]:
    """Whether a run warned, and whether it was wrong with no warning."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        wrong = is_wrong()
    warned = any(issubclass(warning.category, fw.MixingWarning) for warning in caught)
    return warned, wrong and not warned


def check_table(seed: int, runs: int, band: Band, number: int) -> list[tuple[bool, bool]]:
    rng = seeded(seed, "rare cells", band.size, band.outliers, number)
    table, distance = band.draw(rng), band.distance
    model = fw.Subtables.from_levels(distance)
    placings, chances = outlier_law(table, distance)
    masks = regions(distance).reshape(-1, table.size).T.astype(float)

    def sample_is_wrong() -> bool:
        """Is any region occupied too often, or too seldom?"""
        tables = fw.sample(table, model, DRAWS, method="collapsed", workers=1, rng=rng)
        seen = (tables.reshape(DRAWS, -1) @ masks > 0).sum(axis=0)
        law = stats.binom(
            DRAWS, np.minimum(chances @ (placings.reshape(-1, table.size) @ masks > 0), 1)
        )
        uncertain = max(int((law.var() > 1e-9).sum()), 1)
        return bool(
            2 * np.minimum(law.cdf(seen), law.sf(seen - 1)).min() < FAMILY_WISE / (runs * uncertain)
        )

    def pvalue_is_wrong() -> bool:
        """The statistic is the sum of the outliers' rows."""
        scores = np.indices(table.shape)[0] * (distance > 1)
        exact = chances[(placings * scores).sum(axis=(1, 2)) >= (table * scores).sum()].sum()
        result = fw.conditional_test(
            table,
            model,
            statistic=lambda tables: (tables * scores).sum(axis=(1, 2)),
            method="collapsed",
            n_samples=SAMPLES,
            workers=1,
            rng=rng,
        )
        return not abs(result.pvalue - exact) <= MOST_ERRORS * result.stderr + 1 / SAMPLES

    return [judge(sample_is_wrong), judge(pvalue_is_wrong)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tables", type=int, default=5, help="tables for each row (5)")
    parser.add_argument("--jobs", type=int, default=1, help="processes; same results (1)")
    parser.add_argument("--seed", type=int, default=0, help="the seed of the whole run (0)")
    parser.add_argument("--with-4ti2", action="store_true", help="leave 4ti2 on the PATH")
    options = parser.parse_args()
    if not options.with_4ti2:
        os.environ["PATH"] = ""
    bands, numbers = zip(*product(BANDS, range(options.tables)), strict=True)
    with ProcessPoolExecutor(options.jobs) as executor:
        verdicts = list(
            executor.map(partial(check_table, options.seed, len(bands)), bands, numbers)
        )
    counts = np.reshape(verdicts, (len(BANDS), -1, 2)).sum(axis=1)

    rows = [
        [
            f"{band.size}×{band.size}, {band.mean:g} a cell on the diagonal",
            ", ".join(map(str, band.outliers)),
            *map(str, [2 * options.tables, warned, wrong]),
            "**FAIL**" if wrong else "pass",
        ]
        for band, (warned, wrong) in zip(BANDS, counts, strict=True)
    ]
    header = ["Band", "Outliers at", "Runs", "Warned", "Wrong with no warning", "Check"]
    print_table("Banded tables with outliers", header, rows)
    return int(counts[:, 1].any())


if __name__ == "__main__":
    sys.exit(main())
