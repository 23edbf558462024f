"""Random fibers with very uneven margins, whose tails fall into several parts, for tails.py."""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from functools import partial
from math import comb, factorial, log

import numpy as np
from scipy import optimize

import fiberwalk as fw

FAMILIES = (
    "ratio, one sum",
    "ratio, two sums",
    "ratio, three sums",
    "scan",
    "two-sided function",
    "Pearson, small fits",
    "ratio, large confusion matrix",
    "Pearson, many columns",
)
# The range of minus log10 p.
DEPTHS = 5, 40

Test = Callable[..., fw.Result]


def distance(scores: np.ndarray, centre: float, tables: np.ndarray) -> np.ndarray:
    return np.abs((tables * scores).sum(axis=(1, 2)) - centre)


def _uneven(length: int, rng: np.random.Generator) -> np.ndarray:
    shares = np.exp(rng.uniform(0.8, 1.8) * rng.normal(size=length))
    return shares / shares.sum()


def _draw(
    margins: np.ndarray, effect: np.ndarray, total: int, depth: float, rng: np.random.Generator
) -> np.ndarray:
    """A table with so much of the effect that its deviance points to a p-value of 10 ** -depth."""
    for strength in np.geomspace(0.1, 8, 40):
        chances = margins * np.exp(strength * effect)
        chances /= chances.sum()
        null = np.outer(chances.sum(axis=1), chances.sum(axis=0))
        if total * (chances * np.log(chances / null)).sum() > depth * log(10):
            break
    return rng.multinomial(total, chances.ravel()).reshape(chances.shape)


def candidates(family: str, rng: np.random.Generator) -> Iterator[tuple[np.ndarray, Test]]:
    while True:
        depth = np.exp(rng.uniform(*np.log(DEPTHS)))
        shape, total = [(3, 3), (3, 4), (4, 4), (2, 6)][rng.integers(4)], int(rng.integers(80, 500))
        if family == "ratio, one sum":
            shape = (int(rng.integers(3, 8)),) * 2
        elif family == "ratio, large confusion matrix":
            # Both walks are tried, that of cells and that of items, at sizes where they are quick.
            shape, depth = (int(rng.choice([8, 10, 12, 30, 35, 40])),) * 2, min(depth, 12)
        elif family == "Pearson, many columns":
            shape = 2, int(rng.integers(10, 25))
        rows, cols = (_uneven(length, rng) for length in shape)
        masks = rng.random((3 if family == "ratio, three sums" else 2, *shape)) < 0.35
        effect = np.tensordot(rng.normal(size=len(masks)), masks, 1)
        if family in ("ratio, one sum", "ratio, large confusion matrix"):
            cols, effect = rows, rng.choice([-1, 1]) * np.eye(len(rows))
        table = _draw(np.outer(rows, cols), effect, total, depth, rng)
        if min(table.any(axis=1).sum(), table.any(axis=0).sum()) < 2:
            continue
        test = partial(fw.conditional_test, table)
        if family in ("ratio, one sum", "ratio, large confusion matrix"):
            test = partial(test, against=fw.CommonDiagonal())
        elif family.startswith("ratio"):
            test = partial(test, against=fw.Subtables(masks))
        elif family == "scan":
            test = partial(fw.scan_change_point, table)
        elif family == "two-sided function":
            scores = np.rint(2 * effect)
            centre = table.sum(axis=1) @ scores @ table.sum(axis=0) / total
            test = partial(test, statistic=partial(distance, scores, centre))
        yield table, test


def log10_diagonal_ratio(table: np.ndarray) -> float:
    """The exact p-value of the ratio against a common diagonal, from rook numbers."""
    rows, cols, total = table.sum(axis=1).tolist(), table.sum(axis=0).tolist(), int(table.sum())
    rooks = np.ones(1, dtype=object)
    for row, col in zip(rows, cols, strict=True):
        ways = [comb(row, k) * comb(col, k) * factorial(k) for k in range(min(row, col) + 1)]
        rooks = np.convolve(rooks, np.array(ways, dtype=object))
    at_least = [rook * factorial(total - k) for k, rook in enumerate(rooks)]
    counts = [
        sum((-1) ** (k - hits) * comb(k, hits) * at_least[k] for k in range(hits, len(rooks)))
        for hits in range(len(rooks))
    ]
    null = np.outer(rows, cols) / total

    def half_ratio(hits: int) -> float:
        """The largest gain in log likelihood, over factors for rows, columns and the diagonal."""

        def loss(logs: np.ndarray) -> tuple[float, np.ndarray]:
            across, down = np.split(logs[1:], 2)
            fit = null * np.exp(across[:, None] + down + logs[0] * np.eye(len(rows)))
            sums = np.concatenate([[hits], rows, cols])
            slope = np.concatenate([[fit.trace()], fit.sum(axis=1), fit.sum(axis=0)]) - sums
            return fit.sum() - total - logs @ sums, slope

        start = np.zeros(1 + 2 * len(rows))
        with np.errstate(over="ignore", invalid="ignore"):
            return -optimize.minimize(loss, start, jac=True, method="BFGS", tol=1e-7).fun

    observed, reached = half_ratio(int(table.trace())), 0
    possible = [hits for hits, count in enumerate(counts) if count]
    for side in (
        [hits for hits in possible if hits > null.trace()],
        [hits for hits in possible[::-1] if hits <= null.trace()],
    ):
        first = bisect_left(side, observed - 1e-6, key=half_ratio)
        reached += sum(counts[hits] for hits in side[first:])
    return (log(reached) - log(factorial(total))) / log(10)


def exact_case(index: int, seed: int) -> tuple[str, np.ndarray, Test, float]:
    """The family that this index stands for, a table, its test, and log10 of the exact p-value."""
    family = FAMILIES[index % len(FAMILIES)]
    for table, test in candidates(family, np.random.default_rng([seed, index, 1])):
        if family in ("ratio, one sum", "ratio, large confusion matrix"):
            log10_pvalue = log10_diagonal_ratio(table)
        else:
            # Asking for a precision keeps "auto" from the tail estimator where it cannot sum.
            exact = test(precision=0.5, workers=1, rng=0)
            log10_pvalue = exact.log10_pvalue if exact.method == "exact" else 0
        if DEPTHS[0] <= -log10_pvalue <= DEPTHS[1]:
            return family, table, test, log10_pvalue
    raise AssertionError
