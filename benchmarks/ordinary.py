"""Default calls on the everyday tables of R's packages datasets, MASS, vcd and vcdExtra.

On Debian those are r-cran-mass, r-cran-vcd and r-cran-vcdextra. Each call has one thread and a
process of its own, with imports done. The unit of time is what SciPy takes for a million draws of
the paper's first table, so that figures carry between machines.
"""

import multiprocessing
import resource
import subprocess
import time
import warnings
from collections.abc import Iterator
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from timing import header, row

import fiberwalk as fw

CALLS = {
    "test of fit": fw.conditional_test,
    "Fisher's test": partial(fw.conditional_test, statistic="fisher"),
    "trend": fw.trend_test,
    "cells": fw.cell_tests,
    "scan": fw.scan_change_point,
}
ON_SQUARE_TABLES = {
    "diagonal effect": partial(fw.effect_test, effect=fw.CommonDiagonal()),
    "diagonal ratio": partial(fw.conditional_test, against=fw.CommonDiagonal()),
    "quasi-independence": partial(fw.conditional_test, model=fw.QuasiIndependence()),
    "quasi-symmetry": partial(fw.conditional_test, model=fw.QuasiSymmetry()),
}
EVERY_CALL = CALLS | ON_SQUARE_TABLES


class Record(NamedTuple):
    seconds: float
    megabytes: float
    is_exact: bool
    # Whether it gave only a bound, above 1e-20, and whether it warned.
    is_vague: bool
    has_warned: bool


def tables() -> Iterator[tuple[str, bool, np.ndarray]]:
    script = Path(__file__).with_suffix(".R")
    run = subprocess.run(["Rscript", script], capture_output=True, text=True, check=True)
    for line in run.stdout.splitlines():
        name, square, rows, cols, *counts = line.split("\t")
        yield name, square == "TRUE", np.array(counts, dtype=int).reshape(int(rows), int(cols))


def unit() -> float:
    counts = fw.datasets.school_clothing().counts
    law, start = stats.random_table(counts.sum(axis=1), counts.sum(axis=0)), time.process_time()
    for _ in range(100):
        law.rvs(10_000)
    return time.process_time() - start


def measure(call: Any, table: np.ndarray, pipe: Connection) -> None:
    memory, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    result = call(table, workers=1, rng=1)
    seconds = time.process_time() - start
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - memory
    bound = result.pvalue_bound if hasattr(result, "pvalue") else None
    is_exact, is_vague = result.method == "exact", (bound or 0) > 1e-20
    pipe.send(Record(seconds, memory / 1024, is_exact, is_vague, bool(result.warnings)))


def in_a_child(call: Any, table: np.ndarray) -> Record:
    fork = multiprocessing.get_context("fork")
    ours, theirs = fork.Pipe()
    child = fork.Process(target=measure, args=(call, table, theirs))
    child.start()
    child.join()
    if not ours.poll():
        raise RuntimeError(f"A call failed on this table:\n{table}")
    return ours.recv()


def summary(name: str, records: list[Record], scale: float) -> None:
    seconds, megabytes, exact, vague, warned = np.array(records).T
    times = (f"{figure(seconds) / scale:.3f}" for figure in (np.mean, np.max))
    counts = (int(flags.sum()) for flags in (exact, vague, warned))
    row([name, len(records), *times, f"{megabytes.max():.0f}", *counts])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    first = fw.datasets.school_clothing().counts[:4]
    for call in EVERY_CALL.values():
        call(first // 20)
    found: dict[str, list[Record]] = {name: [] for name in EVERY_CALL}
    for _, square, table in (every := list(tables())):
        for name, call in (EVERY_CALL if square else CALLS).items():
            found[name].append(in_a_child(call, table))
    scale = unit()
    print(f"\n{len(every)} tables. The unit is {scale:.2f} s.")
    counts = "Exact", "Only a bound above 1e-20", "Warned"
    header("Call", "Tables", "Mean, units", "Slowest, units", "Most MB", *counts)
    for name, records in found.items():
        summary(name, records, scale)
    summary("all", [record for records in found.values() for record in records], scale)
