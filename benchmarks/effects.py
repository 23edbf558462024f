"""Times `effect_test` beside R and SciPy, and on larger tables. Prints Markdown.

Needs Rscript. Every call gives a p-value, an estimate and an interval, except SciPy's, which gives
no p-value. Times are of the processor, with set-up included.
"""

import subprocess
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from confusion import confusion
from scipy.stats.contingency import odds_ratio
from timing import SEASONS, header, in_turn, row

import fiberwalk as fw

# Each measure repeats its call for about this many seconds.
SPELL = 0.15
_R_PROGRAM = f"""
n <- scan("stdin", quiet = TRUE)
x <- aperm(array(n, c(2, 2, length(n) / 4)), c(2, 1, 3))
one <- x[, , 1]
call <- function() if (length(n) == 4) fisher.test(one) else mantelhaen.test(x, exact = TRUE)
for (k in 1:2) invisible(call())
spent <- function() sum(proc.time()[1:2])
start <- spent()
calls <- 0
while (spent() - start < {SPELL}) {{ call(); calls <- calls + 1 }}
cat((spent() - start) / calls)
"""
RABBITS = [[[0, 6], [0, 5]], [[3, 3], [0, 6]], [[6, 0], [2, 4]], [[5, 1], [6, 0]], [[2, 0], [5, 0]]]


def each_call(call: Callable[[], object]) -> float:
    start, calls = time.process_time(), 0
    while time.process_time() - start < SPELL:
        call()
        calls += 1
    return (time.process_time() - start) / calls


def in_r(counts: np.ndarray) -> float:
    numbers = " ".join(map(str, counts.ravel()))
    command = ["Rscript", "-e", _R_PROGRAM]
    return float(
        subprocess.run(command, input=numbers, capture_output=True, text=True, check=True).stdout
    )


def in_scipy(table: np.ndarray) -> None:
    odds_ratio(table).confidence_interval()


def in_fiberwalk(counts: np.ndarray) -> None:
    fw.effect_test(counts if counts.ndim == 2 else fw.Strata(counts), two_sided="probability")


def beside_peers(rng: np.random.Generator) -> None:
    header("2×2 table", "fiberwalk", "R `fisher.test`", "SciPy `odds_ratio`", "Faster peer / ours")
    for table in np.array(
        [[[3, 6], [2, 19]], [[330, 290], [295, 310]], [[1300, 1200], [1250, 1300]]]
    ):
        ours, scipy = (partial(each_call, partial(f, table)) for f in (in_fiberwalk, in_scipy))
        times = in_turn(ours, partial(in_r, table), scipy, rounds=3)
        cells = [f"{1000 * t:.2f} ms" for t in times]
        row([f"n = {table.sum():,}", *cells, f"{min(times[1:]) / times[0]:.1f}"])
    header("Strata of 2×2 tables", "fiberwalk", "R `mantelhaen.test(exact = TRUE)`", "R / ours")
    for counts in np.array(RABBITS), *(1 + rng.poisson(4, (k, 2, 2)) for k in (30, 100, 1000)):
        ours, r = in_turn(
            partial(each_call, partial(in_fiberwalk, counts)), partial(in_r, counts), rounds=3
        )
        name = f"{len(counts):,} strata, n = {counts.sum():,}"
        row([name, f"{1000 * ours:.2f} ms", f"{1000 * r:.2f} ms", f"{r / ours:.1f}"])


def larger(rng: np.random.Generator) -> None:
    def blocks(count: int, total: int) -> np.ndarray:
        chances = np.outer(*rng.uniform(1, 2, (2, count))) * 1.3 ** np.eye(count)
        return rng.multinomial(total, chances.ravel() / chances.sum()).reshape(count, count)

    royal, school = fw.datasets.royal_birthdays(), fw.datasets.school_clothing()
    cases = {
        "royal seasons": (royal, fw.CommonBlockDiagonal(SEASONS)),
        "school, second corner": (school, "5x2", fw.ChangePoint([(3, 1), (5, 2)])),
        "common diagonal, 4×4, n = 5,000": (blocks(4, 5000), fw.CommonDiagonal()),
        "one diagonal cell given four, n = 5,000": (blocks(5, 5000), 1, fw.QuasiIndependence()),
        "common diagonal, confusion matrix of 100 classes": (confusion(100), fw.CommonDiagonal()),
        "the same of 1,000 classes": (confusion(1000), fw.CommonDiagonal()),
        "trend, 4×4, n = 100": (blocks(4, 100), np.outer(range(4), range(4))),
        "trend, 10×10, n = 10,000": (blocks(10, 10_000), np.outer(range(10), range(10))),
    }
    for count in 100, 1000:
        strata = fw.Strata(rng.poisson(2, (count, 3, 3)))
        cases[f"trend, {count:,} strata of 3×3"] = strata, np.outer(range(3), range(3))
    header("Effect", "Method", "Time")
    for name, arguments in cases.items():
        start = time.process_time()
        method = fw.effect_test(*arguments, workers=1, rng=1).method
        row([name, method, f"{time.process_time() - start:.2f} s"])


if __name__ == "__main__":
    in_fiberwalk(np.array(RABBITS))
    beside_peers(np.random.default_rng(0))
    larger(np.random.default_rng(0))
