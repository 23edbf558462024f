"""Awkward files with results from R, workbooks, frames, and long files of observations."""

import re
import zipfile
from collections import Counter
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from grids import quick_for

import fiberwalk as fw
from fiberwalk._data.files import delimited

pytestmark = pytest.mark.filterwarnings("ignore::fiberwalk.TableNotice")
FILES = Path(__file__).parent / "files"
FLOWS = {"rows": 1, "cols": 2, "count": 3, "excluded": ["X", "N"]}
FLOWS_BY_NAME = FLOWS | {"rows": "To", "cols": "From", "count": "Estimate", "header_lines": 2}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table"


@pytest.mark.parametrize(
    ("name", "options", "shape", "total", "pearson", "dof"),
    [
        ("code-columns.csv", {"rows": ["site", "size"]}, (6, 3), 142, "0.45146", 10),
        ("code-columns-strata.csv", {"rows": ["clinic", "arm"]}, (6, 2), 109, "0.30462", 5),
        ("flows-with-x-marks.csv", FLOWS, (4, 4), 2733, "99.985", 4),
        ("flows-with-x-marks.csv", FLOWS_BY_NAME, (4, 4), 2733, "99.985", 4),
        ("short-header-trailing-tab.txt", {}, (3, 3), 59, "14.91789", 4),
        ("wide-with-remark-column.csv", {"count": [2, 3, 4]}, (2, 3), 102, "3.721212", 2),
        ("two-label-columns.csv", {"rows": [1, 2], "layout": "wide"}, (4, 3), 146, "28.58642", 6),
    ],
)
def test_awkward_files_give_rs_statistic(name, options, shape, total, pearson, dof):
    table = fw.read_table(FILES / name, **options)
    fit = fw.fit(table)
    assert (table.shape, table.counts.sum(), fit.dof) == (shape, total, dof)
    assert f"{fit.pearson:.{len(pearson.split('.')[1])}f}" == pearson


def test_their_labels_and_excluded_cells():
    short = fw.read_table(FILES / "short-header-trailing-tab.txt")
    assert short.col_labels == ("red", "green", "blue")
    assert fw.read_table(FILES / "two-label-columns.csv", rows=[1, 2]).row_labels[1] == "north / m"
    assert fw.read_table(FILES / "flows-with-x-marks.csv", **FLOWS).structural_zeros.sum() == 5


@pytest.mark.parametrize(
    ("name", "columns"),
    [("code-columns.csv", ["site", "size"]), ("code-columns-strata.csv", ["clinic", "arm"])],
)
def test_columns_of_codes_are_noticed(name, columns):
    (notice,) = fw.read_table(FILES / name).notices
    assert '"{}" and "{}"'.format(*columns) in notice
    assert notice.settings == {"rows": columns}
    assert fw.read_table(FILES / name, rows=columns).notices == ()


def test_subtotals_under_any_name_are_noticed(path):
    path.write_text(",x,y,z\na,131,152,17\nb,44,20,163\nNorth,175,172,180\nc,9,15,21\n")
    assert "row (line 4)" in fw.read_table(path).notices[0]
    path.write_text("r,s,x,y\na,m,3,5\n,f,4,2\n,Total,7,7\nb,m,1,8\n,f,6,2\n,Total,7,10\n")
    with pytest.raises(fw.TableFileError, match="subtotal"):
        fw.read_table(path, rows=["r", "s"])


def test_a_header_on_two_lines(path):
    path.write_text(
        "Answers\n,men,,women,,\narea,yes,no,yes,no,Total\na,1,2,3,4,10\nb,5,6,7,9,27\n"
    )
    labels = ["men / yes", "men / no", "women / yes", "women / no"]
    wanted = fw.Table([[1, 2, 3, 4], [5, 6, 7, 9]], ["a", "b"], labels)
    assert fw.read_table(path, header_lines=2) == wanted
    path.write_text(",x,y\na,1,2\nb,5,6\nc,7,9\n")
    assert "numbers on line 2 as a part" in fw.read_table(path, header_lines=2).notices[0]


