"""Checks an installed wheel. It needs nothing but fiberwalk's own requirements."""

import os
import platform
import subprocess
import sys
import sysconfig
from importlib import import_module, metadata
from pathlib import Path

import numpy as np

import fiberwalk as fw
from fiberwalk._native.sampled.draw import supported_paths

SEASONS = ["winter"] * 2 + ["spring"] * 3 + ["summer"] * 3 + ["autumn"] * 3 + ["winter"]
# From enumerating the 25,395,442 tables of block sums. The paper prints 0.43.
ROYAL_PVALUE = 0.4273017523226199
TINY, TINY_PVALUE = [[159, 4, 80], [3, 25, 0], [30, 0, 108]], 1.5026653259178204e-47


def check_files() -> None:
    package = Path(fw.__file__).resolve().parent
    installed = Path(sysconfig.get_path("platlib")).resolve()
    assert package.parent == installed, f"{package} is not an installed wheel"
    assert metadata.version("fiberwalk") == fw.__version__
    assert (package / "kernels.pxd").is_file()
    assert (package / "py.typed").is_file()
    files = [file.relative_to(package) for file in package.glob("_native/*/*")]
    names = {file: ".".join(file.parts[:2]) + "." + file.name.split(".")[0] for file in files}
    compiled = {name for file, name in names.items() if file.suffix in (".so", ".pyd")}
    assert compiled == {name for file, name in names.items() if file.suffix == ".pyi"}
    for name in compiled:
        import_module(f"fiberwalk.{name}")


def check_school_clothing(method: str) -> None:
    table, model = fw.datasets.school_clothing(), fw.ChangePoint([(3, 1), (5, 2)])
    result = fw.conditional_test(table, model, method=method, n_samples=20_000, rng=1)
    assert abs(result.statistic - 153.669423) < 1e-5, result
    assert result.dof == 19, result
    assert result.pvalue < 1e-3, result
    # The counts are large enough for the statistic's mean to be near that of chi-square.
    assert abs(result.null_distribution.mean() - 19) < 1, result
    for drawn in fw.sample(table, model, 20, method=method, rng=2):
        assert fw.kernels.in_fiber(drawn, table, model), drawn


def check_royal_birthdays(method: str) -> None:
    options = {} if method == "exact" else {"n_samples": 20_000, "workers": 2, "rng": 3}
    common, separate = fw.CommonBlockDiagonal(SEASONS), fw.BlockDiagonal(SEASONS)
    table = fw.datasets.royal_birthdays()
    result = fw.conditional_test(table, common, against=separate, method=method, **options)
    assert abs(result.statistic - 3.073902) < 1e-5, result
    assert result.dof == 3, result
    assert result.stderr < 0.02, result
    assert abs(result.pvalue - ROYAL_PVALUE) < 5 * result.stderr + 1e-9, result


def check_other_kernels() -> None:
    davis = fw.conditional_test([[3, 6], [2, 19]], method="exact")
    assert abs(davis.pvalue - 0.28603006189) < 1e-9, davis
    # Counts that need 64 bits, which a C long does not have on Windows.
    large = np.array([[5, 7, 6], [6, 4, 8]], dtype=np.int64) * 10**9
    for drawn in fw.sample(large, fw.Independence(), 5, rng=4):
        assert fw.kernels.in_fiber(drawn, large, fw.Independence()), drawn
    walk = fw.metropolis([3, 1, 0, 4], [[1], [-1], [-1], [1]], iter=20_000, thin=5, rng=5)
    assert abs(walk.steps[0].mean() - 4 * 3 / 8) < 0.05


def check_exact_sums() -> None:
    """The network and the kernels of small tables, against R's fisher.test."""
    job = [[1, 3, 10, 6], [2, 3, 10, 7], [1, 6, 14, 12], [0, 1, 9, 11]]
    result = fw.conditional_test(job, statistic="fisher", method="exact")
    assert abs(result.pvalue - 0.7826849390) < 1e-9, result
    found = fw.screen([[[9, 3], [4, 10]], TINY], statistic="fisher")
    assert abs(found.pvalue[0] - 0.0471799704) < 1e-9, found
    assert abs(found.pvalue[1] / TINY_PVALUE - 1) < 1e-9, found


def check_tail() -> None:
    result = fw.conditional_test(TINY, statistic="fisher", method="tail", rng=6)
    assert abs(result.pvalue - TINY_PVALUE) < 5 * result.stderr < TINY_PVALUE, result


def check_effects_and_cells() -> None:
    """Against R's mantelhaen.test and chisq.test, and sums against samples."""
    rabbits = [[[0, 6], [0, 5]], [[3, 3], [0, 6]], [[6, 0], [2, 4]], [[5, 1], [6, 0]]]
    common = fw.effect_test(fw.Strata(rabbits), two_sided="probability")
    assert abs(common.pvalue - 0.0399449) < 1e-7, common
    table = [[9, 1, 2], [2, 4, 3], [1, 3, 4]]
    summed = fw.trend_test(table)
    sampled = fw.trend_test(table, method="collapsed", n_samples=20_000, rng=7)
    assert abs(sampled.pvalue - summed.pvalue) < 5 * sampled.stderr < summed.pvalue, sampled
    exact, drawn = fw.cell_tests(table), fw.cell_tests(table, n_samples=20_000, rng=8)
    assert abs(exact.residuals[0, 0] - 3.0885504041) < 1e-9, exact
    assert (abs(drawn.pvalues - exact.pvalues) < 5 * drawn.stderr).all(), drawn


def check_items() -> None:
    """One count in each row and column off the diagonal: the tables are the derangements."""
    size = 60
    table = np.roll(np.eye(size, dtype=np.int64), 1, axis=1)
    result = fw.conditional_test(
        table,
        fw.QuasiIndependence(),
        statistic=lambda tables: tables[:, 0, : size // 2].sum(axis=1),
        method="collapsed",
        n_samples=4000,
        rng=9,
    )
    assert "items" in str(result.moves), result
    assert abs(result.pvalue - (size // 2 - 1) / (size - 1)) < 5 * result.stderr < 0.1, result


def check_command_line() -> None:
    def output(*command: str | Path) -> bytes:
        return subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout

    program = Path(sysconfig.get_path("scripts"), "fiberwalk")
    assert f"{ROYAL_PVALUE:.4f}".encode() in output(program, "demo")
    assert fw.__version__.encode() in output(sys.executable, "-m", "fiberwalk", "--version")


def main() -> None:
    check_files()
    for path in supported_paths():
        os.environ["FIBERWALK_SIMD"] = path
        for method in ("direct", "collapsed"):
            check_school_clothing(method)
            check_royal_birthdays(method)
        check_other_kernels()
        check_effects_and_cells()
    del os.environ["FIBERWALK_SIMD"]
    check_school_clothing("metropolis")
    check_royal_birthdays("metropolis")
    check_royal_birthdays("exact")
    check_exact_sums()
    check_tail()
    check_items()
    check_command_line()
    print(
        f"Passed: Python {platform.python_version()}, NumPy {np.__version__}, "
        f"SciPy {metadata.version('scipy')}, paths {', '.join(supported_paths())}"
    )


if __name__ == "__main__":
    main()
