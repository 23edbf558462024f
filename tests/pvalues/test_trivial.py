"""A p-value of 1 that every table of the fiber would get comes with a notice."""

import itertools
import warnings
from pathlib import Path

import numpy as np
import oracle
import pytest
from scipy import stats

import fiberwalk as fw
from fiberwalk import compat

FILES = Path(__file__).parents[1] / "input/files"
PAIRS = fw.Strata([[[1, 0], [0, 1]]] * 9 + [[[0, 1], [1, 0]]] * 2 + [[[1, 0], [1, 0]]] * 4)


def records(name, rows, cols):
    return fw.read_table(FILES / name, rows=rows, cols=cols)


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        (
            [fw.read_table(FILES / "one-way.csv", layout="wide")],
            {},
            "only one row.*nothing to test.*chisquare",
        ),
        ([[[4, 0], [9, 0]]], {}, "only one column"),
        ([np.zeros((2, 3))], {}, "no counts"),
        ([[[30, 12], [3, 40]], fw.QuasiSymmetry()], {}, "fix every cell.*McNemar.*binomtest"),
        ([PAIRS], {}, "same statistic.*matched pairs.*effect_test"),
        ([PAIRS], {"n_samples": 2000, "rng": 1}, "Every sampled table.*effect_test"),
        ([np.eye(4)], {"statistic": "fisher"}, "Every table with the same sums"),
        ([[[3, 1], [2, 5]]], {"against": fw.Independence()}, "`against` fixes no further sum"),
    ],
)
def test_a_test_says_so(arguments, options, words):
    with pytest.warns(fw.TableNotice, match=words) as caught:
        result = fw.conditional_test(*arguments, **options)
    assert result.pvalue == pytest.approx(1)
    assert result.to_dict()["notices"] == [str(caught[0].message)]
    assert "no evidence" in str(result)


def test_a_file_of_one_row_has_nothing_to_test():
    with pytest.raises(fw.TableFileError, match="nothing to test"):
        fw.read_table(FILES / "one-way.csv")


def test_the_least_extreme_table_gets_no_notice():
    for result in fw.conditional_test([[5, 5], [5, 5]]), fw.effect_test([[5, 5], [5, 5]]):
        assert (result.pvalue, result.table.notices) == (1, ())


def test_a_scan_says_so():
    with pytest.warns(fw.TableNotice, match="only one row"):
        fw.scan_change_point([[3, 4, 5], [0, 0, 0]])


@pytest.mark.parametrize("shape", [(2, 2), (2, 3), pytest.param((3, 3), marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", ["pearson", "probability"])
def test_a_screen_counts_just_the_tables_whose_fibers_tie(shape, name):
    every = np.array(list(itertools.product(range(4), repeat=shape[0] * shape[1])))
    every = every[every.sum(axis=1) <= 5].reshape(-1, *shape)
    tables = list({(*x.sum(axis=0), *x.sum(axis=1)): x for x in every}.values())
    count = 0
    for table in tables:
        fiber, chances = oracle.fiber(table, fw.Independence())
        count += np.ptp(oracle.statistic(name, fiber, np.tensordot(chances, fiber, 1))) < 1e-9
    with pytest.warns(
        fw.TableNotice, match=f"^{count} of {len(tables)} tables have nothing"
    ) as one:
        found = fw.screen(np.array(tables), statistic=name)
    assert found.warnings == (str(one.pop().message),)
    assert not one


def test_a_screen_of_another_model_gives_one_notice_for_all():
    with pytest.warns(fw.TableNotice, match="2 of 2 tables have nothing.*McNemar") as caught:
        fw.screen([[[30, 12], [3, 40]], [[5, 1], [2, 7]]], fw.QuasiSymmetry())
    assert len(caught) == 1


@pytest.mark.parametrize(
    "call",
    [
        lambda: fw.effect_test(records("no-events.csv", "arm", "outcome")),
        lambda: fw.trend_test(records("no-events.csv", "arm", "outcome")),
        lambda: fw.effect_test(
            records("one-level-rater.csv", "first", "second"), fw.CommonDiagonal()
        ),
        lambda: fw.effect_test([[0, 12], [0, 9]], method="collapsed"),
        lambda: fw.effect_test([[3, 1], [0, 0]], fw.CommonDiagonal()),
        lambda: fw.effect_test(fw.Strata([[[0, 5], [0, 7]], [[2, 0], [3, 0]]])),
    ],
)
def test_an_effect_with_no_events_is_no_error(call):
    with pytest.warns(fw.TableNotice) as caught:
        result = call()
    assert "no estimate" in str(caught[-1].message)
    assert (result.pvalue, result.interval) == (1, (-np.inf, np.inf))
    assert np.isnan(result.estimate)
    assert "no evidence" in str(result)


def test_scipys_calls_stay_silent():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert compat.fisher_exact([[1, 0], [0, 1]]).pvalue == 1
        if hasattr(stats.MonteCarloMethod(), "rng"):
            method = stats.MonteCarloMethod(rng=1)
            assert compat.fisher_exact(np.eye(3, dtype=int), method=method).pvalue == 1