def test_an_unnamed_last_column_of_totals_is_no_short_header(path):
    for total in "11", "":
        path.write_text(f"r,x,y,\na,5,6,{total}\nb,7,9,16\n")
        assert fw.read_table(path) == fw.Table([[5, 6], [7, 9]], ["a", "b"], ["x", "y"])


def test_a_mark_that_is_also_a_label(path):
    path.write_text("r,c,n\nN,N,N\nN,S,6\nS,N,7\nS,S,-9\n")
    table = fw.read_table(path, excluded=["N", -9], missing="drop")
    assert table == fw.Table([[0, 6], [7, 0]], [*"NS"], [*"NS"], structural_zeros=np.eye(2))


def save(path, rows, *merged):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(path)


def rewrite(source, target, old, new):
    with zipfile.ZipFile(source) as archive, zipfile.ZipFile(target, "w") as copy:
        for name in archive.namelist():
            copy.writestr(name, archive.read(name).replace(old, new))


@pytest.mark.parametrize("name", ["formulas-cached-as-zero.xlsx", "formulas-without-values.xlsx"])
@pytest.mark.parametrize("options", [{}, {"empty": "zero"}, {"totals": "none"}, {"rows": 1}])
def test_formulas_that_were_never_calculated(name, options):
    with pytest.raises(fw.TableFileError, match='"B4", "D4" were never calculated'):
        fw.read_table(FILES / name, **options)


def test_formulas_that_were_calculated_or_go_unused(path):
    rewrite(FILES / "formulas-cached-as-zero.xlsx", path, b' fullCalcOnLoad="1"', b"")
    assert fw.read_table(path).counts[2].tolist() == [0, 4, 0]
    save(path, [["r", "c", "share"], ["a", "x", "=1/2"], ["a", "x", "=1/2"], ["b", "y", "=1"]])
    assert fw.read_table(path, rows="r", cols="c").counts.tolist() == [[2, 0], [0, 1]]
    with pytest.raises(fw.TableFileError, match="never calculated"):
        fw.read_table(path, rows="r", cols="share")


def test_merged_cells(path):
    merged = fw.read_table(FILES / "merged-labels.xlsx")
    assert merged.counts.tolist() == [[10, 3, 4], [2, 9, 5], [1, 4, 12]]
    rows = [["area", "men", None, "women"], [None, "yes", "no", "yes"], ["a", 1, 2, 3]]
    save(path, [["Answers"], *rows, ["b", 5, 6, 9]], "A1:D1", "A2:A3", "B2:C2")
    assert fw.read_table(path, header_lines=2).col_labels == (
        "men / yes",
        "men / no",
        "women / yes",
    )
    for cells, place in ("B2:B3", "Row 3, column 2"), ("B2:C2", "Row 2, column 3"):
        save(path, [[None, "x", "y"], ["a", 5, 6], ["b", 7, 9]], cells)
        with pytest.raises(fw.TableFileError, match=f"{place} is merged"):
            fw.read_table(path, empty="zero")


def test_sheets_count_as_the_tabs_do(path):
    source = FILES / "chart-tab-first.xlsx"
    assert fw.read_table(source, sheet=2).counts.tolist() == [[10, 3, 4], [2, 9, 5]]
    with pytest.raises(fw.TableFileError, match='"Chart" is a chart'):
        fw.read_table(source, sheet=1)
    rewrite(source, path, b'sheetId="2" state="visible"', b'sheetId="2" state="hidden"')
    assert fw.read_table(path, sheet=2) == fw.read_table(source, sheet="Other")


def test_hidden_rows_are_noticed(path):
    rewrite(FILES / "merged-labels.xlsx", path, b'<row r="4"', b'<row r="4" hidden="1"')
    table = fw.read_table(path)
    assert (table.counts.sum(), len(table.notices)) == (50, 1)
    assert "hidden or filtered" in table.notices[0]


