"""Summed p-values, against enumeration, SciPy and high-precision arithmetic."""

import mpmath
import numpy as np
import oracle
import pytest
from grids import quick_for
from oracle import random_problem
from scipy import stats
from scipy.special import gammaln

import fiberwalk as fw

STATISTICS = ["pearson", "deviance", "probability", "freeman-tukey", "cressie-read"]


@pytest.mark.parametrize("seed", quick_for(range(100, 160), range(100, 110)))
def test_every_statistic_against_enumeration(seed):
    table, model, zeros = random_problem(seed)
    tables, weights = oracle.fiber(table, model, zeros)
    expected, _ = oracle.fit(table, model, zeros)
    for name in STATISTICS:
        observed = oracle.statistic(name, table, expected)
        result = fw.conditional_test(
            table, model, statistic=name, structural_zeros=zeros, method="exact"
        )
        values = oracle.statistic(name, tables, expected)
        assert result.statistic == pytest.approx(observed, abs=1e-8)
        answer = oracle.tail(values, weights, observed)
        assert (result.pvalue, result.mid_pvalue) == pytest.approx(answer, rel=1e-11)
        spread = np.ptp(values)
        assert abs(result.null_distribution.mean() - weights @ values) <= 1e-3 * spread + 1e-8


def ratio_by_enumeration(table, model, against, zeros=None):
    tables, weights = oracle.fiber(table, model, zeros)
    sums = tables.reshape(len(tables), -1) @ against.configuration(np.shape(table)).T
    _, first, group = np.unique(sums, axis=0, return_index=True, return_inverse=True)

    def ratio(x):  # `fit` is checked on its own, and shares no code with the compiled refit.
        null, larger = (fw.fit(x, m, structural_zeros=zeros).deviance for m in (model, against))
        return null - larger

    values = np.array([ratio(tables[k]) for k in first])[group.ravel()]
    return ratio(table), oracle.tail(values, weights, ratio(table))


SQUARE = np.array([[3, 1, 0, 1], [0, 2, 1, 0], [1, 0, 0, 2], [0, 1, 1, 1]])
BLOCKS = list("abca")
GROUPED = fw.GeneralBlockDiagonal(list("abcd"), groups={"a": 1, "b": 2, "c": 1, "d": 2})
PAPER_PAIRS = [
    (fw.Independence(), fw.ChangePoint([(1, 2), (3, 3)])),
    (fw.ChangePoint([(2, 2)]), fw.ChangePoint([(1, 1), (2, 2), (3, 3)])),
    (fw.Independence(), fw.CommonDiagonal()),
    (fw.Independence(), fw.BlockDiagonal(["a", "b", None, "a"])),
    (fw.Independence(), fw.CommonBlockDiagonal(["a", "b", None, "c"], list("abca"))),
    (fw.CommonBlockDiagonal(BLOCKS), fw.BlockDiagonal(BLOCKS)),
    (fw.CommonDiagonal(), GROUPED),
    (GROUPED, fw.QuasiIndependence()),
    (fw.ChangePoint([(1, 1)]), fw.QuasiIndependence()),
]


@pytest.mark.parametrize("pair", quick_for(PAPER_PAIRS, PAPER_PAIRS[:6:2]))
@pytest.mark.parametrize("engine", ["BlockSums", "Enumeration"])
def test_ratios_between_the_papers_models(pair, engine, force):
    model, against = pair
    force(engine)
    observed, answer = ratio_by_enumeration(SQUARE, model, against)
    result = fw.conditional_test(SQUARE, model, against=against, method="exact")
    assert result.statistic == pytest.approx(observed, abs=1e-10)
    assert (result.pvalue, result.mid_pvalue) == pytest.approx(answer, rel=1e-11)


@pytest.mark.parametrize(
    ("model", "against", "zeros"),
    [
        (fw.QuasiIndependence(), fw.QuasiSymmetry(), None),
        (fw.Subtables(np.tri(4)), fw.Subtables([np.tri(4), np.tri(4)[::-1]]), None),
        (fw.Independence(), fw.BlockDiagonal(list("aabb")), np.eye(4, k=2)),
        (fw.ChangePoint([(2, 2)]), fw.Subtables(np.outer([1, 1, 0, 0], [0, 0, 1, 1])), None),
    ],
)
@pytest.mark.parametrize("method", quick_for(["exact", "collapsed", "metropolis"], ["collapsed"]))
def test_ratios_between_other_models(model, against, zeros, method):
    observed, (pvalue, _) = ratio_by_enumeration(SQUARE, model, against, zeros)
    result = fw.conditional_test(
        SQUARE,
        model,
        against=against,
        structural_zeros=zeros,
        method=method,
        n_samples=20_000,
        rng=1,
    )
    assert result.statistic == pytest.approx(observed, abs=1e-10)
    assert abs(result.pvalue - pvalue) <= 4.5 * result.stderr + 1e-11


