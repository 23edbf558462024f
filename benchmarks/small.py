"""Small tables, on one thread: one test against SciPy, and a screen against a loop of exact-tests.

exact-tests is a package on PyPI that is installed only for this. Without it, its columns are empty.
"""

import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import stats
from timing import header, in_turn, row

import fiberwalk as fw
from fiberwalk import compat

try:
    from exact_tests import fisher_exact as peer
except ImportError:
    peer = None

SINGLE = [[3, 1], [1, 3]], [[3, 6], [2, 19]], [[48, 52], [61, 39]], [[900, 1100], [1010, 990]]
# The shape, the total of each table, and how many tables.
SCREENS = (
    ((2, 2), 200, 100_000),
    ((2, 3), 60, 30_000),
    ((3, 3), 60, 1000),
    ((2, 2), 20_000, 20_000),
    ((2, 3), 3000, 2000),
    ((3, 3), 300, 100),
)


def each(function: Callable[[], object], calls: int, tables: int = 1) -> Callable[[], float]:
    """Measures the CPU microseconds for one table."""

    def measure() -> float:
        start = time.process_time()
        for _ in range(calls):
            function()
        return (time.process_time() - start) / (calls * tables) * 1e6

    function()
    return measure


def single_tests() -> None:
    header("Table", "SciPy, µs", "conditional_test", "conditional_tests", "compat.fisher_exact")
    for table in SINGLE:
        many = partial(fw.conditional_tests, [table] * 100, statistic="fisher", workers=1)
        scipy, *ours = in_turn(
            each(lambda table=table: stats.fisher_exact(table).pvalue, 30),
            each(lambda table=table: fw.conditional_test(table, statistic="fisher").pvalue, 100),
            each(many, 1, 100),
            each(lambda table=table: compat.fisher_exact(table).pvalue, 100),
        )
        row([table, f"{scipy:.0f}", *(f"{t:.0f} ({scipy / t:.1f}×)" for t in ours)])


def random_tables(shape: tuple[int, int], total: int, count: int, kind: str) -> np.ndarray:
    rng = np.random.default_rng(0)
    chances = np.ones((count, *shape))
    if kind != "even":
        chances *= rng.gamma(2, size=(count, shape[0], 1)) * rng.gamma(2, size=(count, 1, shape[1]))
    if kind == "associated":  # Typical p-values are about 1e-4.
        chances *= rng.lognormal(0, 6 / total**0.5, chances.shape)
    chances = chances.reshape(count, -1)
    return rng.multinomial(total, chances / chances.sum(axis=1)[:, None]).reshape(count, *shape)


def screen_row(tables: np.ndarray) -> list[str]:
    """The peer gets lists, which are made before the clock starts."""
    count, lists = len(tables), tables.tolist()
    measures = [
        each(partial(fw.screen, tables, statistic=name, workers=1), 1, count)
        for name in ("fisher", "pearson")
    ]
    if peer is None:
        return [*(f"{t:.3g}" for t in in_turn(*measures, rounds=3)), "", "", ""]
    theirs = np.array([peer(table) for table in lists])
    gap = np.abs(fw.screen(tables, statistic="fisher").pvalue / theirs - 1).max()
    times = in_turn(*measures, each(lambda: [peer(table) for table in lists], 1, count), rounds=3)
    return [*(f"{t:.3g}" for t in times), f"{times[2] / times[0]:.1f}×", f"{gap:.0e}"]


def screens() -> None:
    ours = "screen, Fisher, µs", "screen, Pearson, µs"
    header("Shape", "n", "Tables", *ours, "exact-tests, µs", "Ratio", "Largest relative gap")
    for shape, total, count in SCREENS:
        for kind in "even", "uneven", "associated":
            tables = random_tables(shape, total, count, kind)
            row([f"{shape[0]}×{shape[1]}", f"{total:,}", kind, *screen_row(tables)])


if __name__ == "__main__":
    warnings.simplefilter("ignore", fw.TableNotice)  # A few random tables have nothing to test.
    single_tests()
    screens()
