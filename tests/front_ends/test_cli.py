"""The commands give the library's answers, and the paper's."""

import csv
import io
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from grids import quick_for

import fiberwalk as fw
from fiberwalk._cli import main
from fiberwalk._cli.parser import COMMANDS

SEASONS = ["winter"] * 2 + ["spring"] * 3 + ["summer"] * 3 + ["autumn"] * 3 + ["winter"]
COUNTS = np.array([[9, 2, 4, 1], [3, 7, 2, 5], [1, 6, 8, 2], [4, 3, 1, 9]])
NAMES = list("wxyz")
UPPER, EYE = np.triu(np.ones((4, 4), int), 1), np.eye(4, dtype=int)
PNG = b"\x89PNG"
DOCS = Path(__file__).parents[2] / "docs" / "command-line.md"


def save(path, cells, names=None, **style):
    lines = np.asarray(cells, dtype=object).tolist()
    if names:
        lines = [["", *names], *([name, *line] for name, line in zip(names, lines, strict=True))]
    with open(path, "w", encoding="utf-8", newline="") as file:
        csv.writer(file, **style).writerows(lines)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command that must succeed, in a folder of example files. Returns its output."""

    def run(line):
        status = main(shlex.split(line))
        out, run.err = capsys.readouterr()
        assert status == 0, run.err
        return out

    monkeypatch.chdir(tmp_path)
    run("demo --save .")
    save("t.csv", COUNTS, NAMES)
    save("upper.csv", UPPER)
    save("eye.csv", EYE, NAMES)
    save("levels.csv", np.where(UPPER, "up", np.where(EYE, "stay", "NA")))
    save("blocks.csv", [["name", "family"], ["z", "b"], ["y", "b"], ["x", "a"], ["w", "a"]])
    save("groups.csv", [["a", "g"], ["b", "g"], ["c", "h"]])
    return run


@pytest.mark.slow
def test_the_demo_agrees_with_the_paper(run):
    out = run("demo")
    assert re.search(r"153\.67 on 19 degrees of freedom +154 on 19", out)
    assert re.search(r"3\.07 on 3 degrees of freedom +3\.07 on 3", out)
    assert re.search(r"estimated +[12]\.\de-12", out)
    assert re.search(r"exact +0\.4273\n", out)
    pvalue, error = map(float, re.search(r"([\d.]+) \+/- ([\d.]+) +0\.43", out).groups())
    assert abs(pvalue - 0.4273) < 4 * error < 0.03
    assert not run.err


@pytest.mark.slow
def test_the_first_example_from_a_file(run):
    out = run("test school.csv --model change-point --corners 3x1,5x2 --seed 1 --plot a.png")
    assert "153.67 on 19 degrees of freedom" in out
    assert re.search(r"p = [12]\.\d+e-12", out)
    assert Path("a.png").read_bytes().startswith(PNG)


def test_the_second_example_from_a_file(run):
    out = run(
        f"test royal.csv --model common-block-diagonal --blocks {','.join(SEASONS)} "
        "--against block-diagonal --json --plot b.svg"
    )
    result = json.loads(out)
    assert (round(result["statistic"], 2), result["dof"]) == (3.07, 3)
    assert result["pvalue"] == pytest.approx(0.4273017523, abs=1e-9)
    assert "p = 0.4273" in Path("b.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "command", quick_for([name for name in COMMANDS if name != "demo"], ["sample", "basis"])
)
def test_the_examples_in_the_help_run(run, command):
    text = run(f"{command} --help").replace("\\\n", "")
    examples = re.findall(r"^  fiberwalk (.*)", text, re.MULTILINE)
    assert examples
    for example in examples:
        assert example.startswith(command)
        assert run(example) or "--output" in example
        assert not run.err
        for path in re.findall(r"--(?:plot|output|expected) (\S+)", example):
            assert Path(path).stat().st_size


@pytest.mark.slow
def test_the_reference_names_every_flag_and_its_examples_run(run):
    page = DOCS.read_text(encoding="utf-8")
    helps = "".join(run(f"{c} --help") for c in ["", *COMMANDS])
    assert set(re.findall(r"--[a-z-]+", helps)) == set(re.findall(r"--[a-z][a-z-]+", page))
    sessions = re.findall(r"^\$ fiberwalk (test .*)\n([^$`]*)", page.replace("\\\n", ""), re.M)
    assert sessions
    for command, output in sessions:
        assert run(command) == output


MODELS = {
    "independence": fw.Independence(),
    "change-point --corners 1x2,3X3": fw.ChangePoint([(1, 2), (3, 3)]),
    "block-diagonal --blocks 'a, a,b,NA'": fw.BlockDiagonal(["a", "a", "b", None]),
    "block-diagonal --blocks blocks.csv": fw.BlockDiagonal(list("aabb")),
    "common-block-diagonal --blocks a,a,b,c --col-blocks a,b,b,": fw.CommonBlockDiagonal(
        list("aabc"), ["a", "b", "b", None]
    ),
    "general-block-diagonal --blocks a,b,c,c --groups a=g,b=g,c=": fw.GeneralBlockDiagonal(
        list("abcc"), groups={"a": "g", "b": "g", "c": None}
    ),
    "general-block-diagonal --blocks a,b,c,c --groups groups.csv": fw.GeneralBlockDiagonal(
        list("abcc"), groups={"a": "g", "b": "g", "c": "h"}
    ),
    "quasi-independence": fw.QuasiIndependence(),
    "common-diagonal": fw.CommonDiagonal(),
    "quasi-symmetry": fw.QuasiSymmetry(),
    "subtables --mask upper.csv --mask eye.csv": fw.Subtables({"upper.csv": UPPER, "eye.csv": EYE}),
    "subtables --levels levels.csv": fw.Subtables({"stay": EYE, "up": UPPER}),
}


def test_every_public_model_has_a_name_here():
    classes = {c for c in vars(fw).values() if isinstance(c, type) and issubclass(c, fw.Model)}
    assert {type(model) for model in MODELS.values()} == classes - {fw.Model}


@pytest.mark.parametrize("flags", quick_for(MODELS, list(MODELS)[::2]))
def test_each_model_is_the_librarys(run, flags):
    table, model = fw.Table(COUNTS, NAMES, NAMES), MODELS[flags]
    found, wanted = json.loads(run(f"fit t.csv --json --model {flags}")), fw.fit(table, model)
    assert (found["model"], found["dof"]) == (model.name, wanted.dof)
    assert found["effects"].keys() == wanted.to_dict()["effects"].keys()
    np.testing.assert_allclose(found["expected_freq"], wanted.expected_freq, rtol=1e-8)
    drawn = json.loads(run(f"sample t.csv --json --samples 3 --model {flags}"))["tables"]
    assert [fw.kernels.in_fiber(np.array(x), COUNTS, model) for x in drawn] == [True] * 3


@pytest.mark.parametrize(
    ("flags", "model", "against"),
    [
        ("--against change-point --corners 2x2", fw.Independence(), fw.ChangePoint([(2, 2)])),
        (
            "--model change-point --corners 1x1 --against change-point --against-corners 1x1,3x2",
            fw.ChangePoint([(1, 1)]),
            fw.ChangePoint([(1, 1), (3, 2)]),
        ),
        (
            "--model block-diagonal --blocks a,a,, --col-blocks a,a,, "
            "--against block-diagonal --against-blocks a,a,b,c",
            fw.BlockDiagonal(["a", "a", None, None]),
            fw.BlockDiagonal(list("aabc")),
        ),
        (
            "--model subtables --mask eye.csv --against subtables --against-levels levels.csv",
            fw.CommonDiagonal(),
            fw.Subtables([EYE, UPPER]),
        ),
    ],
)
def test_the_larger_model_has_its_own_options_or_borrows(run, flags, model, against):
    found = json.loads(run(f"test t.csv --json --samples 4000 --seed 1 {flags}"))
    small, large = fw.fit(COUNTS, model), fw.fit(COUNTS, against)
    assert found["statistic"] == pytest.approx(small.deviance - large.deviance)
    assert found["dof"] == small.dof - large.dof > 0


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--samples 2e3 --statistic deviance", {"n_samples": 2000, "statistic": "deviance"}),
        ("--method tail --relative-precision 0.2", {"method": "tail", "relative_precision": 0.2}),
        ("--precision 0.01 --method direct", {"precision": 0.01, "method": "direct"}),
        (
            "--method metropolis --samples 3,000 --burn-in 700 --thin 90 --chains 3 --workers 1",
            {"method": "metropolis", "n_samples": 3000, "burn_in": 700, "thin": 90, "chains": 3},
        ),
    ],
)
def test_json_is_the_results_dict(run, flags, options):
    wanted = fw.conditional_test(fw.Table(COUNTS, NAMES, NAMES), rng=7, **options)
    assert json.loads(run(f"test t.csv --json --seed 7 {flags}")) == wanted.to_dict()


def test_scan(run):
    wanted = fw.scan_change_point(fw.datasets.school_clothing(), n_samples=500, rng=2)
    assert json.loads(run("scan school.csv --samples 500 --seed 2 --json")) == wanted.to_dict()


def test_structural_zeros_come_from_na_cells_and_from_the_flag(run):
    counts = COUNTS * (1 - EYE)
    counts[0, 3] = 0
    cells = counts.astype(object)
    cells[0, 3] = "NA"
    save("z.csv", cells, NAMES)
    wanted = fw.fit(counts, structural_zeros=counts == 0)
    for source in "diagonal", "eye.csv":
        found = json.loads(run(f"fit z.csv --json --zeros {source}"))
        assert (found["dof"], found["pearson"]) == (wanted.dof, pytest.approx(wanted.pearson))
        assert run.err.count("\n") == run.err.count("notice: Took 1 cell") == 1
        assert len(found["notices"]) == 1


def test_the_diagonal_of_a_table_that_is_not_square_goes_by_name(run):
    Path("z.csv").write_text(",b,c,a\na,3,4,0\nb,0,2,5\n")
    expected = json.loads(run("fit z.csv --json --zeros diagonal"))["expected_freq"]
    assert (np.array(expected) == 0).tolist() == [[False, False, True], [True, False, False]]
    assert "same name" in run.err


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("0 1 1 1\n 0  0 1 1\n0 0 0 1\n0 0 0 0\n \n", "utf-8"),
        ("w;x;y;z\r\n0;1;1;1\r\n0;0;1;1\r\n0;0;0;1\r\n0;0;0;0\r\n", "utf-8-sig"),
        ("\tz\ty\tx\tw\nx\t1\t1\t0\t0\nw\t1\t1\t1\t0\nz\t0\t0\t0\t0\ny\t1\t0\t0\t0\n", "utf-16"),
        (
            '"w" "x" "y" "z"\n"w" FALSE TRUE TRUE TRUE\n"x" 0 0 1 1\n"y" 0 0 0 1\n"z" 0 0 0 0',
            "ascii",
        ),
    ],
)
def test_forms_of_a_mask_file(run, text, encoding):
    Path("m.txt").write_bytes(text.encode(encoding))
    found = json.loads(run("fit t.csv --json --model subtables --mask m.txt"))
    np.testing.assert_allclose(
        found["expected_freq"], fw.fit(COUNTS, fw.Subtables(UPPER)).expected_freq
    )


def test_levels_with_padding_and_near_duplicates(run):
    Path("n.csv").write_text(",é a,b\nc,3,1\nd,2,6\n", encoding="utf-8")
    text = ",b,e\u0301\xa0a,\n,,,\nc,n/a,Up,\nd,up,,\n,,,\n"
    Path("l.csv").write_text(text, encoding="utf-8")
    found = json.loads(run("fit n.csv --json --model subtables --levels l.csv"))
    assert list(found["effects"]) == ["Up", "up"]
    assert 'took "Up" and "up" as two subtables' in run.err


def test_masks_and_levels_take_the_delimiter(run):
    save("colons.csv", COUNTS, NAMES, delimiter=":")
    save("m.txt", UPPER[::-1, ::-1], NAMES[::-1], delimiter=":")
    wanted = fw.fit(COUNTS, fw.Subtables(UPPER)).pearson
    for flags in "--mask m.txt", "--levels m.txt", "--mask upper.csv":
        found = run(f"fit colons.csv --json --delimiter : --model subtables {flags}")
        assert json.loads(found)["pearson"] == pytest.approx(wanted)
        assert not run.err


def test_a_mask_whose_labels_are_not_the_tables_goes_by_position_with_a_notice(run):
    save("m.csv", UPPER, list("ZYXW"))
    found = json.loads(run("fit t.csv --json --model subtables --mask m.csv"))
    assert found["pearson"] == pytest.approx(fw.fit(COUNTS, fw.Subtables(UPPER)).pearson)
    assert "went by position" in run.err


def test_pairing_by_position_as_the_notice_advises(run):
    Path("r.csv").write_text(",a,b,c\nb,0,3,2\na,4,0,1\nd,2,5,0\n")
    wanted = fw.fit([[0, 3, 2], [4, 0, 1], [2, 5, 0]], fw.QuasiIndependence()).pearson
    by_label = json.loads(run("fit r.csv --json --model quasi-independence"))
    assert by_label["pearson"] != pytest.approx(wanted)
    assert "--by-position" in run.err
    for flags in "--model quasi-independence", "--zeros diagonal":
        found = json.loads(run(f"fit r.csv --json --by-position {flags}"))
        assert found["pearson"] == pytest.approx(wanted)
        assert not run.err


def test_reading_flags(run):
    Path("long.txt").write_text("junk:1:2:3\nid:a:b:n\n1:p:u:3\n2:p:v:1\n3:q:u:2\n4:q:v:6\n")
    flags = "--delimiter : --skip-top 1 --rows a --cols 3 --count n --header"
    found = json.loads(run(f"fit long.txt --json {flags}"))
    assert found["row_labels"] == ["p", "q"]
    assert found["pearson"] == pytest.approx(fw.fit([[3, 1], [2, 6]]).pearson)


def test_the_last_choice_of_a_column_holds_and_a_list_gives_several(run):
    Path("r.csv").write_text(
        'site,"sex, age",ill,m,n\np,f,y,1,3\np,m,n,2,1\nq,f,n,5,2\nq,m,y,1,6\n'
    )
    last = "--rows site --rows 'sex, age' --cols site --cols ill --count m --count n"
    found = json.loads(run(f"fit r.csv --json {last}"))
    assert sorted(found["row_labels"]) == ["f", "m"]
    assert found["pearson"] == pytest.approx(fw.fit([[3, 2], [6, 1]]).pearson)
    assert run.err.count("Used only the last") == 3

    lists = """--rows-list 'site,"sex, age"' --count-list m,n"""
    found = json.loads(run(f"fit r.csv --json {lists}"))
    assert found["row_labels"] == ["p / f", "p / m", "q / f", "q / m"]
    assert found["pearson"] == pytest.approx(fw.fit([[1, 3], [2, 1], [5, 2], [1, 6]]).pearson)


def test_an_advised_list_of_columns_can_be_pasted(run, capsys):
    Path("w.csv").write_text('site,"sex, age",a,b,c\np,f,1,3,4\np,m,2,1,9\nq,f,5,2,2\nq,m,1,6,3\n')
    assert main(["fit", "w.csv"]) == 1
    advice = re.search(r"--rows-list '.*?'", capsys.readouterr().err)[0]
    assert json.loads(run(f"fit w.csv --json {advice}"))["shape"] == [4, 3]


def test_csv_output(run):
    lines = list(csv.reader(io.StringIO(run("sample t.csv --samples 5 --seed 3"))))
    assert lines[0] == ["sample", "row", *NAMES]
    assert [line[:2] for line in lines[4:6]] == [["1", "z"], ["2", "w"]]
    tables = np.array([line[2:] for line in lines[1:]], dtype=int).reshape(5, 4, 4)
    np.testing.assert_array_equal(tables, fw.sample(COUNTS, fw.Independence(), 5, rng=3))
    assert not run("sample t.csv --samples 5 --seed 3 --output s.csv")
    assert list(csv.reader(Path("s.csv").read_text().splitlines())) == lines

    run("fit t.csv --expected e.csv --residuals r.csv")
    expected = np.outer(COUNTS.sum(1), COUNTS.sum(0)) / COUNTS.sum()
    for path, wanted in ("e.csv", expected), ("r.csv", (COUNTS - expected) / expected**0.5):
        found = np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(1, 5))
        np.testing.assert_allclose(found, wanted)


def test_basis(run):
    found = json.loads(run("basis --shape 3x4 --json --output m.mar"))
    assert (found["size"], found["counts"]) == (18, {"I": 18})
    moves = np.loadtxt("m.mar", skiprows=1)
    np.testing.assert_array_equal(moves, fw.markov_basis(fw.Independence(), (3, 4)).to_array())
    assert json.loads(run("basis --shape 3x3 --zeros diagonal --json"))["size"] == 1
    assert "4,842" in run("basis royal.csv --model block-diagonal --blocks seasons.csv")
    assert "lexicographic with x_{22} >" in run("basis --shape 2x2 --groebner")
    assert run("basis --shape 2x2 --binomials") == "x_{11} x_{22} - x_{12} x_{21}\n"


@pytest.mark.slow
def test_as_a_process_whose_reader_leaves():
    command = [sys.executable, "-m", "fiberwalk"]
    version = subprocess.run([*command, "--version"], capture_output=True, text=True, check=True)
    assert version.stdout == f"fiberwalk {fw.__version__}\n"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*command, "basis", "--shape", "40x40", "--binomials"], **pipes) as child:
        assert child.stdout.readline().startswith("x_")
        child.stdout.close()
        assert child.stderr.read().count("\n") == 1
    assert child.returncode == 141
