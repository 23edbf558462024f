"""The same calls through `fw.compat` and SciPy."""

import inspect
import subprocess
import sys

import numpy as np
import pytest
from grids import quick_for
from scipy import stats
from scipy.stats import MonteCarloMethod, PermutationMethod

import fiberwalk as fw
from fiberwalk import compat

needs_method = pytest.mark.skipif(
    "method" not in inspect.signature(stats.fisher_exact).parameters,
    reason="this SciPy has no `method` to compare with",
)

DAVIS = [[3, 6], [2, 19]]
JOBS = [[1, 3, 10, 6], [2, 3, 10, 7], [1, 6, 14, 12], [0, 1, 9, 11]]
# From fisher.test in R.
JOBS_PVALUE = 0.782684938966
TESTS = {
    "chi2": lambda module, table, **more: module.chi2_contingency(table, False, **more),
    "fisher": lambda module, table, **more: module.fisher_exact(table, **more),
}
either_test = pytest.mark.parametrize("test", TESTS.values(), ids=TESTS)


def assert_same(ours, theirs, pvalue_within=1e-12):
    assert type(ours) is type(theirs)
    for name, mine, other in zip(theirs._fields, ours, theirs, strict=True):
        assert type(mine) is type(other), name
        atol = pvalue_within if name == "pvalue" else 0
        np.testing.assert_allclose(mine, other, rtol=1e-11, atol=atol, err_msg=name)


def parameters(function):
    return [(p.name, p.kind, p.default) for p in inspect.signature(function).parameters.values()]


def test_scipy_is_not_imported_until_needed():
    code = "import sys, fiberwalk as fw; fw.compat.random_table.rvs; print('scipy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


@needs_method
def test_signatures():
    for name in compat.__all__:
        assert parameters(getattr(compat, name)) == parameters(getattr(stats, name))
    frozen = compat.random_table([1], [1]), stats.random_table([1], [1])
    for ours, theirs in (compat.random_table, stats.random_table), frozen:
        for name in "rvs", "mean", "pmf", "logpmf":
            assert parameters(getattr(ours, name)) == parameters(getattr(theirs, name))


@pytest.mark.parametrize(
    "table", [DAVIS, JOBS, [[1.5, 2], [3, 4]], [1, 2, 3], np.arange(1, 25).reshape(2, 3, 4)]
)
@pytest.mark.parametrize("arguments", [(), (False,), (True, "log-likelihood")])
def test_asymptotic_chi2(table, arguments):
    assert_same(
        compat.chi2_contingency(table, *arguments), stats.chi2_contingency(table, *arguments)
    )


@pytest.mark.parametrize(
    "table", [DAVIS, [[3.0, 0.0], [2.0, 9.0]], [[0, 0], [1, 2]], np.eye(2, dtype=bool)]
)
@pytest.mark.parametrize("arguments", [(), ("less",), ("greater",), ("two-sided",)])
def test_two_by_two_fisher(table, arguments):
    assert_same(compat.fisher_exact(table, *arguments), stats.fisher_exact(table, *arguments))


@needs_method
@either_test
@pytest.mark.parametrize(
    "table", quick_for([DAVIS, JOBS, [[4, 1, 2], [1, 3, 5]], [[2, 3, 4]]], [DAVIS, [[2, 3, 4]]])
)
@pytest.mark.parametrize(("kind", "size"), [(MonteCarloMethod, 40_000), (PermutationMethod, 600)])
def test_resampling(test, table, kind, size):
    ours = test(compat, table, method=kind(n_resamples=size, batch=5000, rng=1))
    theirs = test(stats, table, method=kind(n_resamples=size, batch=5000, rng=1))
    assert_same(ours, theirs, pvalue_within=5 * np.sqrt(2 * 0.25 / size))
    reached = ours.pvalue * (size + 1)
    assert reached == pytest.approx(round(reached), abs=1e-8)


