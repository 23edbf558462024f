"""Calling 4ti2, with scripts in its place where it must misbehave, and reading its files."""

import os
import select
import signal
import subprocess
import tempfile
from collections import OrderedDict
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from algebra import needs_4ti2, run_4ti2, up_to_sign

import fiberwalk as fw
from fiberwalk._model.basis import four_ti_two
from fiberwalk._model.basis.four_ti_two import (
    FourTiTwoError,
    find_program,
    markov_moves,
    read_moves,
    within_reach,
)

TWO_BY_TWO = fw.Independence().configuration((2, 2))
ANSWER = "echo 1 4 1 -1 -1 1 > core.mar"
needs_sh = pytest.mark.skipif(os.name != "posix", reason="the stand-in for 4ti2 is a shell script")


@pytest.fixture(autouse=True)
def nothing_left_behind(tmp_path, monkeypatch):
    scratch = tmp_path / "a folder with spaces"
    scratch.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    monkeypatch.setattr(four_ti_two, "_cache", OrderedDict())
    yield
    assert not list(scratch.iterdir())


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Makes a script the only program on PATH."""
    path = os.environ["PATH"]
    monkeypatch.setenv("PATH", str(tmp_path))

    def install(body, name="markov"):
        script = tmp_path / name
        script.write_text(f"#!/bin/sh\nPATH='{path}'\n{body}\n")
        script.chmod(0o755)
        return str(script)

    return install


@needs_4ti2
def test_moves_from_dense_and_sparse_matrices_on_threads():
    sparse = fw.QuasiIndependence().configuration((4, 4))
    expected = up_to_sign(run_4ti2(fw.QuasiIndependence(), (4, 4)))
    with ThreadPoolExecutor(3) as pool:
        for moves in pool.map(markov_moves, [sparse, sparse.toarray(), sparse.toarray() > 0]):
            assert moves.dtype == np.int64
            assert up_to_sign(moves) == expected
    assert markov_moves(np.eye(3)).shape == (0, 3)


@needs_sh
def test_the_program_is_looked_up_at_each_call(install):
    assert find_program() is None
    with pytest.raises(FourTiTwoError, match="not installed"):
        markov_moves(TWO_BY_TWO)
    assert install("") == find_program()
    assert install("", "4ti2-markov") == find_program()


@needs_sh
def test_only_successes_are_cached_and_callers_get_copies(install):
    install("exit 1")
    with pytest.raises(FourTiTwoError):
        markov_moves(TWO_BY_TWO)
    install(ANSWER)
    markov_moves(TWO_BY_TWO)[:] = 0
    install("exit 1")
    markov_moves(TWO_BY_TWO)[:] = 0
    assert markov_moves(TWO_BY_TWO).tolist() == [[1, -1, -1, 1]]


@needs_sh
@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("echo out of memory >&2; exit 3", "status 3. out of memory"),
        ("", "No such file"),
        ("echo 1 4 1 > core.mar", "holds 1"),
        ("echo 1 4 1 1 1 1 > core.mar", "not a basis"),
        ("echo 1 2 1 -1 > core.mar", "not a basis"),
        ("echo 0 4 > core.mar", "not a basis"),
    ],
)
def test_failures_give_their_cause(install, body, message):
    install(body)
    with pytest.raises(FourTiTwoError, match=message):
        markov_moves(TWO_BY_TWO)


@needs_sh
@pytest.mark.parametrize("interrupt", [False, True])
def test_no_process_outlives_a_time_out_or_ctrl_c(install, tmp_path, monkeypatch, interrupt):
    # The pipe reaches its end only when the script's child, which holds it open, has gone.
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    install(f"sleep 600 > '{pipe}' &\nwait")
    communicate, readers = subprocess.Popen.communicate, []

    def once_started(process, timeout):
        readers.append(os.open(pipe, os.O_RDONLY))
        if interrupt:
            signal.default_int_handler(signal.SIGINT, None)
        return communicate(process, timeout=timeout)

    monkeypatch.setattr(subprocess.Popen, "communicate", once_started)
    with pytest.raises(KeyboardInterrupt if interrupt else FourTiTwoError):
        markov_moves(TWO_BY_TWO, seconds=0.05)
    with open(readers[0], "rb") as reader:
        assert select.select([reader], [], [], 30)[0]
        assert reader.read() == b""


def test_reach_is_judged_from_the_matrix_alone(monkeypatch):
    monkeypatch.setenv("PATH", "")
    small = fw.CommonDiagonal().configuration((4, 4))
    assert within_reach(small)
    assert within_reach(small.toarray())
    assert not within_reach(fw.CommonDiagonal().configuration((8, 8)))
    assert not within_reach(fw.Independence().configuration((300, 300)))


def test_reading_a_file_of_several_megabytes(tmp_path):
    moves = np.random.default_rng(1).integers(-1000, 1000, size=(5000, 110))
    np.savetxt(tmp_path / "moves", moves, "%d", header="5000 110", comments="")
    assert np.array_equal(read_moves(tmp_path / "moves"), moves)


def test_reading_takes_any_white_space(tmp_path):
    (tmp_path / "moves").write_bytes(b" 2\t2\r\n+1 -1\r\n\n 0\n3")
    assert read_moves(str(tmp_path / "moves")).tolist() == [[1, -1], [0, 3]]
    (tmp_path / "moves").write_text("0 4\n")
    assert read_moves(tmp_path / "moves").shape == (0, 4)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "must start with"),
        (b"-1 4", "must start with"),
        (b"2 2 1 -1 0", "so 4 numbers, but holds 3"),
        (b"1 2 1 -1 0", "holds more"),
        (b"1 2 1.5 0", "'1.5'"),
        (b"1 2 - 0", "'-'"),
        (b"1 1 " + b"9" * 5000, "whole numbers within"),
        (b"\xff\xfe1\x00", "4ti2's format"),
        (b"1000000000 1000000000 1", "the limit is"),
    ],
    ids=range(9),
)
def test_bad_files(tmp_path, content, message):
    (tmp_path / "moves").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        read_moves(tmp_path / "moves")


def test_a_file_over_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(four_ti_two, "MAX_FILE_BYTES", 5)
    (tmp_path / "moves").write_text("1 2 1 -1")
    with pytest.raises(ValueError, match="over 5 bytes"):
        read_moves(tmp_path / "moves")
