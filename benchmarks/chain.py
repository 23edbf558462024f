"""The paper's chain: time a step, set-up and memory on a large table, and the time to import.

    python benchmarks/chain.py

Needs a C compiler, and Linux for the memory figures.
"""

import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from scipy import stats
from timing import header, in_turn, row, seconds

import fiberwalk as fw

STEPS = 50_000_000
CHAIN = {"method": "metropolis", "burn_in": 0, "thin": 1, "workers": 1}
LARGE = """
table = np.random.default_rng(1).poisson(2, (1000, 1000))
model = fw.CommonBlockDiagonal(np.arange(1000) // 100)
"""
SCHOOL = "table, model = fw.datasets.school_clothing(), fw.ChangePoint([(3, 1), (5, 2)])\n"
IMPORTS = (
    "import numpy as np, fiberwalk as fw\nfw.conditional_test(np.eye(3), fw.CommonDiagonal())\n"
)


def output(*command: str) -> str:
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def peak_bytes(program: str) -> int:
    report = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    return 1024 * int(output(sys.executable, "-Wignore", "-c", program + report))


def peak_of_test(setting: str, **options: object) -> int:
    return peak_bytes(f"{IMPORTS}{setting}fw.conditional_test(table, model, **{options})")


def import_seconds(module: str) -> float:
    clock = "time.perf_counter()"
    program = f"import time; start = {clock}; import {module}; print({clock} - start)"
    return float(output(sys.executable, "-c", program))


def compare(what: str, ours: float, theirs: float, unit: str, peer: str) -> None:
    row([what, f"{ours:.3g} {unit}", f"{theirs:.3g} {unit}, {peer}", f"{ours / theirs:.2f}"])


def times() -> None:
    header("Measure", "fiberwalk", "Beside it", "Ratio")
    table, model = fw.datasets.school_clothing(), fw.ChangePoint([(3, 1), (5, 2)])
    with tempfile.TemporaryDirectory() as folder:
        program = str(Path(folder, "metropolis"))
        output("cc", "-O3", str(Path(__file__).with_name("metropolis.c")), "-o", program)
        step, bare = in_turn(
            lambda: seconds(fw.conditional_test, table, model, n_samples=STEPS, **CHAIN),
            lambda: float(output(program)),
            rounds=9,
        )
    compare("one step, first example", step / STEPS * 1e9, bare, "ns", "bare C loop")

    large = np.random.default_rng(1).poisson(2, (1000, 1000))
    blocks = fw.CommonBlockDiagonal(np.arange(1000) // 100)
    ours, theirs = in_turn(
        partial(seconds, fw.conditional_test, large, blocks, n_samples=4, **CHAIN),
        partial(seconds, stats.chi2_contingency, large),
    )
    compare("set-up, 1000×1000, 10 blocks", ours * 1e3, theirs * 1e3, "ms", "`chi2_contingency`")
    ours, theirs = in_turn(*(partial(import_seconds, m) for m in ("fiberwalk", "numpy")), rounds=15)
    compare("import", ours * 1e3, theirs * 1e3, "ms", "NumPy")


def memory() -> None:
    header("Peak memory, above an interpreter that has run a 3×3 test", "")
    base = peak_bytes(IMPORTS)
    for name, options in [
        ("metropolis, `thin=1`", CHAIN | {"n_samples": 10**6, "workers": 2}),
        ("metropolis, default thinning", {"method": "metropolis", "n_samples": 8}),
        ("auto", {"n_samples": 64}),
    ]:
        per_cell = (peak_of_test(LARGE, **options) - base) / 1e6
        row([f"1000×1000, 10 blocks, {name}", f"{per_cell:.0f} bytes a cell, with the table"])
    for power in (6, 7, 8):
        peak = peak_of_test(SCHOOL, **CHAIN, n_samples=10**power) - base
        row([f"first example, `n_samples=1e{power}`", f"{peak / 1e6:.0f} MB"])


if __name__ == "__main__":
    warnings.simplefilter("ignore", fw.MixingWarning)  # Four steps do not mix.
    times()
    memory()
