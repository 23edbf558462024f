"""The table, and the lists and files that describe its cells."""

import csv
import os
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple
from unicodedata import normalize

import numpy as np

import fiberwalk as fw
from fiberwalk._cli import console
from fiberwalk._cli.wording import UsageError, flag, spelled
from fiberwalk._types import Labels

READING = (
    *("layout", "rows", "cols", "count", "header", "row_labels", "totals", "empty", "missing"),
    *("thousands", "skip_top", "skip_bottom", "sheet", "delimiter", "encoding"),
    *("header_lines", "excluded", "strata"),
)
READING_FLAGS = {name: flag(name) for name in READING}
_MISSING = {"", "NA", "N/A", "n/a", "#N/A", "NaN", "nan"}
_MARKS = {"1": 1, "1.0": 1, "true": 1, "0": 0, "0.0": 0, "false": 0}


class Axes(NamedTuple):
    shape: tuple[int, int]
    rows: Labels | None = None
    cols: Labels | None = None

    @classmethod
    def of(cls, table: fw.Table | fw.Strata) -> "Axes":
        return cls(table.shape, table.row_labels, table.col_labels)


def given(args: Namespace, *names: str) -> dict[str, Any]:
    """The options among these that were given, so that the library's defaults serve the rest."""
    return {name: getattr(args, name) for name in names if getattr(args, name, None) is not None}


@contextmanager
def reading() -> Iterator[None]:
    """Spells what a reader says. To it, `rows` and `cols` are columns of a file, and not blocks."""
    try:
        with console.relayed_warnings(READING_FLAGS):
            yield
    except (ValueError, TypeError) as error:
        raise ValueError(spelled(error, READING_FLAGS)) from None


def table(args: Namespace) -> Any:
    """FILE, with the structural zeros of its NA cells and of --zeros. --strata gives `Strata`."""
    with reading():
        read = fw.read_table(args.file, **given(args, *READING))
    marked = zeros(args, Axes.of(read))
    if marked is None:
        return read
    return type(read)(read, structural_zeros=marked, notices=read.notices)


def zeros(args: Namespace, axes: Axes) -> Any:
    source = getattr(args, "zeros", None)
    if source != "diagonal":
        return None if source is None else mask(source, axes, args)
    height, width = axes.shape
    if args.by_position:
        axes = Axes(axes.shape)
    if height == width and (axes.rows == axes.cols or None in (axes.rows, axes.cols)):
        return np.eye(height, dtype=bool)
    blank = fw.Table(np.zeros(axes.shape, int), axes.rows, axes.cols)
    try:  # The last of this model's sums is over the diagonal, which it finds by label.
        marked = fw.CommonDiagonal().configuration(blank)[[-1]].toarray().reshape(axes.shape)
    except ValueError:
        raise ValueError(
            "--zeros diagonal needs a square table, or rows and columns that share names, but "
            f"this one is {height} × {width}. Give --zeros a file that marks the cells."
        ) from None
    if height != width or not marked.diagonal().all():
        console.tell("notice", "Took the diagonal to be where row and column have the same name.")
    return marked


def assignment(option: str, text: str, args: Namespace, named: bool) -> Any:
    """A file of names and labels; or a list of labels, which if `named` are NAME=LABEL pairs."""
    if os.path.exists(text):
        with reading():
            return fw.read_blocks(text, **given(args, "encoding", "delimiter"))
    if ("=" if named else ",") not in text:
        form = "a=x,b=x" if named else "a,a,b"
        raise UsageError(f'{option}: "{text}" is neither a file nor a list such as {form}.')
    try:
        items = next(csv.reader([text], skipinitialspace=True, strict=True))
    except csv.Error:
        raise UsageError(f"{option} has a stray quote or line break in its list.") from None
    if not named:
        return [_label(item) for item in items]
    pairs: dict[str, str | None] = {}
    for item in items:
        name, sign, label = item.rpartition("=")
        if not sign:
            raise UsageError(f'{option} takes pairs such as winter=cold, not "{item}".')
        if pairs.setdefault(name.strip(), _label(label)) != _label(label):
            raise UsageError(f'{option} has "{name}" twice, with different groups. Keep one.')
    return pairs