@needs_method
@either_test
@pytest.mark.parametrize("size", [720, 9999, np.inf])
def test_enough_permutations_are_exact(test, size):
    table, method = [[2, 1, 0], [0, 1, 2]], PermutationMethod(n_resamples=size)
    assert_same(test(compat, table, method=method), test(stats, table, method=method))


def test_one_permutation_too_few_is_sampled():
    method = PermutationMethod(n_resamples=22, random_state=1)
    reached = compat.fisher_exact([[2, 0], [0, 2]], method=method).pvalue * 23
    assert reached == pytest.approx(round(reached))


def test_every_permutation_of_a_larger_table():
    method = PermutationMethod(n_resamples=np.inf)
    exact = stats.fisher_exact(DAVIS).pvalue
    assert compat.fisher_exact(DAVIS, method=method).pvalue == pytest.approx(exact, rel=1e-12)
    with pytest.raises(ValueError, match="every permutation"):
        compat.fisher_exact(np.full((30, 30), 1000), method=method)


def test_fisher_defaults_to_9999_tables():
    assert compat.fisher_exact(40 * np.eye(3)).pvalue == 1 / 10_000
    statistic, pvalue = compat.fisher_exact(JOBS)
    assert pvalue == pytest.approx(JOBS_PVALUE, abs=0.03)  # Seven standard errors: it has no seed.
    margins = np.sum(JOBS, axis=1), np.sum(JOBS, axis=0)
    assert statistic == stats.random_table.pmf(JOBS, *margins)


@needs_method
@pytest.mark.parametrize(
    "table", [[[1, 2, 3]], [[1], [2]], np.zeros((3, 3)), [[0, 0, 0], [1, 2, 3]]]
)
def test_fisher_with_one_possible_table(table):
    assert tuple(compat.fisher_exact(table)) == pytest.approx((1, 1))
    if np.all(table) or not np.any(table):
        assert_same(compat.fisher_exact(table), stats.fisher_exact(table))


def test_fisher_when_the_probability_underflows():
    table = np.full((30, 30), 3) + 30 * np.eye(30)
    assert tuple(compat.fisher_exact(table, method=MonteCarloMethod(99))) == (0, 0.01)


@needs_method
@either_test
@pytest.mark.parametrize("seed", [int, np.random.default_rng, np.random.RandomState])
@pytest.mark.parametrize(
    "method",
    [
        lambda seed: MonteCarloMethod(rng=seed),
        lambda seed: PermutationMethod(rng=seed),
        lambda seed: PermutationMethod(random_state=seed),
    ],
)
def test_seeds(test, seed, method):
    pvalues = [test(compat, JOBS, method=method(seed(k))).pvalue for k in (0, 0, 1, 2, 3)]
    assert pvalues[0] == pvalues[1]
    assert len(set(pvalues)) > 1


def test_the_global_seed_is_obeyed_where_scipy_obeys_it():
    def draws():
        np.random.seed(1)  # noqa: NPY002
        return [
            compat.fisher_exact(JOBS, method=PermutationMethod()).pvalue,
            compat.random_table.rvs([900, 800], [700, 1000], size=5000).tolist(),
            compat.random_table([900, 800], [700, 1000]).rvs(100).tolist(),
        ]

    assert draws() == draws()


def chi2(table, *arguments, method=MonteCarloMethod):
    return lambda m: m.chi2_contingency(table, *(arguments or [False]), method=method())


