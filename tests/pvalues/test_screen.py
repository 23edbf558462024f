"""`screen`, against enumeration, whole-number arithmetic, SciPy and `conditional_test`."""

import json
import math
import pickle
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import oracle
import pandas as pd
import pytest
from scipy import stats

import fiberwalk as fw
from fiberwalk._engines.exact import small as blocks

STATISTICS = "pearson", "deviance", "probability", "freeman-tukey", "cressie-read"
SHAPES = (2, 2), (2, 3), (3, 2), (3, 3)
GOOD = [[3, 6], [2, 19]]


def random_tables(seed, shape, total, count, unevenness=1.0, association=0.0):
    rng = np.random.default_rng(seed)
    rows, cols = (rng.gamma(1 / unevenness, size=(count, size)) + 1e-9 for size in shape)
    chances = rows[:, :, None] * cols[:, None] * rng.lognormal(0, association, (count, *shape))
    chances = chances.reshape(count, -1)
    return rng.multinomial(total, chances / chances.sum(axis=1)[:, None]).reshape(count, *shape)


@pytest.fixture
def own_kernels_only(monkeypatch):
    """Otherwise the network would hide a kernel that passed over everything."""
    monkeypatch.setattr(blocks, "sum_by_network", None)


def check_whole_fiber(table, picks):
    tables, weights = oracle.fiber(table, fw.Independence())
    fit = np.outer(table.sum(axis=1), table.sum(axis=0)) / max(table.sum(), 1)
    chosen = np.argsort(weights)[np.linspace(0, len(tables) - 1, picks).astype(int)]
    for name in STATISTICS:
        values = oracle.statistic(name, tables, fit)
        expected = [oracle.tail(values, weights, value)[0] for value in values[chosen]]
        found = fw.screen(tables[chosen], statistic=name)
        np.testing.assert_allclose(found.pvalue, expected, rtol=1e-9)
        np.testing.assert_allclose(found.log10_pvalue, np.log10(expected), atol=1e-9)
        np.testing.assert_allclose(found.statistic, values[chosen], atol=1e-9)
        assert found.method == "exact"
        assert not found.stderr.any()


@pytest.mark.usefixtures("own_kernels_only")
@pytest.mark.parametrize("shape", SHAPES)
def test_agrees_with_enumeration(shape):
    for total in 0, 1, 5, 12, 30:
        for unevenness in 0.1, 1, 3:
            for table in random_tables(total, shape, total, 2, unevenness):
                check_whole_fiber(table, 12)


@pytest.mark.usefixtures("own_kernels_only")
@pytest.mark.parametrize("shape", SHAPES)
def test_equal_margins_make_many_ties(shape):
    check_whole_fiber(np.full(shape, 3), 60)


@pytest.mark.usefixtures("own_kernels_only")
@pytest.mark.parametrize(
    "table",
    [
        [[300, 300], [300, 300]],
        [[2, 40], [900, 30000]],
        [[60, 60, 60], [60, 60, 60]],
        [[20, 24, 36], [20, 24, 36]],
        [[30, 20, 1], [3000, 900, 8]],
        [[2, 3, 9], [1, 4, 12], [30, 50, 4000]],
    ],
)
def test_larger_counts_far_into_the_tail(table):
    table = np.array(table)
    tables, weights = small_fiber(table)
    fit = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
    usable = np.flatnonzero(weights > 1e-230)
    chosen = usable[np.argsort(weights[usable])[np.linspace(0, len(usable) - 1, 25).astype(int)]]
    for name in STATISTICS:
        values = oracle.statistic(name, tables, fit)
        expected = [oracle.tail(values, weights, value)[0] for value in values[chosen]]
        np.testing.assert_allclose(fw.screen(tables[chosen], statistic=name).pvalue, expected, 1e-9)


def small_fiber(table):
    """As `oracle.fiber`, but quick where all but the last row and column have small sums."""
    rows, cols = table.sum(axis=1), table.sum(axis=0)
    sizes = np.minimum.outer(rows[:-1], cols[:-1]) + 1
    free = np.indices(sizes.ravel(), dtype=np.int16).reshape(*sizes.shape, -1).transpose(2, 0, 1)
    free = free[(free.sum(axis=2) <= rows[:-1]).all(axis=1)]
    top = np.concatenate([free, (rows[:-1] - free.sum(axis=2))[:, :, None]], axis=2)
    tables = np.concatenate([top, (cols - top.sum(axis=1))[:, None]], axis=1)
    tables = tables[(tables >= 0).all(axis=(1, 2))]
    logs = -oracle.gammaln(tables + 1).sum(axis=(1, 2))
    weights = np.exp(logs - logs.max())
    return tables, weights / weights.sum()


@pytest.mark.parametrize("shape", [(1, 3), (2, 4), (4, 3), (4, 4)])
def test_other_shapes_agree_with_enumeration(shape):
    for table in random_tables(1, shape, 11, 3, 0.5):
        check_whole_fiber(table, 6)


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_fisher_agrees_with_scipy(alternative):
    for total in 8, 200, 30_000:
        tables = random_tables(total, (2, 2), total, 25, association=3 / total**0.5)
        found = fw.screen(tables, statistic="fisher", alternative=alternative)
        expected = [stats.fisher_exact(table, alternative).pvalue for table in tables]
        np.testing.assert_allclose(found.pvalue, expected, rtol=1e-9)


