"""The commands `effect` and `trend`, and a column of strata in a file."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fiberwalk as fw
from fiberwalk._cli import main

COUNTS = np.array([[[6, 2], [2, 5], [1, 2]], [[0, 0], [3, 1], [1, 4]]])
LINES = [
    (centre, dose, outcome, int(COUNTS[k, i, j]))
    for k, centre in reversed(list(enumerate(["north", "south"])))
    for i, dose in enumerate([5, 10, 20])
    for j, outcome in enumerate(["well", "ill"])
    if COUNTS[k, i, j]
]
COLUMNS = {"rows": "dose", "cols": "outcome", "count": "n", "strata": "centre"}
FLAGS = "long.csv --rows dose --cols outcome --count n --strata centre"


def write(name, lines, header="centre,dose,outcome,n"):
    Path(name).write_text("\n".join([header, *(",".join(map(str, line)) for line in lines)]))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    def run(line, status=0):
        assert main(shlex.split(line)) == status
        out, err = capsys.readouterr()
        return err if status else json.loads(out)

    monkeypatch.chdir(tmp_path)
    write("long.csv", LINES)
    write("t.csv", [["a", 6, 2, 1], ["b", 2, 5, 3], ["c", 1, 2, 4]], ",a,b,c")
    write("eye.csv", [["c", 0, 0, 0.5], ["b", 0, "1/2", 0], ["a", 0.5, 0, 0]], ",a,b,c")
    return run


def test_a_column_of_strata(run):
    for source in "long.csv", pd.read_csv("long.csv"):
        strata = fw.read_table(source, **COLUMNS)
        assert strata.names == ("south", "north")
        assert list(map(str, strata.row_labels)) == ["5", "10", "20"]
        np.testing.assert_array_equal(strata.counts, COUNTS[::-1])


def test_observations_with_strata(run):
    write(
        "each.csv",
        [line[:3] for line in LINES for _ in range(line[3] * 4000)],
        "centre,dose,outcome",
    )
    strata = fw.read_table("each.csv", **COLUMNS | {"count": None})
    assert strata.col_labels == ("ill", "well")
    np.testing.assert_array_equal(strata.counts, 4000 * COUNTS[::-1, :, ::-1])


def test_a_stratum_of_totals_is_dropped(run):
    pooled = pd.read_csv("long.csv").groupby(["dose", "outcome"], sort=False).n.sum()
    write("long.csv", [*LINES, *(("Total", *key, n) for key, n in pooled.items())])
    with pytest.warns(fw.TableNotice, match="sum of the others"):
        assert fw.read_table("long.csv", **COLUMNS).names == ("south", "north")


def test_a_record_without_a_stratum_is_refused(run):
    write("long.csv", [*LINES, ("", 5, "ill", 3)])
    with pytest.raises(fw.TableFileError, match="has no label"):
        fw.read_table("long.csv", **COLUMNS)
    with pytest.raises(ValueError, match="Name their labels too"):
        fw.read_table("long.csv", strata="centre")


@pytest.mark.parametrize("scores", ["5,10,20", "20=20,5=5,10=10", "doses.csv"])
def test_trend(run, scores):
    write("doses.csv", [[20, 20], [5, 5], [10, 10]], "dose,score")
    found = run(f"trend {FLAGS} --row-scores {scores} --alternative greater --json")
    wanted = fw.trend_test(fw.Strata(COUNTS), [5, 10, 20], alternative="greater")
    assert (found["pvalue"], found["estimate"]) == pytest.approx((wanted.pvalue, wanted.estimate))
    assert found["strata"] == ["south", "north"]


def test_a_test_of_fit_with_strata(run):
    wanted = fw.conditional_test(fw.Strata(COUNTS)).pvalue
    assert run(f"test {FLAGS} --json")["pvalue"] == pytest.approx(wanted)


def test_an_effect_is_a_model_a_file_or_a_name(run):
    wanted = fw.effect_test(fw.read_table("t.csv"), np.eye(3), confidence_level=0.9)
    for flags, scale in [
        ("--effect common-diagonal", 1),
        ("--effect eye.csv", 2),
        ("--model common-diagonal --effect diagonal", 1),
    ]:
        found = run(f"effect t.csv {flags} --confidence-level 0.9 --json")
        assert found["interval"] == pytest.approx(np.multiply(wanted.interval, scale))


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("effect t.csv", 1, "--effect is needed"),
        ("effect t.csv --effect eye.csv --model quasi-independence", 1, "already fixed"),
        ("effect t.csv --effect eye.csv --plot eye.csv", 2, "would overwrite"),
        ("trend t.csv --row-scores 1,x,3", 2, 'not "x"'),
        ("trend t.csv --col-scores 1,2", 1, "--col-scores needs 3 scores"),
    ],
)
def test_refusals(run, line, status, message):
    assert message in run(line, status)


def test_a_trend_says_whose_odds_it_gives(run, capsys):
    write("cases.csv", [["none", 2, 38], ["some", 6, 34], ["much", 14, 26]], "dose,ill,well")
    doses = 'for each unit of row score from "none" toward "much"'
    for flags, ratio, odds in [
        ([], "0.32", '"well" to "ill"'),
        (["--col-scores", "1,0"], "3.1", '"ill" to "well"'),
    ]:
        assert main(["trend", "cases.csv", *flags]) == 0
        report = capsys.readouterr().out
        assert f"odds ratio  {ratio}" in report
        assert f"odds of     {odds}, {doses}\n" in report


@pytest.mark.parametrize(
    ("shape", "rows", "cols", "odds"),
    [
        ((2, 2), None, None, "column 2 to column 1, in row 2 over row 1"),
        ((2, 2), [1, 0], None, "column 2 to column 1, in row 1 over row 2"),
        ((2, 3), None, None, "row 2 to row 1, for each unit of column score from column 1 toward"),
        ((3, 2), [5, 2, 0], None, "1, for each unit of row score from row 3 toward row 1"),
        ((3, 2), None, [10, 0], "column 1 to column 2 (per unit of the 10 between their scores)"),
        ((3, 3), None, [3, 2, 1], "a column to one scored 1 less (toward column 3), for each"),
    ],
)
def test_whose_odds_without_labels(shape, rows, cols, odds):
    table = np.array([[6, 2, 1], [2, 5, 3], [1, 2, 4]])[: shape[0], : shape[1]]
    assert odds in repr(fw.trend_test(table, rows, cols))
