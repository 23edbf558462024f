"""A write that fails leaves the old file, and whatever could be written to before still can."""

import contextlib
import os
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import fiberwalk as fw
from fiberwalk._cli import main
from fiberwalk._writing import writing

BASIS, MOVES = fw.markov_basis(fw.Independence(), (2, 2)), "1 4\n1 -1 -1 1\n"
posix = pytest.mark.skipif(os.name != "posix", reason="needs links, pipes and limits")


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path):
    with contextlib.chdir(tmp_path):
        yield


@contextlib.contextmanager
def files_of_at_most(size):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@posix
@pytest.mark.parametrize(
    "command",
    [
        "sample t.csv --samples 5000 --output old.csv",
        "cells t.csv --method exact --output old.csv",
        "screen t.csv --shape 2x2 --output old.csv",
        "fit t.csv --expected old.csv",
        "fit t.csv --residuals old.csv",
        "basis t.csv --output old.mar",
        "fit t.csv --plot old.png",
        "fit t.csv --plot old.svg",
    ],
)
def test_a_failed_write_leaves_the_old_file(command, capsys):
    Path("t.csv").write_text("3,1,0,2\n1,2,3,1\n")
    old = Path(command.split()[-1])
    assert main(command.split()) == 0
    old.write_text("precious")
    with files_of_at_most(20):
        status = main(command.split())
    assert status == 1
    assert f"{old}: File too large" in capsys.readouterr().err
    assert old.read_text() == "precious"
    assert sorted(os.listdir()) == [old.name, "t.csv"]


@posix
def test_a_failed_write_leaves_no_new_file():
    with pytest.raises(OSError, match=r"too large: 'new\.mar'"), files_of_at_most(5):
        BASIS.write("new.mar")
    assert not os.listdir()


def test_ctrl_c_leaves_the_old_file():
    Path("old").write_text("precious")
    with contextlib.suppress(KeyboardInterrupt), writing("old", "ascii") as file:
        file.write("half")
        raise KeyboardInterrupt
    assert Path("old").read_text() == "precious"
    assert os.listdir() == ["old"]


def test_an_error_names_the_file_and_not_its_draft():
    path = os.path.join("absent", "moves.mar")
    with pytest.raises(FileNotFoundError) as caught:
        BASIS.write(Path(path))
    assert caught.value.filename == path


@pytest.mark.parametrize("ending", ["PNG", "pdf", "jpg", "tif"])
def test_a_plot_has_the_format_of_its_name(ending):
    Path("t.csv").write_text("3,1\n1,2\n")
    assert main(f"fit t.csv --plot a.{ending}".split()) == 0
    start = {"PNG": b"\x89PNG", "pdf": b"%PDF", "jpg": b"\xff\xd8", "tif": (b"II", b"MM")}[ending]
    assert Path(f"a.{ending}").read_bytes().startswith(start)


@posix
def test_permissions_are_kept_and_a_new_file_has_the_usual_ones():
    for name in "usual", "old":
        Path(name).touch()
    os.chmod("old", 0o640)
    os.utime("old", (0, 0))
    for name in "old", "n" * 255:
        BASIS.write(name)
    assert stat.S_IMODE(os.stat("old").st_mode) == 0o640
    assert os.stat("old").st_mtime > 0
    assert os.stat("n" * 255).st_mode == os.stat("usual").st_mode


@posix
def test_links_are_followed():
    os.mkdir("inner")
    os.symlink("../real", "inner/link")
    os.symlink("inner/link", "outer")
    BASIS.write("outer")
    assert Path("real").read_text() == MOVES
    Path("real").write_text("old")
    os.link("real", "twin")
    BASIS.write("outer")
    assert Path("twin").read_text() == MOVES
    assert Path("outer").is_symlink()
    assert Path("inner/link").is_symlink()
    assert sorted(os.listdir()) == ["inner", "outer", "real", "twin"]


@posix
def test_a_pipe_stays_a_pipe():
    os.mkfifo("pipe")
    with ThreadPoolExecutor(1) as pool:
        read = pool.submit(Path("pipe").read_text)
        BASIS.write("pipe")
        assert read.result() == MOVES
    assert Path("pipe").is_fifo()


@posix
def test_standard_output_may_be_a_file_that_the_caller_holds():
    script = "import fiberwalk as f; f.markov_basis(f.Independence(), (2, 2)).write('/dev/stdout')"
    with open("held", "w+") as held:
        subprocess.run([sys.executable, "-c", script], stdout=held, check=True)
        held.seek(0)
        assert held.read() == MOVES
