"""Small tables have kernels of their own. Their result must be the network's, field by field."""

import dataclasses
import pickle

import numpy as np
import oracle
import pandas as pd
import pytest

import fiberwalk as fw

STATISTICS = None, "deviance", "fisher", "freeman-tukey", "cressie-read"
TABLES = [
    [[3, 6], [2, 19]],
    [[5, 5], [5, 5]],
    [[90, 0], [0, 90]],
    [[3, 2500], [9, 900]],
    [[4, 0, 1], [1, 0, 4]],
    [[4, 2], [2, 4], [3, 3]],
    [[3, 1, 1], [1, 3, 1], [1, 1, 3]],
    pd.DataFrame([[1, 0, 6], [0, 0, 0], [5, 2, 1]], list("abc"), list("xyz")),
]


def assert_same(one, other, skip=()):
    for name in {field.name for field in dataclasses.fields(fw.Result)} - set(skip):
        mine, theirs = getattr(one, name), getattr(other, name)
        assert type(mine) is type(theirs), name
        if isinstance(mine, pd.DataFrame):
            pd.testing.assert_frame_equal(mine, theirs, rtol=1e-14)
        elif isinstance(mine, float | np.ndarray):
            floor = 0 if "pvalue" in name and "log" not in name else 1e-10
            np.testing.assert_allclose(mine, theirs, rtol=1e-10, atol=floor, err_msg=name)
        else:
            assert mine == theirs, name


@pytest.mark.parametrize("statistic", STATISTICS)
def test_every_field_is_that_of_the_network(statistic, force):
    force("SmallSum")
    short = [fw.conditional_test(table, statistic=statistic) for table in TABLES]
    force("NetworkSum")
    for table, result in zip(TABLES, short, strict=True):
        long = fw.conditional_test(table, statistic=statistic)
        assert_same(result, long, skip=["null_distribution"] if statistic else [])


@pytest.mark.parametrize("statistic", STATISTICS)
def test_mid_pvalues_agree_with_enumeration(statistic):
    name = {None: "pearson", "fisher": "probability"}.get(statistic, statistic)
    for start in [[3, 3], [3, 3]], [[2, 2, 2], [2, 2, 2]], [[2, 1, 1], [1, 2, 1], [1, 1, 3]]:
        tables, weights = oracle.fiber(start, fw.Independence())
        values = oracle.statistic(name, tables, np.tensordot(weights, tables, 1))
        for table, value in zip(tables, values, strict=True):
            result = fw.conditional_test(table, statistic=statistic)
            answer = oracle.tail(values, weights, value)
            assert (result.pvalue, result.mid_pvalue) == pytest.approx(answer, rel=1e-10)


def test_what_is_left_for_later_survives_pickling_and_changes_to_the_input():
    table = np.array([[3, 6, 1], [2, 9, 7]])
    whole, result = (fw.conditional_test(table) for _ in range(2))
    whole = dataclasses.replace(whole)
    table[0, 0] = 50
    assert_same(pickle.loads(pickle.dumps(result)), whole)


def test_a_generator_is_advanced_though_nothing_is_drawn():
    given, twin = np.random.default_rng(1), np.random.default_rng(1)
    fw.conditional_test(TABLES[0], rng=given)
    twin.integers(2**63, size=4)
    assert given.random() == twin.random()


@pytest.mark.parametrize("options", [{"rng": -1}, {"rng": "1"}, {"chains": 0}, {"chains": True}])
def test_wrong_options_are_refused_though_they_are_not_used(options):
    with pytest.raises((TypeError, ValueError), match=f"`{next(iter(options))}`"):
        fw.conditional_test(TABLES[0], **options)
