"""What the benchmarks share: timing in turn, R as a peer, and Markdown."""

import statistics
import subprocess
import time
from collections.abc import Callable, Iterable

import numpy as np

SEASONS = ["winter"] * 2 + ["spring"] * 3 + ["summer"] * 3 + ["autumn"] * 3 + ["winter"]

_R_PROGRAM = """
n <- scan("stdin", quiet = TRUE)
x <- matrix(n[-(1:3)], n[2], n[3], byrow = TRUE)
invisible(chisq.test(x, simulate.p.value = TRUE, B = 10))
cat(system.time(chisq.test(x, simulate.p.value = TRUE, B = n[1]))[["elapsed"]])
"""


def seconds(function: Callable[..., object], *arguments: object, **options: object) -> float:
    start = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - start


def in_turn(*measures: Callable[[], float], rounds: int = 5) -> list[float]:
    """The median of each measure. They take turns, so that a slow spell hits them all."""
    results = [[measure() for measure in measures] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*results, strict=True)]


def r_seconds(table: np.ndarray, tables: int) -> float:
    """The time that R's chisq.test takes to simulate so many tables, without R's start-up."""
    numbers = " ".join(map(str, [tables, *table.shape, *table.ravel()]))
    run = subprocess.run(
        ["Rscript", "-e", _R_PROGRAM], input=numbers, capture_output=True, text=True, check=True
    )
    return float(run.stdout)


def header(*names: str) -> None:
    print()
    row(names)
    print("|" + "---|" * len(names))


def row(cells: Iterable[object]) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
