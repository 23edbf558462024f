"""The table, and the lists and files that describe its cells."""

import csv
import io
import os
from argparse import Namespace
from typing import Any, NamedTuple
from unicodedata import normalize

import numpy as np

import fiberwalk as fw
from fiberwalk._cli import console
from fiberwalk._cli.wording import UsageError
from fiberwalk._types import Labels, Mask

READING = (
    *("layout", "rows", "cols", "count", "header", "row_labels", "totals", "empty", "missing"),
    *("thousands", "skip_top", "skip_bottom", "sheet", "delimiter", "encoding"),
)
_MISSING = {"", "NA", "N/A", "n/a", "#N/A", "NaN", "nan"}
_MARKS = {"1": True, "1.0": True, "true": True, "0": False, "0.0": False, "false": False}
_MOST_BYTES = 200_000_000


class Axes(NamedTuple):
    shape: tuple[int, int]
    rows: Labels | None = None
    cols: Labels | None = None

    @classmethod
    def of(cls, table: fw.Table) -> "Axes":
        return cls(table.shape, table.row_labels, table.col_labels)


def given(args: Namespace, *names: str) -> dict[str, Any]:
    """The options among these that were given, so that the library's defaults serve the rest."""
    return {name: getattr(args, name) for name in names if getattr(args, name, None) is not None}


def table(args: Namespace) -> fw.Table:
    """FILE, with the structural zeros of its NA cells and of --zeros."""
    read = fw.read_table(args.file, **given(args, *READING))
    marked = zeros(args, Axes.of(read))
    if marked is None:
        return read
    if read.structural_zeros is not None:
        marked |= read.structural_zeros
    return fw.Table(
        read.counts, read.row_labels, read.col_labels, structural_zeros=marked, notices=read.notices
    )


def zeros(args: Namespace, axes: Axes) -> Mask | None:
    source = getattr(args, "zeros", None)
    if source != "diagonal":
        return None if source is None else mask(source, axes, args)
    place = {name: j for j, name in enumerate(axes.cols or ())}
    pairs = [(i, place[name]) for i, name in enumerate(axes.rows or ()) if name in place]
    height, width = axes.shape
    if height == width and all(i == j for i, j in pairs):
        return np.eye(height, dtype=bool)
    if not pairs:
        raise ValueError(
            "--zeros diagonal needs a square table, or rows and columns that share names, but "
            f"this one is {height} × {width}. Give --zeros a file that marks the cells."
        )
    console.tell("notice", "Took the diagonal to be where row and column have the same name.")
    marked = np.zeros(axes.shape, dtype=bool)
    marked[tuple(np.transpose(pairs))] = True
    return marked


def assignment(option: str, text: str, args: Namespace, named: bool) -> Any:
    """A file of names and labels; or a list of labels, which if `named` are NAME=LABEL pairs."""
    if os.path.exists(text):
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


def _label(text: str) -> str | None:
    return None if text.strip() in _MISSING else text.strip()


def levels(path: str, axes: Axes, args: Namespace) -> list[list[str | None]]:
    cells = [[_label(cell) for cell in line] for line in _matrix(path, axes, args)]
    first: dict[str, str] = {}
    for name in dict.fromkeys(cell for line in cells for cell in line if cell):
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


def mask(path: str, axes: Axes, args: Namespace) -> Mask:
    cells = _matrix(path, axes, args)
    try:
        return np.array([[_MARKS[cell.lower()] for cell in line] for line in cells])
    except KeyError as error:
        lowered = [[cell.lower() for cell in line] for line in cells]
        i = next(i for i, line in enumerate(lowered) if error.args[0] in line)
        j = lowered[i].index(error.args[0])
        raise ValueError(
            f'{path}: row {i + 1}, column {j + 1} is "{cells[i][j][:50]}". Mark every cell with 1 '
            "or 0, or with TRUE or FALSE."
        ) from None


def _matrix(path: str, axes: Axes, args: Namespace) -> list[list[str]]:
    """A word for each cell. The table's shape tells whether the file has labels."""
    lines = _lines(path, args)
    height, width = axes.shape
    # Spreadsheets pad with separators. Beside row labels, that cannot be mistaken for cells.
    if all(len(line) == width + 2 and not line[-1] for line in lines):
        lines = [line[:-1] for line in lines]
    lines = [line for line in lines if any(line) or len(line) <= width]
    header = lines.pop(0) if len(lines) == height + 1 else None
    widths = set(map(len, lines))
    if len(lines) != height or widths not in ({width}, {width + 1}):
        found = len(lines) + (header is not None)
        raise ValueError(
            f"{path}: needs {height} lines of {width} cells, as in the table, with or without "
            f"labels, but has {found} of {' or '.join(map(str, sorted(widths)[:3])) or 0}."
        )
    names = [line.pop(0) for line in lines] if widths == {width + 1} else None
    if header is not None and names is not None and len(header) == width + 1:
        del header[0]
    rows = _places(path, "row", names, axes.rows, height, lines)
    cols = _places(path, "column", header, axes.cols, width, lines)
    return [[lines[i][j] for j in cols] for i in rows]


def _places(
    path: str, kind: str, found: list[str] | None, wanted: Labels | None, size: int, cells: Any
) -> list[int]:
    """Where the file has each of the table's rows, or columns."""
    if found is None:
        return list(range(size))
    if wanted is not None and set(found) != set(wanted):
        found, wanted = list(map(_loosely, found)), tuple(map(_loosely, wanted))
    place = {name: k for k, name in enumerate(found)}
    # A matrix that is one too large must not pass for a labelled one.
    if not len(found) == len(place) == size or (
        wanted is None and set(found) <= {cell for line in cells for cell in line}
    ):
        raise ValueError(
            f"{path}: has more cells than the table, and the extra ones are not {size} {kind} "
            "labels. Give one entry for each cell."
        )
    for name in wanted or ():
        if name not in place:
            raise ValueError(
                f'{path}: has no {kind} "{name}". Label it as the table is, or not at all.'
            )
    if wanted is None or len(set(wanted)) < size:
        console.tell("notice", f"{path}: ignored its {kind} labels, and went by position.")
        return list(range(size))
    return [place[str(name)] for name in wanted]


def _lines(path: str, args: Namespace) -> list[list[str]]:
    with open(path, "rb") as file:
        data = file.read(_MOST_BYTES + 1)
    if len(data) > _MOST_BYTES:
        raise ValueError(f"{path}: is past the limit of {_MOST_BYTES:,} bytes.")
    encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else args.encoding or "utf-8"
    try:
        text = normalize("NFC", data.decode(encoding).removeprefix("\ufeff"))
        source = io.StringIO(text, newline=None)
        first = next((line for line in source if line.strip()), "")
        source.seek(0)
        mark = max("\t;,", key=lambda mark: len(next(csv.reader([first], delimiter=mark))))
        blanks = mark not in first
        lines = csv.reader(
            map(str.strip, source) if blanks else source,
            delimiter=" " if blanks else mark,
            skipinitialspace=True,
        )
        return [[cell.strip() for cell in line] for line in lines if ",".join(line).strip()]
    except (UnicodeError, LookupError, csv.Error):
        raise ValueError(
            f"{path}: is not {encoding} text. Save it as CSV in UTF-8, or give --encoding."
        ) from None
