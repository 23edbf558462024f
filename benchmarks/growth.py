"""How the time for a table grows with its cells and its counts, and shrinks with threads.

python benchmarks/growth.py
"""

from functools import partial

import numpy as np
from timing import SEASONS, header, in_turn, row, seconds

import fiberwalk as fw


def per_table(shape: tuple[int, int], mean: float) -> float:
    table = np.random.default_rng(1).poisson(mean, shape)
    count = int((1e8 if mean < 10 else 2e7) / table.size)
    return seconds(fw.conditional_test, table, n_samples=count, workers=1) / count


def per_effective_sample(scale: int) -> float:
    table = np.random.default_rng(1).poisson(20 * scale, (6, 6))
    options = {"method": "collapsed", "n_samples": 20_000, "thin": 16, "burn_in": 5000, "rng": 1}
    result = fw.conditional_test(table, fw.CommonDiagonal(), **options)
    return 16 * result.n_samples / result.ess


def growth() -> None:
    header("From", "To", "µs a table", "Ratio")
    for small, large in [
        (((20, 20), 500), ((63, 64), 500)),
        (((100, 100), 500), ((316, 317), 500)),
        (((12, 12), 0.5), ((38, 38), 0.5)),
        (((100, 100), 0.5), ((316, 317), 0.5)),
        (((20, 20), 500), ((20, 20), 500_000)),
    ]:
        before, after = in_turn(partial(per_table, *small), partial(per_table, *large), rounds=3)
        names = (f"{rows}×{cols}, mean {mean:,}" for (rows, cols), mean in (small, large))
        row([*names, f"{before * 1e6:.3g} → {after * 1e6:.3g}", f"{after / before:.1f}"])

    header("Collapsed chain, 6×6, common diagonal", "Steps for an effective sample")
    for scale in (1, 10**3, 10**7):
        row([f"mean {20 * scale:,}", f"{per_effective_sample(scale):.0f}"])


def threads() -> None:
    header("Second example's table", "One thread", "Two threads", "Speed-up")
    table, model = fw.datasets.royal_birthdays(), fw.CommonBlockDiagonal(SEASONS)
    for method, count in (("direct", 3e6), ("collapsed", 5e5), ("metropolis", 3e4)):
        run = partial(seconds, fw.conditional_test, table, model, method=method, n_samples=count)
        one, two = in_turn(partial(run, workers=1, rng=1), partial(run, workers=2, rng=1), rounds=5)
        row([method, f"{one:.2f} s", f"{two:.2f} s", f"{one / two:.2f}"])


if __name__ == "__main__":
    fw.conditional_test([[1, 2], [3, 4]])  # The first call imports SciPy.
    growth()
    threads()
