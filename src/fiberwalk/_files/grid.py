"""The cells of a file, whatever its format."""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fiberwalk._files.cells import kind_of
from fiberwalk._files.messages import TableFileError
from fiberwalk._limits import MAX_CELLS

# Room for the largest table in long form, with an index column.
MAX_FIELDS = 4 * MAX_CELLS

Codes = NDArray[np.int32]
Index = slice | NDArray[Any] | list[int]
Record = tuple[int, Sequence[str]]


@dataclass(frozen=True)
class Grid:
    """The lines that hold something, padded to one width.

    Each distinct text is stored and classified once, and a cell is its index in `words`. Index 0
    is the empty cell. A cell thus takes four bytes, and NumPy answers questions about all of them.
    """

    codes: Codes
    words: list[str]
    word_kinds: NDArray[np.uint8]
    # Where each line and column is in the file, counting from 1.
    line_numbers: NDArray[np.int64]
    column_numbers: NDArray[np.int64]
    # How many of the columns each line had before it was padded.
    lengths: NDArray[np.int64]
    # None in a workbook, and a space for any run of blanks.
    delimiter: str | None
    # Words that a workbook stored as numbers, so that their point is a decimal point.
    fractions: frozenset[str] = frozenset()

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def width(self) -> int:
        return self.codes.shape[1]

    @cached_property
    def kinds(self) -> NDArray[np.uint8]:
        return self.word_kinds[self.codes]

    @cached_property
    def extents(self) -> NDArray[np.int64]:
        """The length of each line without its trailing empty cells."""
        filled = self.codes[:, ::-1] != 0
        return np.where(filled.any(axis=1), self.width - filled.argmax(axis=1), 0)

    @property
    def unit(self) -> str:
        return "line" if self.delimiter else "row"

    def texts(self, codes: Codes) -> list[str]:
        return [self.words[code] for code in codes.tolist()]

    def line(self, i: int) -> list[str]:
        return self.texts(self.codes[i])

    def column(self, j: int) -> list[str]:
        return self.texts(self.codes[:, j])

    def text(self, i: int, j: int) -> str:
        return self.words[self.codes[i, j]]

    def place(self, i: int, j: int | None = None) -> str:
        """Names a line or a cell in the middle of a sentence."""
        line = f"{self.unit} {self.line_numbers[i]}"
        return line if j is None else f"{line}, column {self.column_numbers[j]}"

    def error(self, i: int, j: int | None, rest: str) -> TableFileError:
        return TableFileError(f"{self.place(i, j).capitalize()} {rest}")

    def lines(self, which: Index) -> "Grid":
        return replace(
            self,
            codes=self.codes[which],
            line_numbers=self.line_numbers[which],
            lengths=self.lengths[which],
        )

    def columns(self, which: Index) -> "Grid":
        kept = np.arange(self.width)[which]
        return replace(
            self,
            codes=self.codes[:, which],
            column_numbers=self.column_numbers[which],
            lengths=np.searchsorted(np.sort(kept), self.lengths),
        )

    def without_empty_columns(self) -> "Grid":
        used = self.codes.max(axis=0, initial=0) > 0
        return self if used.all() else self.columns(used)


def build_grid(records: Iterable[Record], delimiter: str | None) -> Grid:
    raw: dict[str, int] = defaultdict(count(1).__next__, {"": 0})
    flat, numbers, sizes = array("i"), array("q"), array("q")
    code_of, width = raw.__getitem__, 1
    for number, cells in records:
        if any(cells):
            if len(cells) > width:
                width = len(cells)
            if width * (len(sizes) + 1) > MAX_FIELDS:
                raise TableFileError(
                    f"By line {number}, the file spreads over more than {MAX_FIELDS:,} cells, "
                    "which is the limit. Remove whatever is not the table."
                )
            flat.extend(map(code_of, cells))
            numbers.append(number)
            sizes.append(len(cells))
    trimmed: dict[str, int] = defaultdict(count().__next__)
    recode = np.array([trimmed[word.strip().strip("\ufeff\u200b")] for word in raw], np.int32)
    lengths = np.array(sizes, np.int64)
    codes = np.zeros((len(lengths), width), np.int32)
    codes[np.arange(width) < lengths[:, None]] = recode[np.asarray(flat)]
    words = list(trimmed)
    grid = Grid(
        codes,
        words,
        np.fromiter(map(kind_of, words), np.uint8, len(words)),
        np.array(numbers, np.int64),
        np.arange(1, width + 1),
        lengths if delimiter else np.full_like(lengths, width),
        delimiter,
    )
    filled = codes.max(axis=1) > 0
    return grid if filled.all() else grid.lines(filled)


def commonest(values: NDArray[Any], weights: NDArray[Any] | None = None) -> int:
    """The most frequent of some small numbers, and the largest of them in a tie."""
    tally = np.bincount(values, weights)
    return len(tally) - 1 - int(tally[::-1].argmax())


def first_cell(mask: NDArray[np.bool_]) -> tuple[int, int]:
    return divmod(int(mask.argmax()), mask.shape[1])
