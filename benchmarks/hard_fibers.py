"""Models and tables on which chains struggle: the CPU time to an answer or to a warning.

    python benchmarks/hard_fibers.py [PATTERN ...]

The patterns, such as "distance*100", choose among the cases. Each has default options, one thread
and a process of its own, and set-up is included. The exit status is 1 if one ends in a refusal or a
warning after more than 30 s.
"""

import multiprocessing
import resource
import sys
import time
import warnings
from fnmatch import fnmatch
from typing import Any

import numpy as np
from confusion import confusion
from timing import header, row

import fiberwalk as fw

MOST_SECONDS = 30
# For each model and kind of table, the numbers of rows.
CASES = {
    ("distance", "confusion"): (100, 300, 1000),
    ("distance", "band"): (100, 300, 1000),
    ("distance", "heavy"): (100, 300, 1000),
    ("3 masks", "confusion"): (30, 100, 1000),
    ("3 masks", "heavy"): (30, 100),
    ("10 masks", "confusion"): (30, 100, 300),
    ("20 masks", "sparse"): (12, 30, 100),
    ("20 masks", "heavy"): (12, 30, 100),
    ("60 masks", "sparse"): (12, 30, 40, 100),
    ("60 masks", "heavy"): (40, 100),
    ("16 masks", "small fiber"): (6,),
    ("60 masks", "small fiber"): (10,),
    ("diagonal and 3 masks", "confusion"): (100, 1000),
    ("diagonal, blocks and band", "confusion"): (100, 1000),
    ("own blocks", "confusion"): (100, 1000),
    ("groups of blocks", "confusion"): (100, 1000),
    ("change points", "confusion"): (100, 1000),
    ("band of zeros", "confusion"): (100, 1000),
    ("zeros beyond a band", "band"): (100, 1000),
    ("quasi-symmetry", "confusion"): (100, 1000),
    ("against quasi-symmetry", "confusion"): (100, 300, 1000),
}


def table_of(kind: str, distance: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    if kind == "confusion":
        return confusion(len(distance))
    if kind == "band":
        return rng.poisson(20 * 0.4**distance)
    mean = {"heavy": 30, "sparse": min(1, 20 / len(distance)), "small fiber": 2}[kind]
    return rng.poisson(mean, distance.shape)


def arguments(name: str, kind: str, size: int) -> dict[str, Any]:
    rng, lines = np.random.default_rng(size), np.arange(size)
    distance, blocks = np.abs(lines[:, None] - lines), lines // 10
    table = table_of(kind, distance, rng)
    if name.endswith("masks"):
        masks = [rng.random((size, size)) < 0.4 for _ in range(int(name.split()[-2]))]
        return {"table": table, "model": fw.Subtables(masks + [distance == 0] * ("diag" in name))}
    if "zeros" in name:
        zeros = distance <= 5 if name == "band of zeros" else distance > 5
        return {"table": table * ~zeros, "structural_zeros": zeros}
    if name == "against quasi-symmetry":
        return {"table": table, "model": fw.QuasiIndependence(), "against": fw.QuasiSymmetry()}
    models = {
        "distance": lambda: fw.Subtables.from_levels(distance),
        "diagonal, blocks and band": lambda: fw.Subtables(
            [distance == 0, blocks[:, None] == blocks, distance <= 5, np.tri(size)]
        ),
        "own blocks": lambda: fw.BlockDiagonal(blocks),
        "groups of blocks": lambda: fw.GeneralBlockDiagonal(
            blocks, groups={block: block % 3 for block in range(size // 10)}
        ),
        "change points": lambda: fw.ChangePoint([(k, k) for k in range(10, size, 10)]),
        "quasi-symmetry": fw.QuasiSymmetry,
    }
    return {"table": table, "model": models[name]()}


def measure(name: str, kind: str, size: int) -> tuple[list[str], bool]:
    """The figures of one case, and whether it passes."""
    fw.conditional_test(confusion(50), fw.CommonDiagonal(), n_samples=2000)  # Imports SciPy.
    warnings.simplefilter("ignore")
    given, start = arguments(name, kind, size), time.process_time()
    try:
        result = fw.conditional_test(**given, workers=1, rng=1)
    except ValueError:
        seconds = time.process_time() - start
        return ["refused", f"{seconds:.1f}", "", "", "", ""], seconds < MOST_SECONDS
    seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    figures = [
        "items" if "items" in (result.moves or "") else result.method,
        f"{seconds:.1f}",
        f"{peak / (1e6 if sys.platform == 'darwin' else 1e3):.0f}",
        f"{result.ess:,.0f}",
        f"{result.pvalue:.4f} ± {result.stderr:.4f}",
        "yes" if result.warnings else "no",
    ]
    return figures, seconds < MOST_SECONDS or not result.warnings


def main() -> int:
    names = "Method", "Seconds", "MB", "Effective samples", "p", "Warned"
    header("Model", "Table", *names)
    passed = True
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for (name, kind), sizes in CASES.items():
            for size in sizes:
                if any(fnmatch(f"{name} {kind} {size}", p) for p in sys.argv[1:] or "*"):
                    figures, in_time = pool.apply(measure, (name, kind, size))
                    row([name, f"{size}×{size}, {kind}", *figures])
                    passed &= in_time
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