@needs_method
@pytest.mark.parametrize(
    ("call", "words"),
    [
        (chi2([[1, -1], [2, 3]]), "nonnegative"),
        (chi2(np.ones((0, 2))), "`observed`"),
        (chi2([[0, 0], [2, 3]]), "zero element"),
        (chi2([[0, 1], [0, 3]]), "zero element"),
        (chi2(np.ones((2, 2, 2))), "two-way"),
        (chi2([[1.5, 1], [2, 3]]), "integer|whole"),
        (chi2(DAVIS, True), "`correction=True` is not compatible"),
        (chi2(DAVIS, False, 0), "`lambda_=0` is not compatible"),
        (chi2(DAVIS, method=lambda: "exact"), "not recognized"),
        (chi2(DAVIS, method=stats.BootstrapMethod), "not recognized"),
        (chi2(DAVIS, method=lambda: MonteCarloMethod(rvs=stats.norm.rvs)), "must be unspecified"),
        (chi2(DAVIS, method=lambda: MonteCarloMethod(0)), "`n_resamples` must be a positive"),
        (chi2(DAVIS, method=lambda: PermutationMethod(9.5)), "`n_resamples` must be a positive"),
        (chi2(DAVIS, method=lambda: MonteCarloMethod(batch=0)), "`batch` must be a positive"),
        (chi2(DAVIS, method=lambda: MonteCarloMethod(rng=-1)), "non-negative"),
        (chi2(DAVIS, method=lambda: PermutationMethod(random_state=1, rng=1)), "rng"),
        (lambda m: m.fisher_exact([1, 2]), "two dimensions"),
        (lambda m: m.fisher_exact([[1, -2, 3], [1, 1, 1]]), "nonnegative"),
        (lambda m: m.fisher_exact(np.ones((0, 3))), "at least one row"),
        (lambda m: m.fisher_exact(DAVIS, "both"), "`alternative`"),
        (lambda m: m.fisher_exact(JOBS, "less"), "`alternative`"),
        (lambda m: m.fisher_exact(DAVIS, "two-sided", method=MonteCarloMethod()), "`alternative`"),
        (lambda m: m.fisher_exact(JOBS, method="exact"), "not recognized"),
        (lambda m: m.random_table([1, 2], [2, 2]), "must be equal"),
        (lambda m: m.random_table([1.5, 2], [1, 2]), "integer"),
        (lambda m: m.random_table.rvs([-1, 4], [1, 2]), "non-negative"),
        (lambda m: m.random_table.rvs([[3]], [1, 2]), "one-dimensional"),
        (lambda m: m.random_table([3], [3]).rvs(-1), "`size` must be"),
        (lambda m: m.random_table([3], [3]).rvs(2.0), "`size` must be"),
        (lambda m: m.random_table([3], [3]).rvs(method="best"), "not recognized"),
        (lambda m: m.random_table([3], [3]).rvs(10**5, random_state="one"), "seed"),
        (lambda m: m.random_table([3], [3]).pmf([[2.5]]), "integral"),
    ],
)
def test_errors(call, words):
    with pytest.raises((ValueError, TypeError), match=words) as theirs:
        call(stats)
    with pytest.raises(theirs.type, match=words):
        call(compat)


@pytest.mark.parametrize("value", [2.5, np.nan, np.inf, 1e19, -0.5])
@pytest.mark.parametrize("columns", [2, 3])
def test_fractions_are_not_truncated(value, columns):
    table = np.ones((2, columns))
    table[1, 0] = value
    with pytest.raises(ValueError, match="whole numbers, but row 2, column 1"):
        compat.fisher_exact(table)


@pytest.mark.parametrize("size", [None, 0, 1, 7, (2, 3), (2, 0), np.array([40, 500]), 20_000])
@pytest.mark.parametrize(
    ("row", "col"),
    [
        ([5, 7], [4, 4, 4]),
        ([50, 70], [40, 40, 40]),
        ([0, 82], [23, 0, 41, 18]),
        ([1, 0, 1, 0, 0], [0, 0, 2, 0]),
        ([9.0], [4.0, 5.0]),
        ([0, 0], [0]),
    ],
)
def test_rvs_shapes_and_margins(size, row, col):
    theirs = stats.random_table.rvs(row, col, size=size, method="boyett")
    for ours in (
        compat.random_table.rvs(row, col, size=size),
        compat.random_table(row, col).rvs(size, "patefield"),
    ):
        assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
        assert ours.flags.writeable
        assert (ours >= 0).all()
        assert (ours.sum(axis=-1) == row).all()
        assert (ours.sum(axis=-2) == col).all()


