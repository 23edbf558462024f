"""The order of rows and columns, on which trends and change points depend."""

from itertools import combinations, permutations, product

import numpy as np
import pandas as pd
import pytest

import fiberwalk as fw

LEVELS = {"centre": ("north", "east"), "dose": ("low", "mid", "high"), "ill": ("yes", "no")}
COLUMNS = {"rows": "dose", "cols": "ill", "count": "n"}


def long_frame(sorted_by, absent):
    """A line for each cell of two strata, but for those at the places `absent`."""
    cells = product(*(LEVELS[name] for name in sorted_by))
    return pd.DataFrame(cells, columns=sorted_by).assign(n=range(20, 32)).drop(index=list(absent))


@pytest.mark.parametrize("sorted_by", list(permutations(LEVELS)), ids="-".join)
def test_strata_keep_the_order_of_a_long_file_that_leaves_out_zeros(sorted_by):
    for absent in combinations(range(12), 2):
        strata = fw.read_table(long_frame(sorted_by, absent), strata="centre", **COLUMNS)
        assert (strata.row_labels, strata.col_labels) == (LEVELS["dose"], LEVELS["ill"]), absent


@pytest.mark.parametrize("absent", range(12))
def test_so_do_strata_that_are_added_up(absent):
    with pytest.warns(fw.TableNotice, match="Added the counts"):
        table = fw.read_table(long_frame(tuple(LEVELS), [absent]), **COLUMNS)
    assert (table.row_labels, table.col_labels) == (LEVELS["dose"], LEVELS["ill"])


COUNTS = np.array([[3, 12], [13, 2], [9, 6]])
ORDERED_CALLS = {
    "trend": fw.trend_test,
    "midranks": lambda table: fw.trend_test(table, "midrank", "midrank"),
    "strata": lambda table: fw.trend_test(fw.Strata([table, table])),
    "scan": fw.scan_change_point,
    "change point": lambda table: fw.conditional_test(table, fw.ChangePoint([(1, 1)])),
    "fit": lambda table: fw.fit(table, fw.ChangePoint([(1, 1)])),
}


def with_rows(labels):
    return pd.DataFrame(COUNTS, labels, ["no", "yes"])


@pytest.mark.parametrize("call", ORDERED_CALLS.values(), ids=ORDERED_CALLS)
@pytest.mark.parametrize("line", ["rows", "columns"])
def test_an_alphabetical_order_is_noticed_where_order_matters(call, line):
    table = with_rows(["high", "low", "mid"])
    with pytest.warns(fw.TableNotice, match=f'{line} "high", "low" and "mid" in that order'):
        result = call(table if line == "rows" else table.T)
    assert len(result.table.notices) == 1


@pytest.mark.parametrize(
    "labels", [["10 mg", "100 mg", "20 mg"], ["18-64", "65+", "<18"], ["high", "Low", "mid"]]
)
def test_other_orders_that_sorting_text_gives(labels):
    with pytest.warns(fw.TableNotice, match="alphabet"):
        fw.trend_test(with_rows(labels))


@pytest.mark.parametrize(
    "labels",
    [
        ["low", "mid", "high"],
        ["0.25 mg", "0.5 mg", "1 mg"],
        ["1 low", "2 mid", "3 high"],
        ["stage II", "stage III", "stage IV"],
        ["a", "b", "c"],
        [10, 20, 40],
    ],
)
def test_an_order_that_was_meant_is_quiet(labels):
    assert fw.trend_test(with_rows(labels)).table.notices == ()


@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_scores_by_label_settle_the_order(kind):
    table = with_rows(["high", "low", "mid"])
    result = fw.trend_test(table, kind({"low": 1, "mid": 2, "high": 3}))
    assert result.table.notices == ()
    assert result.estimate == pytest.approx(fw.trend_test(COUNTS[[1, 2, 0]]).estimate)
    with pytest.warns(fw.TableNotice, match="give `row_scores` by label"):
        fw.trend_test(table, [1, 2, 3])


def test_the_report_says_which_way_round_an_odds_ratio_is():
    result = fw.effect_test(fw.Table([[9, 3], [4, 10]], ["drug", "placebo"], ["better", "worse"]))
    assert result.ratio > 1
    assert '"better" to "worse", in "drug" over "placebo"' in repr(result)
