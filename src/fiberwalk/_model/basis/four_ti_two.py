"""Calls 4ti2's `markov` program, and reads its matrix files."""

import os
import threading
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import Any, BinaryIO

import numpy as np

from fiberwalk._limits import MAX_FILE_BYTES, MAX_TOTAL, check_returned
from fiberwalk._types import Ints

_PROGRAMS = "4ti2-markov", "markov"
_CACHE_ENTRIES = 32
_CACHE_NUMBERS = 250_000

_cache: OrderedDict[tuple[tuple[int, ...], bytes], Ints] = OrderedDict()
_cache_lock = threading.Lock()


class FourTiTwoError(RuntimeError):
    """4ti2 is missing, failed, or ran out of time."""


def find_program() -> str | None:
    """The path of 4ti2's `markov`, which Debian names `4ti2-markov`."""
    from shutil import which

    return next((os.path.abspath(path) for path in map(which, _PROGRAMS) if path), None)


def within_reach(configuration: Any) -> bool:
    """Whether 4ti2 very likely finishes within two seconds, judged from the matrix alone."""
    cells = np.shape(configuration)[1]
    if cells <= 20 or cells > 40:
        return bool(cells <= 20)
    # On random masks and levels, slow runs begin at 24 cells, with 3 degrees of freedom or more.
    # What still finishes is a model with at most 2, or a 5 × 5 core with a single subtable, which
    # has 10 independent sums.
    dimension = kernel_dimension(configuration)
    return bool(dimension <= 2 or (cells <= 25 and cells - dimension <= 10))


def kernel_dimension(configuration: Any) -> int:
    """The number of independent moves: the cells, less the rank of the sums."""
    matrix = _dense(configuration)
    return matrix.shape[1] - (int(np.linalg.matrix_rank(matrix)) if matrix.size else 0)


def markov_moves(configuration: Any, seconds: float = 20) -> Ints:
    """A minimal Markov basis of a configuration, as moves × cells with one sign of each."""
    program = find_program()
    if program is None:
        raise FourTiTwoError("4ti2 is not installed: neither 4ti2-markov nor markov is on PATH.")
    matrix = _dense(configuration)
    key = matrix.shape, matrix.tobytes()
    with _cache_lock:
        if key in _cache:
            _cache.move_to_end(key)
            return _cache[key].copy()
    dimension = kernel_dimension(matrix)
    if not dimension:
        return np.zeros((0, matrix.shape[1]), dtype=np.int64)
    moves = _compute(program, matrix, seconds)
    if moves.shape[1] != matrix.shape[1] or len(moves) < dimension or (matrix @ moves.T).any():
        raise FourTiTwoError(f"{program} returned vectors that are not a basis of moves.")
    if matrix.size + moves.size <= _CACHE_NUMBERS:
        with _cache_lock:
            _cache[key] = moves.copy()
            if len(_cache) > _CACHE_ENTRIES:
                _cache.popitem(last=False)
    return moves


def read_moves(path: str | os.PathLike[str]) -> Ints:
    """The matrix in a 4ti2 file: the numbers of rows and columns, then one move a row."""
    name = os.fspath(path)
    with open(path, "rb") as file:
        if os.fstat(file.fileno()).st_size > MAX_FILE_BYTES:
            raise ValueError(f"{name} is over {MAX_FILE_BYTES:,} bytes. Use fewer moves.")
        numbers = chain.from_iterable(_whole_numbers(file, name))
        header = list(islice(numbers, 2))
        if len(header) < 2 or min(header) < 0:
            raise ValueError(
                f"{name} must start with its numbers of moves and of cells, as 4ti2's files do."
            )
        rows, cols = header
        check_returned(f"moves in {name}", rows, cols, "Use fewer moves.")
        entries = np.fromiter(islice(numbers, rows * cols + 1), np.int64)
    if len(entries) != rows * cols:
        found = "more" if len(entries) > rows * cols else f"{len(entries):,}"
        raise ValueError(
            f"{name} announces {rows:,} moves of {cols:,} cells, so {rows * cols:,} numbers, but "
            f"holds {found}. Check its first line, and that the file is complete."
        )
    return entries.reshape(rows, cols)


def _whole_numbers(file: BinaryIO, name: str) -> Iterator[Iterator[int]]:
    """The numbers of a file, a megabyte at a time."""
    partial, size = b"", 0
    while (chunk := file.read(1 << 20)) or partial:
        size += len(chunk)
        if size > MAX_FILE_BYTES:
            raise ValueError(f"{name} is over {MAX_FILE_BYTES:,} bytes. Use fewer moves.")
        words = (partial + chunk).split()
        # The chunk may end within a number, which then waits for the next. A word too long to be a
        # number does not wait, and is refused.
        cut = chunk and not chunk[-1:].isspace() and len(words[-1]) < 64
        partial = words.pop() if cut else b""
        # Moves hold few different numbers, so each is checked only once.
        values = {word: _whole_number(word, name) for word in dict.fromkeys(words)}
        yield map(values.__getitem__, words)


def _whole_number(word: bytes, name: str) -> int:
    digits = word[1:] if word[:1] in b"+-" else word
    if digits.isdigit() and len(digits) < 20 and int(digits) <= MAX_TOTAL:
        return int(word)
    raise ValueError(
        f"{name} must hold whole numbers within ±{MAX_TOTAL:,}, separated by spaces, "
        f"but it has {word[:30].decode(errors='replace')!r}. Pass a matrix in 4ti2's format."
    )


def _dense(configuration: Any) -> Ints:
    if hasattr(configuration, "toarray"):
        configuration = configuration.toarray()
    return np.ascontiguousarray(configuration, dtype=np.int64)


def _compute(program: str, matrix: Ints, seconds: float) -> Ints:
    from tempfile import TemporaryDirectory

    try:
        with TemporaryDirectory(prefix="fiberwalk-") as folder:
            header = f"{matrix.shape[0]} {matrix.shape[1]}"
            np.savetxt(os.path.join(folder, "core.mat"), matrix, "%d", header=header, comments="")
            # Debian's wrapper splits its arguments at spaces, so the file is named from within.
            _run([program, "-p", "64", "-q", "core"], folder, seconds)
            return read_moves(os.path.join(folder, "core.mar"))
    except (OSError, ValueError) as error:
        raise FourTiTwoError(f"{program} failed: {error}") from error


def _run(command: list[str], folder: str, seconds: float) -> None:
    import signal
    import subprocess

    with subprocess.Popen(
        command,
        cwd=folder,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        start_new_session=True,
    ) as process:
        try:
            output, _ = process.communicate(timeout=seconds)
        except BaseException as error:
            # The program may be a script, so its children must go too.
            if hasattr(os, "killpg"):
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(process.pid, signal.SIGKILL)
            process.kill()
            process.wait()
            if isinstance(error, subprocess.TimeoutExpired):
                raise FourTiTwoError(f"4ti2 did not finish within {seconds:g} seconds.") from None
            raise
    if process.returncode:
        said = " ".join(output.decode(errors="replace").split())[-300:]
        raise FourTiTwoError(
            f"{command[0]} failed with status {process.returncode}. {said}".strip()
        )
