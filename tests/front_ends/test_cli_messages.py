"""Errors, warnings, progress and awkward labels on the command line."""

import csv
import io
import json
import re
import shlex
import sys
import time
from pathlib import Path

import pytest

import fiberwalk as fw
from fiberwalk._cli import console, main
from fiberwalk._cli.outputs import names

FILES = {
    "t.csv": ",a,b,c\na,9,2,4\nb,3,7,2\nc,1,6,8\n",
    "bare.csv": "9,2,4\n3,7,2\n",
    "gap.csv": ",a,b,c\na,9,,4\nb,3,7,2\nc,1,6,8\n",
    "two.csv": "1,0,0\n0,2,0\n0,0,1\n",
    "large.csv": "1,0,1,0\n0,1,0,1\n1,0,0,0\n",
    "other.csv": ",a,b,d\na,1,0,0\nb,0,1,0\nd,0,0,1\n",
    "blocks.csv": "a,x\nb,x\n",
}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command in a folder of FILES. Returns its status, output and messages."""
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)
    return lambda line: (main(shlex.split(line)), *capsys.readouterr())


def save_labelled(labels):
    with open("odd.csv", "w", encoding="utf-8", newline="") as file:
        rows = [[name, *range(k + 1, k + 1 + len(labels))] for k, name in enumerate(labels)]
        csv.writer(file).writerows([["", *labels], *rows])


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "required: COMMAND"),
        ("test", "required: FILE"),
        ("test t.csv --sample 3", "Unrecognized arguments: --sample"),
        ("test t.csv --model chance", "invalid choice"),
        ("test t.csv --samples 1.5", "--samples: needs a whole number"),
        ("test t.csv --samples 0", "--samples must be at least 1"),
        ("test t.csv --samples 9 --precision 0.1", "--samples and --precision both"),
        ("test t.csv --precision 1e-9", "try --method exact"),
        ("test t.csv --method direct --thin 2", "--thin is not used by --method direct"),
        ("test absent.csv", "absent.csv: No such file"),
        ("test gap.csv", "Use --empty zero"),
        ("test t.csv --rows a --cols b --no-header", "With --no-header"),
        ("test t.csv --corners 1x1", "--corners is not used by the independence model"),
        ("test t.csv --against-groups a=b", "--against-groups is not used without --against"),
        (
            "test t.csv --against block-diagonal --blocks a,b,c --against-blocks a,b,c",
            "--blocks is",
        ),
        ("test t.csv --model block-diagonal --blocks a,b,b --groups a=b", "--groups is not used"),
        ("test t.csv --model change-point", "needs --corners"),
        ("test t.csv --model subtables", "needs either --levels or --mask"),
        ("test t.csv --model change-point --corners 2,2", "as in 5x2"),
        ("test t.csv --model change-point --corners 2x2,1x1", "1x1 does not extend 2x2"),
        ("test t.csv --against change-point --against-corners 2x2,1x1", "--against-corners must"),
        ("test t.csv --against change-point --against-corners 7x1", "--against-corners has 7x1"),
        ("test t.csv --model common-diagonal --against independence", "must contain --model"),
        ("test t.csv --model block-diagonal --blocks a,b", "--blocks has 2 labels"),
        ("test t.csv --model block-diagonal --blocks block.csv", "neither a file nor a list"),
        ("test t.csv --model block-diagonal --blocks blocks.csv", 'row "c". Add it, with NA'),
        ("fit t.csv --model general-block-diagonal --blocks a,b,b --groups a=x,a=y", "twice"),
        ("fit t.csv --model subtables --mask two.csv", 'row 2, column 2 is "2"'),
        ("fit t.csv --model subtables --mask bare.csv", "needs 3 lines of 3 cells"),
        ("fit t.csv --model subtables --mask other.csv", 'has no row "c"'),
        ("fit bare.csv --model subtables --mask large.csv", "more cells than the table"),
        ("fit bare.csv --model quasi-symmetry", "The quasi-symmetry model needs a square"),
        ("fit bare.csv --zeros diagonal", "needs a square table"),
        ("fit t.csv --zeros diagonal", '--zeros marks row "a", column "a"'),
        ("fit t.csv --plot-kind null", "Unrecognized"),
        ("scan t.csv --plot-kind null", "--plot-kind needs --plot"),
        ("sample t.csv --samples 1e9", "Lower --samples"),
        ("basis", "either a FILE or --shape"),
        ("basis --shape 3x3 --totals row", "--totals says how to read a FILE"),
        ("basis --shape 99999x99999 --zeros diagonal", "the limit is 25,000,000"),
        ("basis --shape 300x300 --output moves", "Leave out --output"),
        ("basis --shape 3x3 --groebner --zeros diagonal", "does not allow for --zeros"),
    ],
)
def test_an_error_is_one_line_that_names_flags(run, line, words):
    status, out, err = run(line)
    assert status in (1, 2)
    assert not out
    assert re.fullmatch(r"fiberwalk: error: [^\n`]+\n", err)
    assert words in err
    assert not re.search(r"None|n_samples|\w=\"", err)
    assert {path.name for path in Path().iterdir()} == set(FILES)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("test t.csv --plot absent/a.png", "--plot cannot write absent/a.png"),
        ("test t.csv --plot a.doc", "ends in .png"),
        ("sample t.csv --output .", "--output cannot write"),
        ("sample t.csv --output ./t.csv", "would overwrite"),
        ("fit t.csv --zeros two.csv --expected two.csv", "would overwrite"),
        ("fit t.csv --expected e.csv --residuals e.csv", "would overwrite"),
    ],
)
def test_outputs_are_checked_before_any_work(run, monkeypatch, line, words):
    monkeypatch.delattr(fw, "read_table")
    status, _, err = run(line)
    assert status == 2
    assert words in err
    assert {path.name: path.read_text() for path in Path().iterdir()} == FILES


def test_saving_the_examples_overwrites_nothing(run):
    Path("royal.csv").write_text("mine")
    assert run("demo --save .")[0] == 2
    assert Path("royal.csv").read_text() == "mine"


def test_a_missing_extra_is_found_before_any_work(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    status, out, err = run("test t.csv --plot a.png")
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert "fiberwalk[plot]" in err


@pytest.mark.parametrize(
    ("error", "status"), [(KeyboardInterrupt, 130), (MemoryError, 1), (ZeroDivisionError, 1)]
)
def test_nothing_gives_a_traceback(run, monkeypatch, error, status):
    def fail(*args, **options):
        raise error("two\nlines")

    monkeypatch.setattr(fw, "conditional_test", fail)
    found, out, err = run("test t.csv")
    assert (found, out, err.count("\n")) == (status, "", 1)


def test_a_warning_shows_once_and_on_standard_error(run):
    line = "test t.csv --method metropolis --samples 40 --thin 1 --burn-in 0 --seed 1"
    status, out, err = run(line)
    assert status == 0
    assert re.fullmatch(r"fiberwalk: warning: The chains [^\n]*Raise --samples[^\n]*\n", err)
    assert "not mixed" not in out
    _, out, again = run(f"{line} --json")
    assert again == err
    assert len(json.loads(out)["warnings"]) == 1


def test_the_report_speaks_of_commands_and_works_out_nothing_unread(run, monkeypatch):
    Path("pairs.csv").write_text("pair,arm,ill\np,a,yes\np,b,no\nq,a,yes\nq,b,no\n")
    monkeypatch.delattr("fiberwalk._questions.conditional.test.null_values")
    status, out, err = run("test pairs.csv --rows arm --cols ill --strata pair")
    assert status == 0
    assert "use the command effect" in out
    assert "use the command effect" in err


def test_chain_flags_without_a_chain_get_a_notice(run):
    assert "--thin had no effect" in run("test t.csv --thin 5")[2]


def test_labels_stay_text_in_a_spreadsheet(run):
    labels = ["=1+1", "+a", "-b", "@c", "d;=2"]
    save_labelled(labels)
    assert run("fit odd.csv --expected e.csv")[0] == 0
    safe = ["'=1+1", "'+a", "'-b", "'@c", "d;=2"]
    for text, skip in (Path("e.csv").read_text(), 0), (run("sample odd.csv")[1], 1):
        header, *rows = csv.reader(io.StringIO(text))
        assert header[skip + 1 :] == [row[skip] for row in rows] == safe
        assert '"d;=2"' in text
    assert names(["\tx", "\rx", " =x"], 3) == ["'\tx", "'\rx", "' =x"]


@pytest.mark.parametrize(
    "line",
    [
        "fit odd.csv --model quasi-independence",
        "fit odd.csv --model quasi-independence --json",
        "fit odd.csv --model block-diagonal --blocks blocks.csv",
        "fit odd.csv --model block-diagonal --blocks 'e\x1b[2J,f\x07,f\x07'",
        "sample odd.csv",
        "scan odd.csv",
    ],
)
def test_control_characters_do_not_reach_the_terminal(run, line):
    save_labelled(["a\x1b[31m\nforged", "b\x9b\nforged", "c\u202e\nforged"])
    status, out, err = run(line)
    assert status == ("blocks.csv" in line)
    assert (out + err).replace("\n", "").isprintable()
    assert "\nforged" not in out + err
    assert re.search(r"\\(x1b|x9b|u001b)", out + err)


def test_a_console_that_is_not_utf8(run, monkeypatch):
    save_labelled(["é", "中", "c"])
    stream = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    monkeypatch.setattr(sys, "stdout", stream)
    assert run("fit odd.csv --model quasi-independence")[0] == 0
    assert b"3 x 3" in stream.buffer.getvalue()
    assert b"effect \\u4e2d" in stream.buffer.getvalue()
    assert run("test --help")[0] == 0


def test_without_a_console(run, monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)
    monkeypatch.setattr(sys, "stderr", None)
    assert run("fit t.csv --expected e.csv")[0] == 0
    assert Path("e.csv").stat().st_size


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_short_run_shows_no_progress(run, monkeypatch):
    monkeypatch.setattr(console, "_PATIENCE", float("inf"))
    monkeypatch.setattr(sys, "stderr", Terminal())
    assert run("test t.csv --samples 1000")[0] == 0
    assert not sys.stderr.getvalue()


def test_a_long_run_shows_progress_and_erases_it(run, monkeypatch):
    terminal, real = Terminal(), fw.conditional_test

    def wait_for(text):
        deadline = time.monotonic() + 30
        while text not in terminal.getvalue():
            assert time.monotonic() < deadline
            time.sleep(0.005)

    def slow(*args, **options):
        wait_for("working: ")
        result = real(*args, **options)
        wait_for(" tables")
        return result

    monkeypatch.setattr(console, "_PATIENCE", 0)
    monkeypatch.setattr(console, "_TICK", 0.005)
    monkeypatch.setattr(fw, "conditional_test", slow)
    monkeypatch.setattr(sys, "stderr", terminal)
    assert run("test t.csv --samples 1000")[0] == 0
    *_, bar, blank = filter(None, terminal.getvalue().split("\r"))
    assert blank == " " * len(blank)
    assert len(blank) >= len(bar.rstrip()) > 0
    assert "\n" not in terminal.getvalue()
