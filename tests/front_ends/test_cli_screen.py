"""`fiberwalk screen`, and the reader of its files."""

import csv
import io
import shlex
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import fiberwalk as fw
from fiberwalk._cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Returns the exit status, the lines of the CSV, and standard error."""

    def run(text, flags="--shape 2x2"):
        Path("in.csv").write_text(text, encoding="utf-8")
        status = main(["screen", "in.csv", *shlex.split(flags)])
        out, err = capsys.readouterr()
        return status, list(csv.DictReader(io.StringIO(out))), err

    monkeypatch.chdir(tmp_path)
    return run


def fisher(*counts, side="two-sided"):
    return pytest.approx(stats.fisher_exact([counts[:2], counts[2:]], side).pvalue, rel=1e-9)


def test_labels_are_kept_as_text(run):
    text = 'gene;a;b;c;d;pvalue\n=1+1;3;6;2;19;old\n"x;y";149;1;151;8;\n'
    status, lines, err = run(text, "--shape 2x2 --statistic fisher --alternative greater")
    assert (status, err) == (0, "")
    assert [line["gene"] for line in lines] == ["'=1+1", "x;y"]
    assert lines[0]["pvalue (input)"] == "old"
    assert float(lines[1]["pvalue"]) == fisher(149, 1, 151, 8, side="greater")


def test_a_column_of_numbers_is_never_guessed_to_be_labels(run):
    text = "id,a,b,c,d\n007,3,6,2,19\n"
    status, _, err = run(text)
    assert status == 1
    assert "5 columns" in err
    assert "--rows" in err
    run(text, "--shape 2x2 --rows id --output out.csv")
    assert Path("out.csv").read_text().splitlines()[1].startswith('"007",')
    chosen = "--count-list b,a,d,4 --alternative less"
    _, lines, _ = run(text, f"--shape 2x2 {chosen}")
    assert float(lines[0]["pvalue"]) == fisher(6, 3, 19, 2, side="less")


def test_a_bad_line_loses_nothing_else(run):
    bad = [
        "1O,6,2,19",
        "3,,2,19",
        "1.000,6,2,19",
        "1,000,6,2,19",
        "3,6,2",
        "3,-6,2,1",
        "1e12,1,1,1",
    ]
    good = ["3.0,6,2,1.9e+01"] * 8
    status, lines, err = run("\n".join(bad + good))
    assert status == 0
    assert err.count("\n") == 1
    assert '7 of 15 tables could not be tested. Line 1, column 1 is "1O"' in err
    assert [line["line"] for line in lines] == [str(k + 1) for k in range(15)]
    assert all(line["error"] and not line["pvalue"] for line in lines[:7])
    assert float(lines[7]["pvalue"]) == pytest.approx(0.28603, abs=1e-5)


def test_a_request_that_suits_no_table_fails(run):
    for flags in "--shape 2x2 --model change-point --corners 5x5", "--shape 2x3", "--shape 1x1":
        status, lines, err = run("3,6,2,19\n", flags)
        assert (status, lines, err.count("\n")) == (1, [], 1)
    assert run("")[0] == 1


def test_other_models(run):
    table = [[0, 2, 3], [4, 0, 1], [1, 5, 0]]
    _, lines, _ = run("a 0 2 3 4 0 1 1 5 0\n", "--shape 3x3 --zeros diagonal")
    wanted = fw.conditional_test(table, fw.QuasiIndependence())
    assert float(lines[0]["pvalue"]) == pytest.approx(wanted.pvalue)


def test_a_file_as_r_writes_it(tmp_path):
    path = tmp_path / "r.txt"
    path.write_text('"a" "b" "c" "d"\n"x" 1 2 3 4\n"y" 5 6 7 1e+05\n')
    read = fw.read_tables(path, (2, 2))
    assert read.tables.tolist() == [[[1, 2], [3, 4]], [[5, 6], [7, 100_000]]]
    assert read[1:] == ([("", ["x", "y"])], [2, 3], {})


def test_a_proved_bound_is_marked(run):
    tables = [np.eye(8, dtype=int)[::-1] * 2, 500 + 4000 * np.eye(8, dtype=int)]
    text = "".join(",".join(map(str, table.ravel())) + "\n" for table in tables)
    _, lines, _ = run(text, "--shape 8x8")
    assert list(lines[0])[-2:] == ["error", "proved_bound"]
    assert [line["proved_bound"] for line in lines] == ["FALSE", "TRUE"]
    found = fw.screen(tables)
    assert found.to_frame()["proved_bound"].tolist() == found.to_dict()["proved_bound"]
    assert found.to_dict()["proved_bound"] == [False, True]


def test_an_unresolved_pvalue_is_no_proved_bound():
    """With no table as extreme, its standard error is about the p-value, as a bound's is."""
    with pytest.warns(UserWarning, match="too small for their samples"):
        found = fw.screen([50 * np.eye(3)], n_samples=127, rng=1)
    assert not found.proved_bound[0]
    assert "proved" not in repr(found)