def test_strict_open_xml_is_named_as_the_cause(path):
    usual = b"schemas.openxmlformats.org/spreadsheetml/2006/main"
    rewrite(FILES / "merged-labels.xlsx", path, usual, b"purl.oclc.org/ooxml/spreadsheetml/main")
    with pytest.raises(fw.TableFileError, match="Strict Open XML"):
        fw.read_table(path)


frames = pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame], ids=["pandas", "polars"])


@frames
def test_a_frame_of_records_agrees_with_crosstab(make):
    rng = np.random.default_rng(0)
    data = {"dose": rng.choice([2, 10, 50], 99), "arm": rng.choice([*"cab"], 99)}
    data |= {"sex": rng.choice([*"mf"], 99), "size": rng.integers(0, 9, 99), "age": rng.random(99)}
    for count in None, "size":
        weights = data[count] if count else np.ones(99, int)
        wanted = pd.crosstab(data["dose"], data["arm"], weights, aggfunc="sum")
        table = fw.read_table(make(data), rows="dose", cols=2, count=count)
        assert table.to_pandas().to_dict() == wanted.to_dict()
    wanted = pd.crosstab([data["arm"], data["sex"]], data["dose"])
    table = fw.read_table(make(data), rows=["arm", "sex"], cols="dose")
    assert table == fw.Table(wanted.to_numpy(), map(" / ".join, wanted.index), [2, 10, 50])


@frames
def test_a_wide_frame(make):
    frame = make({"dose": [10, 20], "yes": [5, 7], "no": [6.0, 9.0], "note": ["ok", "ok"]})
    wanted = fw.Table([[5, 6], [7, 9]], [10, 20], ["yes", "no"])
    assert fw.read_table(frame, rows="dose", count=["yes", "no"]) == wanted


@frames
def test_a_frame_is_doubted_as_a_file_is(make):
    data = {"r": ["a", "a", "b", None], "c": [*"xyxy"], "n": [5, 6, 7, 9]}
    names = {"rows": "r", "cols": "c", "count": "n"}
    with pytest.raises(fw.TableFileError, match="Row 4, column 1 has no label"):
        fw.read_table(make(data), **names)
    with pytest.warns(fw.TableNotice, match="Dropped 1 row") as caught:
        assert fw.read_table(make(data), missing="drop", **names).counts.sum() == 18
    assert caught[0].filename == __file__
    data["r"][3] = "b"
    with pytest.raises(fw.TableFileError, match='`count="n"`'):
        fw.read_table(make(data), rows="r", cols="c")
    for bad, cause in (float("nan"), "is empty"), (1.234, "not a whole number"), (-1.0, "negative"):
        with pytest.raises(fw.TableFileError, match=cause):
            fw.read_table(make(data | {"n": [5.0, 6.0, 7.0, bad]}), **names)
    with pytest.raises(fw.TableFileError, match='"c" holds lists'):
        fw.read_table(make(data | {"c": [[1], [2], [1], [2]]}), **names)
    with pytest.raises(ValueError, match="`delimiter` is for files"):
        fw.read_table(make(data), delimiter=";")


def test_categories_keep_their_order():
    order, data = ["low", "mid", "high"], {"r": ["high", "low", "mid"], "c": ["mid", "high", "low"]}
    in_pandas = pd.DataFrame(data).astype(pd.CategoricalDtype(order))
    for frame in in_pandas, pl.DataFrame(data).cast(pl.Enum(order)):
        wanted = fw.Table([[0, 0, 1], [1, 0, 0], [0, 1, 0]], order, order)
        assert fw.read_table(frame, rows="r", cols="c") == wanted