@pytest.mark.parametrize(("calls", "size"), [(1, 50_000), (50, 1000)])
@pytest.mark.parametrize(
    "margins", [([3, 5, 4], [4, 2, 6]), ([8, 4], [4, 2, 6]), ([3, 0, 5, 4], [7, 5])]
)
def test_rvs_follows_scipys_pmf(calls, size, margins):
    frozen = compat.random_table(*margins, seed=1)
    draws = np.concatenate([frozen.rvs(size) for _ in range(calls)])
    _, first, counts = np.unique(
        draws.reshape(len(draws), -1) @ 10 ** np.arange(draws[0].size),
        return_index=True,
        return_counts=True,
    )
    expected = stats.random_table.pmf(draws[first], *margins) * len(draws)
    assert stats.chisquare(counts, expected * len(draws) / expected.sum()).pvalue > 1e-4
    assert expected.sum() > 0.999 * len(draws)


@pytest.mark.parametrize(
    ("margins", "calls", "size"),
    [
        (([3, 0, 5], [2, 4, 2]), 5000, 1),
        (([9, 21], [5, 25]), 1, 50_000),
        (([25, 5], [21, 9]), 1, 50_000),
    ],
)
def test_short_jobs_follow_scipys_pmf(margins, calls, size):
    """One small table is shuffled, and 2 × 2 tables are listed."""
    frozen = compat.random_table(*margins, seed=1)
    draws = np.concatenate([frozen.rvs(size) for _ in range(calls)])
    tables, counts = np.unique(draws, axis=0, return_counts=True)
    chances = stats.random_table.pmf(tables, *margins)
    assert chances.sum() > 0.999
    assert stats.chisquare(counts, chances / chances.sum() * len(draws)).pvalue > 1e-4


def test_the_statistic_is_scipys_to_the_last_digit():
    for table in np.random.default_rng(1).poisson(40, (5, 6, 7)):
        theirs = stats.chi2_contingency(table)
        ours = compat.chi2_contingency(table, False, method=MonteCarloMethod(n_resamples=9))
        assert ours.statistic == theirs.statistic
        assert (ours.expected_freq == theirs.expected_freq).all()


def test_rvs_with_billions():
    row = [3 * 10**9, 10**9]
    corner = compat.random_table.rvs(row, row, size=10_000, random_state=1)[:, 0, 0]
    spread = np.sqrt(4e9) * 0.75 * 0.25
    assert corner.mean() == pytest.approx(2.25e9, abs=5 * spread / 100)
    assert corner.std() == pytest.approx(spread, rel=0.04)


@pytest.mark.parametrize("size", [10, 5000])
@pytest.mark.parametrize("seed", [int, np.random.default_rng, np.random.RandomState])
def test_random_state(size, seed):
    margins = [300, 500], [400, 200, 200]
    frozen = compat.random_table(*margins, seed=seed(1))
    first = frozen.rvs(size)
    assert not np.array_equal(frozen.rvs(size), first)
    assert np.array_equal(frozen.rvs(size, random_state=seed(1)), first)
    assert np.array_equal(compat.random_table.rvs(*margins, size=size, random_state=seed(1)), first)
    frozen.random_state = seed(1)
    assert np.array_equal(frozen.rvs(size), first)


def test_the_unfrozen_state_is_not_scipys(monkeypatch):
    before = stats.random_table.random_state
    monkeypatch.setattr(compat.random_table, "random_state", 1)
    assert stats.random_table.random_state is before
    expected = compat.random_table([50, 50], [50, 50], seed=1).rvs(5000)
    assert np.array_equal(compat.random_table.rvs([50, 50], [50, 50], size=5000), expected)


def test_mean_and_probabilities():
    margins, tables = ([9, 21], [5, 25]), [DAVIS, [[1, 1], [1, 1]]]
    for name, arguments in ("mean", ()), ("pmf", (tables,)), ("logpmf", (tables,)):
        theirs = getattr(stats.random_table, name)(*arguments, *margins)
        assert np.array_equal(getattr(fw.compat.random_table, name)(*arguments, *margins), theirs)
        assert np.array_equal(getattr(fw.compat.random_table(*margins), name)(*arguments), theirs)
