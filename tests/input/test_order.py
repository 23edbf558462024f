"""The order of rows and columns, on which trends and change points depend."""

from itertools import combinations, permutations, product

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