def test_the_index_of_a_frame_and_names_that_are_numbers():
    frame = pd.DataFrame([["a", "x", 5], ["a", "y", 6], ["b", "x", 7], ["b", "y", 9]])
    wanted = fw.Table([[5, 6], [7, 9]], [*"ab"], [*"xy"])
    assert fw.read_table(frame, rows=0, cols=1, count=2) == wanted
    frame.columns = [*"rcn"]
    assert fw.read_table(frame.set_index(["r", "c"])) == wanted
    assert fw.read_table(frame.set_index("r"), rows="r", cols=1, count=2) == wanted
    assert fw.read_table(frame.set_axis([7, 3, 9, 1]), rows=1, cols=2, count=3) == wanted
    crossed = pd.crosstab(frame.r, frame.c, frame.n, aggfunc="sum", margins=True)
    assert fw.read_table(crossed) == wanted


ODD_LINES = {
    "none": [],
    "blank": ["", ",,,", '"","","",""'],
    "without labels": ["1,,,2"],
    "wrapped": ['1,a,x,"' + "2,b,y,3\n" * 900 + '"'],
    "inches": ['1,a,x,5" long', '1,b,x,6" long'],
    "spaced": ['1, "a", x ,2', "1,a,x,2,"],
}


@pytest.mark.parametrize("odd", quick_for(ODD_LINES, ["none", "wrapped"]))
def test_tallying_in_blocks_counts_what_splitting_each_line_does(path, monkeypatch, odd):
    """Labels differ late, hold delimiters and quotes, and are not all ASCII."""
    rng = np.random.default_rng(1)
    rows = ["a", "b", '"a"', "a long label, one", "a long label, two", 'say "é"', "NA"]
    written = [
        row if row in ("a", "b", '"a"') else '"{}"'.format(row.replace('"', '""')) for row in rows
    ]
    picks = list(zip(rng.integers(7, size=3000), rng.choice([*"xy"], 3000), strict=True))
    lines = [f"{k},{written[i]},{col},{k / 7}" for k, (i, col) in enumerate(picks)]
    lines[1200:1200] = ODD_LINES[odd]
    path.write_text("\n".join(["Survey", "id,r,c,z", *lines, "", "Source: none"]), encoding="utf-8")
    options = {"rows": "r", "cols": "c", "missing": "drop"}
    plain = fw.read_table(path, **options)
    tallied, real = Counter(), delimited.distinct_lines

    def counting(*arguments):
        tallied[bool(found := real(*arguments))] += 1
        return found

    monkeypatch.setattr("fiberwalk._data.files.read.PREVIEW", 2000)
    monkeypatch.setattr(delimited, "PREVIEW", 2000)
    monkeypatch.setattr(delimited, "_BLOCK", 3001)
    monkeypatch.setattr(delimited, "distinct_lines", counting)
    table = fw.read_table(path, **options)
    assert tallied[True] > 20
    assert (table, table.notices) == (plain, plain.notices)
    if odd == "none":
        wanted = Counter((rows[i].strip('"') if i == 2 else rows[i], c) for i, c in picks if i < 6)
        assert table.to_pandas().stack().to_dict() == wanted
        path.write_text(path.read_text(encoding="utf-8").replace("\n1500,", "\n"), encoding="utf-8")
        with pytest.raises(fw.TableFileError, match=re.escape("Line 1503 has 3 cells")):
            fw.read_table(path, **options)


def test_cells(path):
    path.write_text(";x;y\nb;up;\na;NA;up\n")
    assert fw.read_cells(path, (2, 2)) == ([["up", None], [None, "up"]], [*"ba"], [*"xy"])
    path.write_text("up:down\n:\n")
    assert fw.read_cells(path, (2, 2), delimiter=":").matrix == [["up", "down"], [None, None]]
    save(path, [[None, "x", "y"], ["a", 1, 0], ["b", True, 0]])
    assert fw.read_cells(path, (2, 2)).matrix == [["1", "0"], ["TRUE", "0"]]
    with pytest.raises(fw.TableFileError, match="needs 4 lines of 2 cells"):
        fw.read_cells(path, (4, 2))