def test_pvalues_below_every_float_keep_their_logarithm():
    n = 3000
    ways = math.comb(2 * n, n)
    tail = sum(math.comb(n, k) ** 2 for k in range(101))
    one_side = math.log10(tail) - math.log10(ways)
    table = [[100, n - 100], [n - 100, 100]]
    found = fw.screen([table, [[n, 0, 0], [0, n // 2, n // 2]]], statistic="fisher")
    assert found.pvalue.tolist() == [1e-300, 1e-300]
    assert found.log10_pvalue[0] == pytest.approx(one_side + math.log10(2), abs=1e-9)
    assert found.log10_pvalue[1] == pytest.approx(math.log10(2) - math.log10(ways), abs=1e-9)
    less, greater = (fw.screen([table], alternative=side) for side in ("less", "greater"))
    assert less.log10_pvalue[0] == pytest.approx(one_side, abs=1e-9)
    assert (greater.pvalue[0], greater.log10_pvalue[0]) == (1, 0)
    assert "(exact log10 p = -1,803.892), for tables[1]" in repr(found)


@pytest.mark.parametrize("name", STATISTICS)
def test_the_largest_counts(name):
    """With equal margins every statistic orders the tables alike, and the tails are tied."""
    half, step = 2 * 10**10, 150_000
    table = [[half - step, half + step], [half + step, half - step]]
    # The law is symmetric, so the normal curve is right to about 1 / n.
    expected = 2 * stats.norm.sf((step - 0.5) / math.sqrt(half / 4))
    padded = [[*row, 0] for row in table]
    found = fw.screen([table, padded], statistic=name)
    np.testing.assert_allclose(found.pvalue, expected, rtol=2e-9)


@pytest.mark.parametrize("shape", SHAPES)
def test_agrees_with_the_network_at_larger_counts(shape, force):
    force("NetworkSum")
    total = 2500 if shape == (3, 3) else 100_000
    tables = random_tables(3, shape, total, 3, association=2 / total**0.5)
    for name in STATISTICS:
        found = fw.screen(tables, statistic=name, method="exact")
        each = fw.conditional_tests(tables, statistic=name, method="exact")
        np.testing.assert_allclose(found.pvalue, [r.pvalue for r in each], rtol=2e-9)
        np.testing.assert_allclose(found.statistic, [r.statistic for r in each], rtol=1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {"model": fw.CommonDiagonal()},
        {"against": fw.CommonDiagonal()},
        {"n_samples": 200},
        {"statistic": lambda tables: tables[:, 0, 0]},
        {"structural_zeros": np.diag([0, 0, 1])},
    ],
)
@pytest.mark.filterwarnings("ignore:.*too small for their samples")
def test_other_tests_are_those_of_conditional_tests(options):
    tables = random_tables(2, (3, 3), 20, 3, 0.1)
    tables[:, 2, 2] = 0
    found, each = (test(tables, rng=1, **options) for test in (fw.screen, fw.conditional_tests))
    for name in "statistic", "pvalue", "log10_pvalue", "stderr":
        assert getattr(found, name).tolist() == [getattr(result, name) for result in each]
    assert (found.statistic_name, found.method) == (each[0].statistic_name, each[0].method)


def test_a_table_too_large_to_sum_is_sampled_and_says_when_that_was_not_enough():
    tables = [2 * np.eye(3, dtype=int), 10**6 + 10**4 * np.eye(3, dtype=int)]
    assert fw.screen(tables).method == "bound, exact"
    with pytest.warns(UserWarning, match="too small for their samples"):
        found = fw.screen(tables, precision=0.002, rng=1)
    assert found.method == "direct, exact"
    assert found.stderr[0] == 0 < found.stderr[1]
    assert "tables[1]: too few of its" in found.warnings[0]


@pytest.mark.slow
def test_the_tail_estimator_is_used_when_asked_for():
    table = [[30, 4, 3], [5, 28, 6], [2, 5, 25]]
    found = fw.screen([table], method="tail", relative_precision=0.2, rng=1)
    assert found.method == "tail"
    assert found.log10_pvalue[0] == pytest.approx(fw.screen([table]).log10_pvalue[0], abs=0.7)


def test_every_form_of_input_gives_the_same_numbers():
    tables = random_tables(4, (2, 3), 40, 7)
    expected = fw.screen(tables).pvalue
    forms = [
        tables.astype(np.uint8),
        tables.astype(np.float32),
        tables.astype(">i4"),
        tables.astype(object),
        np.asfortranarray(tables),
        np.ma.masked_array(tables),
        tables.tolist(),
        tables.astype(float).tolist(),
        list(tables),
        iter(tables),
        [fw.Table(table) for table in tables],
        [tables[0].tolist(), *tables[1:]],
    ]
    for form in forms:
        assert fw.screen(form).pvalue.tolist() == expected.tolist()


BAD = {
    "negative": [[1, -1], [0, 2]],
    "whole": [[1, 1.5], [0, 2]],
    "missing": [[1, np.nan], [0, 2]],
    "within": [[1, 2**70], [0, 2]],
    "total": [[10**11, 1], [0, 2]],
}


@pytest.mark.parametrize("as_array", [False, True])
def test_bad_tables_lose_nothing_else(as_array):
    tables = [GOOD, *BAD.values(), GOOD]
    given = np.array(tables, dtype=float) if as_array else tables
    before = pickle.dumps(given)
    with pytest.warns(fw.FailedTableWarning, match=r"5 of 7 tables.*tables\[1\]"):
        found = fw.screen(given)
    assert pickle.dumps(given) == before
    assert found.pvalue[[0, 6]] == pytest.approx(0.28603, abs=1e-5)
    assert list(found.errors) == [1, 2, 3, 4, 5]
    for word, message in zip(BAD, found.errors.values(), strict=True):
        assert word in message
    for values in found.statistic, found.pvalue, found.log10_pvalue, found.stderr:
        assert np.isnan(values[1:6]).all()


def test_masked_counts_and_flags_are_not_taken_for_counts():
    masked = np.ma.masked_equal([GOOD, [[1, 9], [4, 4]]], 9)
    for tables in masked, [np.array(GOOD), np.eye(2, dtype=bool)], [GOOD, "table"]:
        with pytest.warns(fw.FailedTableWarning):
            assert list(fw.screen(tables).errors) == [1]


def test_a_mapping_of_mixed_tables():
    zeros = fw.Table([[0, 2, 3], [4, 0, 1], [1, 5, 0]], structural_zeros=np.eye(3))
    frame = pd.DataFrame([[5, 1, 2], [1, 6, 2]], list("ab"), list("xyz"))
    tables = {"plain": GOOD, "zeros": zeros, "<b>": [[-1]], "frame": frame}
    with pytest.warns(fw.FailedTableWarning, match="'<b>'"):
        found = fw.screen(tables)
    result = found.to_frame()
    assert list(result.index) == list(found.keys) == list(tables)
    for key in "plain", "zeros", "frame":
        assert result.pvalue[key] == pytest.approx(fw.conditional_test(tables[key]).pvalue, 1e-9)
    assert result.error.notna().tolist() == [False, False, True, False]
    record = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    assert record["pvalue"][2] is None
    assert record["errors"] == found.errors
    assert pickle.loads(pickle.dumps(found)).to_dict() == record
    assert "4, of which 1 could not be tested" in repr(found)


def test_a_frame_with_totals_is_noticed():
    frame = pd.DataFrame([[50, 10], [10, 60], [60, 70]], ["a", "b", "both"], ["x", "y"])
    with pytest.warns(fw.TableNotice, match="1 of 1 tables"):
        assert "both" in fw.screen([frame]).warnings[0]


def test_no_tables():
    for tables in [], {}, np.zeros((0, 2, 2)):
        found = fw.screen(tables, alternative="less")
        assert len(found) == len(found.to_frame()) == 0
        assert "tables" in repr(found)


def test_wrong_calls():
    with pytest.raises(TypeError, match="conditional_test"):
        fw.screen(np.array(GOOD))
    with pytest.raises(ValueError, match="shape"):
        fw.screen(np.ones((2, 2, 2, 2)))
    with pytest.raises(TypeError, match="no option `samples`"):
        fw.screen([GOOD], samples=5)
    for tables, options in (
        (np.ones((1, 2, 3)), {}),
        ([GOOD], {"n_samples": 10}),
        ([GOOD], {"model": fw.CommonDiagonal()}),
    ):
        with pytest.raises(ValueError, match="`alternative` is for"):
            fw.screen(tables, alternative="less", **options)
    with pytest.warns(fw.FailedTableWarning, match="`alternative` is for"):
        assert list(fw.screen([GOOD, np.ones((2, 3))], alternative="less").errors) == [1]


def shared_out(**where):
    tables = random_tables(5, (2, 3), 50, 300).tolist()
    tables[7], tables[200] = [[-1]], [[1, 2, 3, 4], [4, 3, 2, 1]]
    with pytest.warns(fw.FailedTableWarning):
        return fw.screen(tables, **where).to_dict()


def test_threads_change_nothing(capsys):
    with ThreadPoolExecutor(2) as executor:
        assert shared_out(workers=1) == shared_out(executor=executor)
    assert shared_out(workers=1) == shared_out(workers=3, progress=True)
    assert "300/300" in capsys.readouterr().err


@pytest.mark.slow
def test_processes_change_nothing():
    import multiprocessing

    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        assert shared_out(workers=1) == shared_out(executor=executor)


def test_memory_is_that_of_the_output():
    tables = np.broadcast_to(np.array(GOOD, dtype=np.uint8), (400_000, 2, 2))
    fw.screen(tables[:1])
    tracemalloc.start()
    found = fw.screen(tables, workers=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (found.pvalue == found.pvalue[0]).all()
    assert peak < 1.2 * 4 * found.pvalue.nbytes
