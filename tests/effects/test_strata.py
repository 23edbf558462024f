"""Strata: how they are read, their common effect, and their tests of fit."""

from functools import reduce
from itertools import permutations, product
from operator import add

import numpy as np
import oracle
import pandas as pd
import pytest
from effect_oracle import Listed, assert_agrees, random_scores
from scipy import stats

import fiberwalk as fw

SMALL = np.random.default_rng(5).poisson(1.1, (3, 3, 3)) + np.eye(3, dtype=int)


def frame(counts, rows, cols="xy"):
    return pd.DataFrame(counts, list(rows), list(cols))


ORDERS = [0, 1], [1, 0]
ODDS = pd.DataFrame([[9, 1], [2, 8]])


@pytest.mark.parametrize("turns", list(product(product(ORDERS, ORDERS), repeat=2)))
def test_default_indexes_align_as_text_labels_do(turns):
    texts = frame(ODDS.to_numpy(), "ab")
    found, wanted = (fw.Strata([t.iloc[rows, cols] for rows, cols in turns]) for t in (ODDS, texts))
    np.testing.assert_array_equal(found.counts, wanted.counts)
    np.testing.assert_array_equal(found.counts, [ODDS.iloc[turns[0]]] * 2)


def test_a_reversed_frame_does_not_turn_the_first_stratum_over():
    result = fw.effect_test(fw.Strata([ODDS, ODDS.iloc[::-1]]))
    assert result.estimate == pytest.approx(3.307868, abs=1e-6)


def test_default_names_of_polars_and_coordinates_of_xarray():
    import polars as pl
    import xarray as xr

    plain = pl.DataFrame(ODDS.to_numpy(), orient="row")
    turned = plain.select(plain.columns[::-1])
    np.testing.assert_array_equal(fw.Strata([plain, turned]).counts, [ODDS] * 2)
    np.testing.assert_array_equal(fw.Strata([turned, plain]).counts, [turned.to_numpy()] * 2)
    np.testing.assert_array_equal(fw.Strata([ODDS, xr.DataArray(ODDS)[::-1]]).counts, [ODDS] * 2)


def test_a_default_index_that_shares_some_numbers_goes_by_position_and_says_so():
    with pytest.warns(fw.TableNotice, match=r"default row numbers.*by position"):
        strata = fw.Strata([ODDS, frame(ODDS.to_numpy(), [2, 0])])
    np.testing.assert_array_equal(strata.counts, [ODDS] * 2)


def test_a_default_index_is_not_false_and_true():
    strata = fw.Strata([ODDS, frame(ODDS.to_numpy(), [True, False])])
    np.testing.assert_array_equal(strata.counts, [ODDS] * 2)


@pytest.mark.parametrize("bare", [ODDS, ODDS.to_numpy()])
def test_a_stratum_without_labels_cannot_follow_two_orders(bare):
    texts = frame(ODDS.to_numpy(), "ab")
    np.testing.assert_array_equal(fw.Strata([bare, texts, texts]).counts, [ODDS] * 3)
    for tables in permutations([bare, texts, texts.iloc[::-1]]):
        with pytest.raises(ValueError, match="has no row labels, and the others do not agree"):
            fw.Strata(tables)


def test_labelled_strata_are_aligned():
    strata = fw.Strata(
        {
            "short": frame([[5, 6]], "b"),
            "full": frame([[1, 2], [3, 4]], "ab"),
            "turned": frame([[7, 8], [9, 0]], "ba", "yx"),
            "empty": pd.DataFrame(),
        }
    )
    assert (strata.row_labels, strata.col_labels) == (("a", "b"), ("x", "y"))
    assert strata.names == ("short", "full", "turned", "empty")
    assert strata.counts.reshape(4, 4).tolist() == [
        [0, 0, 5, 6],
        [1, 2, 3, 4],
        [0, 9, 8, 7],
        [0] * 4,
    ]


def test_labels_that_no_stratum_has_in_full_are_noticed():
    with pytest.warns(fw.TableNotice, match='"a", "b" and "c", in that order'):
        strata = fw.Strata([frame([[1, 2], [3, 4]], "bc"), frame([[5, 6], [7, 8]], "ac")])
    assert strata.counts[:, :, 0].tolist() == [[0, 1, 3], [5, 0, 7]]


@pytest.mark.parametrize(
    ("tables", "error", "message"),
    [
        (np.eye(2), TypeError, "one for each stratum"),
        ([], ValueError, "is empty"),
        ([np.eye(2), np.eye(3)], ValueError, 'Stratum "1" has 2 rows'),
        ({"a": np.eye(2), "b": [[1, -1], [0, 0]]}, ValueError, 'In stratum "b"'),
        (np.full((2, 2, 2), 0.5), ValueError, "whole numbers"),
    ],
)
def test_bad_strata(tables, error, message):
    with pytest.raises(error, match=message):
        fw.Strata(tables)


def test_a_stack_of_tables_is_pointed_to_strata():
    with pytest.raises(ValueError, match=r"Strata\(tables\)"):
        fw.effect_test(np.ones((3, 2, 2)))


@pytest.mark.parametrize("seed", range(6))
def test_a_common_effect_agrees_with_enumeration(seed):
    rng = np.random.default_rng(seed)
    model, scores = (
        [fw.Independence(), fw.ChangePoint([(1, 2)])][seed % 2],
        random_scores(rng, (3, 3)),
    )
    tables = [*SMALL, np.zeros((3, 3), int), np.diag([4, 0, 0])]
    listed = reduce(add, (Listed.of(table, scores, model) for table in tables))
    assert_agrees(fw.effect_test(fw.Strata(tables), scores, model, two_sided="probability"), listed)


