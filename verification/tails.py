"""Checks the tail estimator's errors on random fibers with exact p-values. Prints Markdown.

docs/verification.md describes the method. The exit status is 1 if a check fails.
"""

import argparse
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from math import log, nan

import numpy as np
import tail_parts
from scipy import stats

import fiberwalk as fw

CHECKS = "models", "parts", "outliers"
SPREAD, MOST_BIAS, MOST_SCORE = (0.8, 1.25), 0.35, 5.0
# The share of fibers that may get a warning and no estimate.
MOST_REFUSED = 0.02
DEPTHS = 6, 100

# These three have lengths without a common factor, so that cases run through their combinations.
KINDS = "dense", "small fits", "sparse", "small fits", "top of the fiber"
MODELS = (
    "independence",
    "change point",
    "block diagonal",
    "common block diagonal",
    "general block diagonal",
    "quasi-independence",
    "common diagonal",
    "quasi-symmetry",
    "subtables",
    "structural zeros",
    "independence",
)
STATISTICS = (
    "pearson",
    "deviance",
    "probability",
    "freeman-tukey",
    "cressie-read",
    "likelihood ratio",
    "scan",
    "function",
    "pearson",
)
# Tables whose tail under Pearson's statistic has outlying counts, as arguments of `planted`.
PLANTED = (
    (8, 100, 8, 55),
    (8, 200, 20, 90),
    (11, 50, 6, 30),
    (20, 20, 5, 17),
    (30, 12, 5, 12),
    (40, 25, 12, 19),
    (50, 30, 12, 20),
    (100, 12, 5, 12),
)


@dataclass(frozen=True, eq=False)
class Case:
    kind: str
    model: str
    statistic: str
    table: np.ndarray
    # `conditional_test` or the scan, with all but its options.
    test: Callable[..., fw.Result]


@dataclass(frozen=True, eq=False)
class Finding:
    case: Case
    # Minus log10 of the exact p-value.
    depth: float
    # (estimate - exact) / stderr, or NaN if there was no estimate.
    score: float
    # Whether the 95% interval holds the exact p-value.
    covered: bool


def scored_sum(scores: np.ndarray, tables: np.ndarray) -> np.ndarray:
    return (tables * scores).sum(axis=(1, 2))


def _model(name: str, kind: str, rng: np.random.Generator) -> tuple[tuple[int, int], fw.Model]:
    """A shape on which the model leaves about as much freedom as can be summed."""
    sparse = kind == "sparse"
    side = 5 if sparse else 4
    if name == "independence":
        shapes = [(4, 4), (4, 5), (5, 5), (3, 7)] if sparse else [(3, 3), (2, 5), (3, 4)]
        return shapes[rng.integers(len(shapes))], fw.Independence()
    if name == "structural zeros":
        return (side, 4), fw.Independence()
    if name == "change point":
        return (side, 3 + sparse), fw.ChangePoint([(int(rng.integers(1, 3)), 1 + sparse)])
    if name == "subtables":
        return (4, 3 + sparse), fw.Subtables(rng.random((2, 4, 3 + sparse)) < 0.4)
    if name == "common diagonal":
        return (side - 1, side - 1), fw.CommonDiagonal()
    if name in ("quasi-independence", "quasi-symmetry"):
        return (side, side), fw.QuasiSymmetry() if "symmetry" in name else fw.QuasiIndependence()
    rows, cols = [0, 1, 2, 2, None][:side], [0, 1, 2, 0][: side - 1]
    if name == "general block diagonal":
        return (side, side - 1), fw.GeneralBlockDiagonal(rows, cols, groups={0: 0, 1: 1, 2: 0})
    blocks = fw.BlockDiagonal if name == "block diagonal" else fw.CommonBlockDiagonal
    return (side, side - 1), blocks(rows, cols)