def test_a_ratio_counts_the_sums_that_it_adds():
    """The larger fit is on the boundary, which must not inflate the degrees of freedom."""
    table = np.array([[0, 0, 2, 1], [0, 0, 1, 3], [2, 1, 1, 2], [1, 2, 3, 1]])
    assert fw.conditional_test(table, against=fw.ChangePoint([(2, 2)])).dof == 1


@pytest.mark.parametrize("table", [[[700, 300], [250, 750]], [[12, 5], [7, 900]], [[1, 9], [9, 1]]])
def test_two_by_two_against_scipy(table):
    result = fw.conditional_test(table, statistic="probability")
    assert result.method == "exact"
    assert result.pvalue == pytest.approx(stats.fisher_exact(table).pvalue, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("half", "shift"),
    [
        (10**6, 9000),
        (10**9, 40_000),
        pytest.param(25 * 10**9 - 10**6, 10**5, marks=pytest.mark.slow),
    ],
)
def test_two_by_two_far_in_the_tail_at_any_count(half, shift):
    """All margins are equal, so the two tails tie exactly, and rounding must not split them."""
    with mpmath.workdps(40):
        first = mpmath.binomial(2 * half, half + shift) ** 2 / mpmath.binomial(4 * half, 2 * half)
    x = np.arange(half + shift, half + shift + 6 * int(half**0.5), dtype=float)
    tail = 2 * float(first) * (1 + np.cumprod(((2 * half - x) / (x + 1)) ** 2).sum())
    result = fw.conditional_test([[half + shift, half - shift], [half - shift, half + shift]])
    assert result.pvalue == pytest.approx(tail, rel=1e-8, abs=0)
    assert result.pvalue - result.mid_pvalue == pytest.approx(float(first), rel=1e-6, abs=0)


def test_a_pvalue_below_the_range_of_doubles_is_a_bound():
    result = fw.conditional_test([[9000, 1], [2, 9000]])
    assert result.pvalue == result.pvalue_bound == 1e-300
    assert "p < 1e-300" in str(result)


def test_a_ratio_far_in_the_tail():
    table = np.array([[16, 1, 0], [1, 15, 0], [0, 1, 17]])
    model, against = fw.Independence(), fw.CommonDiagonal()
    tables, weights = oracle.fiber(table, model)
    result = fw.conditional_test(table, model, against=against, method="exact")
    # A small diagonal is extreme too, but even an empty one is less so than this.
    assert result.pvalue == pytest.approx(
        weights[tables.trace(0, 1, 2) >= 48].sum(), rel=1e-10, abs=0
    )


def test_a_function_as_the_statistic():
    table = np.array([[3, 0, 1, 2], [0, 0, 0, 0], [1, 0, 4, 0], [2, 0, 1, 3]])
    model = fw.BlockDiagonal(["b", "a", "a", None], ["a", "a", None, "b"])

    def corner(tables):
        return tables[:, 0, 0] - 0.1 * tables[:, 3, 2]

    tables, weights = oracle.fiber(table, model)
    pvalue, _ = oracle.tail(corner(tables), weights, 2.9)
    for method in ("exact", "direct", "collapsed", "metropolis"):
        result = fw.conditional_test(table, model, statistic=corner, method=method, rng=1)
        assert abs(result.pvalue - pvalue) <= 4.5 * result.stderr + 1e-12
        assert np.isnan(result.asymptotic_pvalue)


def test_a_function_that_cancels_to_zero_keeps_its_ties():
    table, scores = np.array([[2, 0, 3], [0, 0, 1], [0, 4, 1]]), np.arange(3)

    def covariance(tables):
        rows, cols = (scores - table.sum(axis=axis) @ scores / 11 for axis in (1, 0))
        return (tables * np.outer(rows, cols)).sum(axis=(1, 2))

    tables, weights = oracle.fiber(table, fw.Independence())
    whole = (tables * np.outer(scores, scores)).sum(axis=(1, 2))
    pvalue = weights[whole >= scores @ table @ scores].sum()
    assert fw.conditional_test(table, statistic=covariance).pvalue == pytest.approx(pvalue, 1e-12)


@pytest.mark.parametrize(
    ("table", "function", "accuracy"),
    [
        ([[10**8 + 2500, 10**8], [10**8, 10**8]], lambda x: gammaln(x + 1).sum((1, 2)), 1e-3),
        ([[40, 1], [2, 45]], lambda x: -stats.hypergeom.pmf(x[:, 0, 0], 88, 41, 42), 1e-10),
    ],
)
def test_a_function_with_huge_or_tiny_values_gets_no_false_ties(table, function, accuracy):
    fisher = fw.conditional_test(table, statistic="probability").pvalue
    found = fw.conditional_test(table, statistic=function).pvalue
    assert found == pytest.approx(fisher, rel=accuracy, abs=0)