def number(word: str | None) -> float | None:
    """A decimal, a fraction such as 1/3, TRUE or FALSE. None for anything else."""
    top, slash, bottom = str(_MARKS.get(str(word).lower(), word)).partition("/")
    try:
        return float(top) / (float(bottom) if slash else 1)
    except (ValueError, ZeroDivisionError):
        return None


@dataclass(frozen=True)
class _Scores:
    """A matrix with the attributes by which fiberwalk knows a data frame."""

    values: Any
    index: Any
    columns: Any

    def to_numpy(self) -> Any:
        return self.values


def scores(path: str, axes: Axes, args: Namespace) -> Any:
    """A number for each cell. An empty or NA cell is NaN, which only a structural zero may be."""
    matrix, rows, cols = _cells(path, axes, args)
    for i, line in enumerate(matrix):
        for j, cell in enumerate(line):
            if cell and number(cell) is None:
                raise ValueError(
                    f'{path}: row {i + 1}, column {j + 1} is "{cell[:50]}". Give every cell a '
                    "number, or TRUE or FALSE."
                )
    values = np.array([[number(cell) for cell in line] for line in matrix], dtype=float)
    return _Scores(values, rows or range(len(values)), cols or range(values.shape[1]))


def _label(text: str) -> str | None:
    return None if text.strip() in _MISSING else text.strip()


def levels(path: str, axes: Axes, args: Namespace) -> Any:
    """The arguments of `Subtables.from_levels`."""
    cells = _cells(path, axes, args)
    first: dict[str, str] = {}
    for name in dict.fromkeys(cell for line in cells.matrix for cell in line if cell):
        other = first.setdefault(_loosely(name).casefold().removesuffix(".0").rstrip("."), name)
        if other != name:
            console.tell(
                "notice",
                f'{path}: took "{other}" and "{name}" as two subtables. If they are one, spell '
                "them alike.",
            )
            break
    return cells


def _loosely(text: object) -> str:
    """Without the differences that one cannot see."""
    return " ".join(normalize("NFKC", str(text)).split())


def mask(path: str, axes: Axes, args: Namespace) -> fw.Table:
    matrix, rows, cols = _cells(path, axes, args)
    marks = np.array([[_MARKS.get(str(cell).lower(), -1) for cell in line] for line in matrix])
    for i, j in np.argwhere(marks < 0)[:1]:
        found = f'"{matrix[i][j][:50]}"' if matrix[i][j] else "empty or NA"
        raise ValueError(
            f"{path}: row {i + 1}, column {j + 1} is {found}. Mark every cell with 1 or 0, or "
            "with TRUE or FALSE."
        )
    return fw.Table(marks, rows, cols)


def _cells(path: str, axes: Axes, args: Namespace) -> Any:
    """A word for each cell, and the file's labels, which the library matches to the table's."""
    with reading():
        cells = fw.read_cells(path, axes.shape, **given(args, "encoding", "delimiter"))
    known = set(map(_loosely, [*(axes.rows or ()), *(axes.cols or ())]))
    for kind, labels in ("row", cells.row_labels), ("column", cells.col_labels):
        if labels is None or known.issuperset(map(_loosely, labels)):
            continue
        # A matrix that is one too large must not pass for a labelled one.
        if set(labels) <= {cell or "NA" for line in cells.matrix for cell in line}:
            raise ValueError(
                f"{path}: has more cells than the table, and the others are not {kind} labels. "
                "Give one entry for each cell."
            )
        if known.isdisjoint(map(_loosely, labels)):
            console.tell("notice", f"{path}: ignored its {kind} labels, and went by position.")
    return cells