def _means(kind: str, shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    uneven = 1.4 if kind == "small fits" else 0.4
    logs = uneven * (rng.normal(size=(shape[0], 1)) + rng.normal(size=shape[1]))
    if kind == "top of the fiber":  # One cell in each row, so that few tables are as extreme.
        cols = rng.permutation(np.arange(shape[0]) % shape[1])
        return np.exp(logs) * (np.arange(shape[1]) == cols[:, None])
    strength = rng.uniform(2, 4) if kind == "sparse" else rng.uniform(0.6, 2.5)
    return np.exp(logs + strength * rng.normal(size=shape))


def candidates(index: int, seed: int) -> Iterator[Case]:
    """Ever more cases of the sort that this index stands for."""
    rng = np.random.default_rng([seed, index])
    kind, name = KINDS[index % len(KINDS)], MODELS[index % len(MODELS)]
    statistic = "pearson" if kind == "small fits" else STATISTICS[index % len(STATISTICS)]
    name = "independence" if statistic == "scan" else name
    depth = rng.uniform(DEPTHS[0], 20 if kind == "sparse" else 1.2 * DEPTHS[1])
    while True:
        shape, model = _model(name, kind, rng)
        zeros = rng.random(shape) < 0.2 if name == "structural zeros" else None
        means = _means(kind, shape, rng) * (1 if zeros is None else ~zeros)
        if not means.any():
            continue
        # The deviance grows in proportion to the total, and is about twice minus log p.
        chances, most = means.ravel() / means.sum(), 60 if kind == "sparse" else 600
        fit = fw.fit(rng.multinomial(most, chances).reshape(shape), model, structural_zeros=zeros)
        share = (2 * log(10) * depth + fit.dof) / max(fit.deviance, 1)
        depth = max(0.9 * depth, DEPTHS[0] + 2)  # Some sorts have no tail that is so deep.
        if share > 1:
            continue
        table = rng.multinomial(int(share * most), chances).reshape(shape)
        fitted = fw.fit(table, model, structural_zeros=zeros).expected_freq
        if kind == "small fits" and not ((fitted > 0) & (fitted < 0.5)).any():
            continue
        test = partial(fw.conditional_test, table, model, structural_zeros=zeros)
        if statistic == "scan":
            test = partial(fw.scan_change_point, table)
        elif statistic == "likelihood ratio":
            masks = model.configuration(shape).toarray()[sum(shape) :].reshape(-1, *shape) > 0
            test = partial(test, against=fw.Subtables([*masks, *(rng.random((2, *shape)) < 0.4)]))
        elif statistic == "function":
            test = partial(test, statistic=partial(scored_sum, np.sign(table - fitted).astype(int)))
        else:
            test = partial(test, statistic=statistic)
        yield Case(kind, name, statistic, table, test)


def exact_case(index: int, seed: int) -> tuple[Case, fw.Result]:
    """The first candidate whose p-value is in range, and that "auto" sums."""
    for case in candidates(index, seed):
        # Asking for a precision keeps "auto" from the tail estimator where it cannot sum.
        exact = case.test(precision=0.5, workers=1, rng=0)
        if exact.method == "exact" and DEPTHS[0] <= -exact.log10_pvalue <= DEPTHS[1]:
            return case, exact
    raise AssertionError


def examine(index: int, seed: int = 0) -> Finding:
    with warnings.catch_warnings(action="ignore"):
        case, exact = exact_case(index, seed)
    return _finding(case, exact.log10_pvalue, 0.15, [seed, index])


def examine_parts(index: int, seed: int = 0) -> Finding:
    """A smaller error is asked for, since a lost part may hold less than half of the tail."""
    with warnings.catch_warnings(action="ignore"):
        family, table, test, log10_exact = tail_parts.exact_case(index, seed)
    case = Case(family, "independence", family, table, test)
    return _finding(case, log10_exact, 0.08, [seed, index])


def _finding(case: Case, log10_exact: float, precision: float, rng: list[int]) -> Finding:
    with warnings.catch_warnings(action="ignore"):
        found = case.test(method="tail", relative_precision=precision, workers=1, rng=rng)
    exact = 10**log10_exact
    low, high = found.confidence_interval()
    estimated = found.method == "tail"
    return Finding(
        case,
        depth=-log10_exact,
        score=(found.pvalue - exact) / found.stderr if estimated else nan,
        covered=low <= exact <= high,
    )


def planted(side: int, each: int, thin: int, extra: int, seed: int = 0) -> np.ndarray:
    """Rows of about `each` counts, spread evenly, and three cells with `extra` more. The first row
    and column have only `thin` counts, and so meet in a cell with a very small fit."""
    table = np.random.default_rng([seed, side, each]).multinomial([each] * side, [1 / side] * side)
    table[[1, 2, 3], [1, 2, 3]] += extra
    table[0] = table[:, 0] = np.bincount(1 + np.arange(thin) % (side - 1), minlength=side)
    return table[:, table.any(axis=0)]


def outlier_bound(table: np.ndarray, draws: int = 4000, seed: int = 0) -> tuple[float, float]:
    """A lower bound on Pearson's p-value under independence, and its standard error.

    The tail is split by the cell with the largest term and its count, whose chance is
    hypergeometric. Tables are drawn given that count. Those that seldom reach the tail are omitted.
    """
    rng, rows, cols, total = np.random.default_rng(seed), table.sum(1), table.sum(0), table.sum()
    fit = np.outer(rows, cols) / total
    observed = ((table - fit) ** 2 / fit).sum()
    plain = stats.random_table(rows, cols).rvs(200, random_state=rng)
    usual = np.sort(((plain - fit) ** 2 / fit).sum(axis=(1, 2)))
    counts = np.arange(min(rows.max(), cols.max()) + 1)
    # The law of a cell depends on its row's sum and its column's alone.
    (row_sums, row_of), (col_sums, col_of) = (
        np.unique(s, return_inverse=True) for s in (rows, cols)
    )
    laws = stats.hypergeom.pmf(counts, total, row_sums[:, None, None], col_sums[:, None])
    gains = np.maximum(counts - fit[..., None], 0) ** 2 / fit[..., None]
    promise = 1 - np.searchsorted(usual, observed - gains) / len(usual)
    shares = laws[row_of][:, col_of] * promise
    if not shares.any():
        return 0.0, 0.0
    found = []
    for index in rng.choice(shares.size, draws, p=shares.ravel() / shares.sum()):
        row, col, count = np.unravel_index(index, shares.shape)
        first = rng.multivariate_hypergeometric(np.delete(cols, col), rows[row] - count)
        first = np.insert(first, col, count)
        others = np.repeat(np.delete(np.arange(len(rows)), row), np.delete(rows, row))
        cells = others * len(cols) + rng.permutation(np.repeat(np.arange(len(cols)), cols - first))
        drawn = np.bincount(cells, minlength=fit.size).reshape(fit.shape)
        drawn[row] = first
        terms = (drawn - fit) ** 2 / fit
        counted = terms.sum() >= observed and terms.argmax() == row * len(cols) + col
        found.append(counted * shares.sum() / promise[row, col, count])
    return float(np.mean(found)), float(stats.sem(found))


def examine_outliers(recipe: tuple[int, int, int, int], seed: int = 0) -> tuple[str, bool]:
    """A row of the report, and whether any estimate is as large as the lower bound."""
    table = planted(*recipe, seed)
    bound, error = outlier_bound(table, seed=seed)
    with warnings.catch_warnings(action="ignore"):
        found = fw.conditional_test(
            table, method="tail", relative_precision=0.25, workers=1, rng=seed
        )
    if found.method == "tail":
        answer = f"{found.pvalue:.1e} ± {found.stderr:.0e}"
        passed = bound - found.pvalue < 4 * np.hypot(error, found.stderr)
    else:
        answer = "none: outliers" if "outlying" in found.warnings[-1] else "none: repeats disagree"
        passed = True
    shape = "×".join(map(str, table.shape))
    return f"| {shape} | {table.sum()} | {bound:.1e} ± {error:.0e} | {answer} |", passed


def _row(name: str, findings: list[Finding]) -> None:
    scores, depths = np.array([(f.score, f.depth) for f in findings]).T
    cells = (
        name,
        len(findings),
        f"1e-{depths.min():.0f} to 1e-{depths.max():.0f}",
        f"{np.nanmean(scores):+.2f}",
        f"{np.nanstd(scores):.2f}",
        f"{np.nanmax(np.abs(scores)):.1f}",
        f"{np.mean([f.covered for f in findings]):.0%}",
        np.isnan(scores).sum(),
    )
    print("| " + " | ".join(map(str, cells)) + " |")


def _report(findings: list[Finding], aspects: tuple[str, ...]) -> bool:
    """Prints a table, and says whether the errors are honest."""
    print("| Fibers | Number | Exact p | Mean z | SD of z | Largest | Covered | No estimate |")
    print("|---" * 8 + "|")
    _row("all", findings)
    for aspect in aspects:
        for name in dict.fromkeys(getattr(f.case, aspect) for f in findings):
            _row(name, [f for f in findings if getattr(f.case, aspect) == name])
    print()
    scores = np.array([f.score for f in findings])
    return bool(
        SPREAD[0] <= np.nanstd(scores) <= SPREAD[1]
        and abs(np.nanmean(scores)) <= MOST_BIAS
        and np.nanmax(np.abs(scores)) <= MOST_SCORE
        and np.isnan(scores).mean() <= MOST_REFUSED
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=CHECKS, help="default: all")
    parser.add_argument("--fibers", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, help="processes; default: one for each core")
    arguments = parser.parse_args()
    checks = [arguments.only] if arguments.only else CHECKS
    seed, indices = arguments.seed, range(arguments.fibers)
    start, passed = time.perf_counter(), True
    with ProcessPoolExecutor(arguments.jobs) as pool:
        if "models" in checks:
            findings = list(pool.map(partial(examine, seed=seed), indices))
            passed &= _report(findings, ("kind", "model", "statistic"))
        if "parts" in checks:
            findings = list(pool.map(partial(examine_parts, seed=seed), indices))
            passed &= _report(findings, ("kind",))
        if "outliers" in checks:
            print("| Planted table | Total | Lower bound | Estimate |\n|---|---|---|---|")
            for row, is_high_enough in pool.map(partial(examine_outliers, seed=seed), PLANTED):
                print(row)
                passed &= is_high_enough
    print(f"\n{'Passed' if passed else 'FAILED'}, in {time.perf_counter() - start:.0f} s.")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
