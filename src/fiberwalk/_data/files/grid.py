"""The cells of a file, whatever its format."""

from array import array
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fiberwalk._data.files.cells import EXCLUDED, JOINT, kind_of
from fiberwalk._data.files.messages import TableFileError, one_line, refusal
from fiberwalk._limits import MAX_CELLS

# Room for the largest table in long form, with an index column.
MAX_FIELDS = 4 * MAX_CELLS

Codes = NDArray[np.int32]
Index = slice | NDArray[Any] | list[int]
Record = tuple[int, Sequence[str]]
# What can be amiss with a cell of a workbook.
MERGED, UNCALCULATED = 1, 2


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
    # None in a workbook or a frame, and a space for any run of blanks.
    delimiter: str | None
    # The line numbers before any line was taken off. A frame's header is line 0.
    all_line_numbers: NDArray[np.int64]
    # Words that were stored as numbers, so that their point is a decimal point.
    fractions: frozenset[str] = frozenset()
    excluded: frozenset[str] = frozenset()
    # For each cell of a workbook: 0, MERGED into an earlier cell, or UNCALCULATED.
    flaws: NDArray[np.uint8] | None = None
    # By line number, how many observations a line stands for, where that is more than one.
    repeats: dict[int, int] = field(default_factory=dict)
    # By column number, a frame's own value for each word, and the order of its categories.
    values: dict[int, dict[str, Any]] = field(default_factory=dict)
    categories: dict[int, list[str]] = field(default_factory=dict)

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

    def labels(self, j: int, words: Iterable[str]) -> list[Any]:
        """Words of a column as labels of the table."""
        values = self.values.get(int(self.column_numbers[j]), {})
        return [values.get(word, word) for word in words]

    def choice(self, j: int, header: bool = True) -> str | int:
        """How a caller would choose this column: by its name if that is safe, or by position."""
        name = self.text(0, j)
        unique = header and name and name == one_line(name) and self.line(0).count(name) == 1
        # In a file, digits are no proof of a header.
        safe = unique and not (name.isdecimal() and self.line_numbers[0])
        return name if safe else int(self.column_numbers[j])

    def lines_from(self, i: int) -> int:
        """The `skip_bottom` that leaves out this line and all below it."""
        return int(np.count_nonzero(self.all_line_numbers >= self.line_numbers[i]))

    def place(self, i: int, j: int | None = None) -> str:
        """Names a line or a cell in the middle of a sentence."""
        line = f"{self.unit} {self.line_numbers[i]}" if self.line_numbers[i] else "the header"
        return line if j is None else f"{line}, column {self.column_numbers[j]}"

    def error(
        self, i: int, j: int | None, rest: str, remedy: str = "", /, **values: Any
    ) -> TableFileError:
        return refusal(f"{self.place(i, j).capitalize()} {rest}", remedy, **values)

    def lines(self, which: Index) -> "Grid":
        return replace(
            self,
            codes=self.codes[which],
            line_numbers=self.line_numbers[which],
            lengths=self.lengths[which],
            flaws=None if self.flaws is None else self.flaws[which],
        )

    def columns(self, which: Index) -> "Grid":
        kept = np.arange(self.width)[which]
        return replace(
            self,
            codes=self.codes[:, which],
            column_numbers=self.column_numbers[which],
            lengths=np.searchsorted(np.sort(kept), self.lengths),
            flaws=None if self.flaws is None else self.flaws[:, which],
        )

    def without_empty_columns(self) -> "Grid":
        used = self.codes.max(axis=0, initial=0) > 0
        return self if used.all() else self.columns(used)

    def rewritten(self, where: Any, texts: Sequence[str], picks: Any = slice(None)) -> "Grid":
        """With `texts[picks]` in the cells at `where`."""
        code_of = defaultdict(count(len(self.words)).__next__, zip(self.words, count()))
        codes = self.codes.copy()
        codes[where] = np.array([code_of[text] for text in texts])[picks]
        words = list(code_of)
        kinds = np.append(self.word_kinds, kinds_of(words[len(self.words) :], self.excluded))
        return replace(self, codes=codes, words=words, word_kinds=kinds)

    def joined(self, columns: list[int]) -> "Grid":
        """With the labels of several columns joined in the first of them."""
        if len(columns) < 2:
            return self
        distinct, picks = np.unique(self.codes[:, columns], axis=0, return_inverse=True)
        texts = [JOINT.join(self.texts(parts)) if parts.any() else "" for parts in distinct]
        return self.rewritten(np.s_[:, columns[0]], texts, picks.ravel())

    def filled_from_above(self, columns: list[int]) -> "Grid":
        """With the labels that an outline leaves blank, to the left of one that it gives."""
        codes, blank = self.codes.copy(), np.ones(len(self), bool)
        for j in sorted(columns)[:-1]:
            blank &= codes[:, j] == 0
            codes[:, j] = codes[np.maximum.accumulate(np.arange(len(self)) * ~blank), j]
        return replace(self, codes=codes)


def kinds_of(words: list[str], excluded: Collection[str]) -> NDArray[np.uint8]:
    kinds = (EXCLUDED if word in excluded else kind_of(word) for word in words)
    return np.fromiter(kinds, np.uint8, len(words))


def build_grid(records: Iterable[Record], delimiter: str | None, excluded: list[str]) -> Grid:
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
    words, filled = list(trimmed), codes.max(axis=1) > 0
    grid = Grid(
        codes,
        words,
        kinds_of(words, excluded),
        np.array(numbers, np.int64),
        np.arange(1, width + 1),
        lengths if delimiter else np.full_like(lengths, width),
        delimiter,
        np.array(numbers, np.int64)[filled],
        excluded=frozenset(excluded),
    )
    return grid if filled.all() else grid.lines(filled)


def commonest(values: NDArray[Any], weights: NDArray[Any] | None = None) -> int:
    """The most frequent of some small numbers, and the largest of them in a tie."""
    tally = np.bincount(values, weights)
    return len(tally) - 1 - int(tally[::-1].argmax())


def first_cell(mask: NDArray[np.bool_]) -> tuple[int, int]:
    return divmod(int(mask.argmax()), mask.shape[1])