def test_each_stratum_keeps_its_own_zeros():
    zeros, scores = [None, SMALL[1] == 0, None], np.outer([1, 2, 3], [1, 2, 3])
    pairs = list(zip(SMALL, zeros, strict=True))
    strata = fw.Strata([fw.Table(table, structural_zeros=own) for table, own in pairs])
    laws = [Listed.of(table, scores, fw.Independence(), own) for table, own in pairs]
    assert_agrees(fw.trend_test(strata), reduce(add, laws))


@pytest.mark.parametrize("first", [1010, 1300, 1550, 2000])
def test_thousands_of_matched_pairs_give_the_binomial_test(first):
    pairs = (
        [[[1, 0], [0, 1]]] * first + [[[0, 1], [1, 0]]] * (2000 - first) + [[[1, 0], [1, 0]]] * 9
    )
    values = np.arange(2001)
    listed = Listed(1.0 * values - first, stats.binom.logpmf(values, 2000, 0.5))
    for two_sided in "central", "probability":
        assert_agrees(fw.effect_test(fw.Strata(pairs), two_sided=two_sided), listed)


def test_many_larger_strata_keep_a_tiny_tail():
    table, scores = np.diag([2, 1, 2]) + np.eye(3, k=-1, dtype=int), np.eye(3)
    listed = reduce(add, [Listed.of(table, scores, fw.Independence())] * 90)
    assert 1e-300 < listed.pvalue() < 1e-60
    strata = fw.Strata([table] * 90)
    assert_agrees(fw.effect_test(strata, scores, two_sided="probability"), listed)


@pytest.mark.parametrize("method", ["direct", pytest.param("collapsed", marks=pytest.mark.slow)])
def test_a_sampled_common_effect(method):
    summed = fw.trend_test(fw.Strata(SMALL))
    sampled = fw.trend_test(fw.Strata(SMALL), method=method, n_samples=12_000, rng=1)
    assert abs(sampled.pvalue - summed.pvalue) < 5 * sampled.stderr
    assert abs(sampled.interval[1] - summed.interval[1]) < 5 * sampled.interval_stderr[1]


def listed_fit(tables, model, name):
    laws = []
    for table in tables:
        fiber, chances = oracle.fiber(table, model)
        expected = oracle.fit(table, model)[0]
        values = oracle.statistic(name, fiber, expected) - oracle.statistic(name, table, expected)
        laws.append(Listed.merged(values, np.log(chances)))
    return reduce(add, laws).pvalue("greater")


@pytest.mark.parametrize(
    ("model", "name"), [(fw.Independence(), "pearson"), (fw.CommonDiagonal(), "probability")]
)
def test_a_test_of_fit_adds_up_the_statistics(model, name):
    tables = [*SMALL, SMALL[0], np.zeros((3, 3), int), np.diag([4, 0, 0])]
    strata, wanted = fw.Strata(tables), listed_fit(tables[:4], model, name)
    alone = [fw.conditional_test(table, model, statistic=name) for table in tables]
    summed = fw.conditional_test(strata, model, statistic=name)
    assert (summed.method, summed.pvalue) == ("exact", pytest.approx(wanted, rel=1e-9))
    assert summed.statistic == pytest.approx(sum(result.statistic for result in alone))
    assert summed.dof == sum(result.dof for result in alone)
    np.testing.assert_allclose(summed.expected_freq, [result.expected_freq for result in alone])
    assert "6 strata of 3 × 3" in str(summed)
    for method in "direct", "metropolis":
        options = {"method": method, "n_samples": 20_000, "rng": 1}
        sampled = fw.conditional_test(strata, model, statistic=name, **options)
        assert abs(sampled.pvalue - wanted) < 5 * sampled.stderr
        means = sampled.null_distribution.mean(), summed.null_distribution.mean()
        assert means[0] == pytest.approx(means[1], rel=0.03)


def test_a_tiny_pvalue_of_fit_is_summed():
    strata = fw.Strata([np.diag([60, 60])] * 3)
    wanted = (2 * stats.hypergeom.pmf(60, 120, 60, 60)) ** 3
    assert fw.conditional_test(strata).pvalue == pytest.approx(wanted, rel=1e-9, abs=0)


def test_strata_that_cannot_vary_add_nothing():
    alone = fw.conditional_test(SMALL[0], statistic="fisher")
    beside = fw.conditional_test(fw.Strata([np.diag([4, 0, 0]), SMALL[0]]), statistic="fisher")
    assert beside.pvalue == pytest.approx(alone.pvalue)
    assert beside.statistic == pytest.approx(alone.statistic + np.log(24))
    np.testing.assert_allclose(beside.null_distribution, alone.null_distribution + np.log(24))
    assert fw.conditional_test(fw.Strata(np.zeros((2, 3, 3)))).pvalue == 1


def test_a_likelihood_ratio_over_strata():
    strata, larger = fw.Strata(SMALL), fw.CommonDiagonal()
    summed = fw.conditional_test(strata, against=larger)
    sampled = fw.conditional_test(strata, against=larger, precision=0.002, rng=1)
    ratios = [fw.fit(table).deviance - fw.fit(table, larger).deviance for table in SMALL]
    assert (summed.statistic, summed.dof) == (pytest.approx(sum(ratios)), 3)
    drawn = fw.conditional_test(strata, against=larger, method="direct", precision=0.002, rng=1)
    assert sampled.pvalue == summed.pvalue
    assert abs(drawn.pvalue - summed.pvalue) < 5 * drawn.stderr < 0.01
