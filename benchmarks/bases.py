"""Time to count a Markov basis, and to list it, beside 4ti2's time to compute one.

    python benchmarks/bases.py [--large]

`--large` adds an 8 × 8 table with four blocks, on which 4ti2 is slow. Prints a Markdown table.
"""

import argparse
import time
import timeit
from collections.abc import Callable

import numpy as np

import fiberwalk as fw
from fiberwalk._limits import MAX_RETURNED
from fiberwalk._model.basis.four_ti_two import FourTiTwoError, find_program, markov_moves


def best_time(function: Callable[[], object], repeat: int) -> str:
    return duration(min(timeit.repeat(function, number=1, repeat=repeat)))


def duration(seconds: float) -> str:
    return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def run_4ti2(model: fw.Model, shape: tuple[int, int], seconds: float) -> list[str]:
    """One run on the full configuration, with 64-bit integers, including the program's start."""
    if find_program() is None:
        return ["not installed", ""]
    configuration, start = model.configuration(shape), time.perf_counter()
    try:
        moves = markov_moves(configuration, seconds)
    except FourTiTwoError as error:
        return [str(error), ""]
    return [duration(time.perf_counter() - start), f"{len(moves):,}"]


def row(blocks: list[int], seconds: float = 0) -> str:
    side = sum(blocks)
    model, shape = fw.CommonBlockDiagonal(np.repeat(range(len(blocks)), blocks)), (side, side)
    basis = fw.markov_basis(model, shape)
    cells = [
        f"{side} × {side}",
        str(len(blocks)),
        f"{basis.size:,}",
        best_time(lambda: fw.markov_basis(model, shape).size, 20),
        best_time(basis.to_array, 3) if basis.size * side**2 <= MAX_RETURNED else "too many",
        *(run_4ti2(model, shape, seconds) if seconds else ["not run", ""]),
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--large", action="store_true", help="also run 4ti2 on an 8 × 8 table")
    large = parser.parse_args().large
    print("Common block diagonal model. The 12 × 12 table is the paper's second example.\n")
    print("| Table | Blocks | Moves | `.size` | `.to_array()` | 4ti2 | 4ti2's minimal basis |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for blocks in [2, 2, 1], [2, 2, 2], [2, 2, 2, 1]:
        print(row(blocks, seconds=15), flush=True)
    print(row([2] * 4, seconds=600 if large else 0), flush=True)
    for blocks in [3] * 4, [100] * 10:
        print(row(blocks), flush=True)


if __name__ == "__main__":
    main()
