"""What only the strata of a file together can show."""

import pandas as pd
import pytest

import fiberwalk as fw

COLUMNS = {"strata": "centre", "rows": "arm", "cols": "ill", "count": "n"}


def long_frame(strata):
    """From the two counts of each row of each stratum."""
    lines = [
        (centre, arm, ill, n)
        for centre, rows in strata.items()
        for arm, counts in rows.items()
        for ill, n in zip(("yes", "no"), counts, strict=True)
    ]
    return pd.DataFrame(lines, columns=list(COLUMNS.values()))


@pytest.mark.parametrize(
    ("rows", "cols", "noun"), [("arm", "ill", "row"), ("ill", "arm", "column")]
)
def test_totals_are_not_counted_where_a_stratum_is_too_small_to_show_them(rows, cols, noun):
    north = {"drug": (1, 5), "All": (1, 5)}
    frame = long_frame({"north": north, "east": {"drug": (4, 2), "none": (2, 7), "All": (6, 9)}})
    options = COLUMNS | {"rows": rows, "cols": cols}
    with pytest.raises(fw.TableFileError, match=f'{noun} "All" looks like totals in only some'):
        fw.read_table(frame, **options)
    assert fw.read_table(frame, **options, totals="none").counts.sum() == frame.n.sum()


def test_totals_of_every_stratum_are_dropped():
    north = {"drug": (1, 5), "Total": (1, 5)}
    frame = long_frame({"north": north, "east": {"drug": (4, 2), "none": (2, 7), "Total": (6, 9)}})
    with pytest.warns(fw.TableNotice, match='Dropped the row "Total"'):
        strata = fw.read_table(frame, **COLUMNS)
    assert strata.counts.tolist() == [[[1, 5], [0, 0]], [[4, 2], [2, 7]]]


@pytest.mark.parametrize(
    ("centre", "arm", "twins"),
    [("east", "Drug", '"drug" and "Drug"'), ("North", "drug", '"north" and "North"')],
)
def test_spellings_that_differ_between_strata_are_noticed(centre, arm, twins):
    frame = long_frame({"north": {"drug": (1, 5), "none": (3, 4)}, centre: {arm: (4, 2)}})
    with pytest.warns(fw.TableNotice, match=f"Kept {twins} as two categories"):
        fw.read_table(frame, **COLUMNS)
