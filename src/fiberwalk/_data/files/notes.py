"""Taking titles and footnotes off a grid, without ever taking a damaged line of counts."""

import re
from itertools import pairwise

import numpy as np

from fiberwalk._data.files.cells import EXCLUDED, MISSING, NUMBER, TEXT, has_names, kind_of
from fiberwalk._data.files.grid import Grid, commonest
from fiberwalk._data.files.messages import TableFileError, plural, quote
from fiberwalk._data.files.options import Options
from fiberwalk._data.files.totals import is_total_label

_NOTE_START = re.compile(
    r"[#*†‡§©%]|//|[(\[]\w[)\]]|(?:table|tab\.|figure) ?\w?\d|(?:foot)?notes?\b|sources?\b"
    r"|[^:]{1,40}:(?:\s|$)",
    re.IGNORECASE,
)
# More lines than this are no title or footnote.
MOST_NOTES = 200


def strip_notes(grid: Grid, options: Options, notices: list[str]) -> Grid:
    """The header, if there is one, and the lines below it."""
    grid = grid.lines(slice(max(len(grid) - options.skip_bottom, 0)))
    if not len(grid):
        skipped = options.skip_top or options.skip_bottom
        raise TableFileError(
            "Nothing is left after the skipped lines." if skipped else "The file is empty."
        )
    shape = _UsualLine(grid)
    top, end = _named_header(grid, options), len(grid)
    if options.header_lines > 1:
        top = 0
        while top + options.header_lines < end and shape.is_above(top, options.header_lines):
            top += 1
    elif top is None:
        top = 0
        while top < min(end - 1, MOST_NOTES) and shape.is_title(top):
            top += 1
    while end > max(top + 1, len(grid) - MOST_NOTES) and shape.is_footnote(end - 1):
        end -= 1
    while end < len(grid) and shape.is_label_alone(end, top):
        end += 1
    for start, stop, where in (0, top, "above"), (end, len(grid), "below"):
        if start < stop:
            text = " ".join(filter(None, grid.line(start)))
            notices.append(
                f"Skipped {plural(stop - start, grid.unit)} of text {where} the table, from "
                f"{grid.place(start)}: {quote(text)}."
            )
    return grid.lines(slice(top, end))


def _named_header(grid: Grid, options: Options) -> int | None:
    if options.names and options.header_lines == 1:
        lines = [grid.line(i) for i in range(min(len(grid), MOST_NOTES))]
        for i, line in enumerate(lines):
            if has_names(line, options.names):
                return i
        for i, (upper, lower) in enumerate(pairwise(lines[:10])):
            if has_names(upper + lower, options.names) and NUMBER not in grid.kinds[i + 1]:
                remedy = "If both are the header, use {header_lines} and {skip_top}."
                values = {"header_lines": 2, "skip_top": int(grid.line_numbers[i]) - 1}
                raise grid.error(i, None, "and the next share the chosen names.", remedy, **values)
    return None


class _UsualLine:
    """What a line of the table looks like, and whether a line at either end is something else."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.filled = np.count_nonzero(grid.codes, axis=1)
        self.numbers = np.isin(grid.kinds, (NUMBER, MISSING, EXCLUDED)).sum(axis=1)
        # Lines vote for the usual width. Numbers weigh most, and a lone cell only breaks ties.
        weights = (self.filled > 1) * (0.1 + self.numbers / self.filled) + 1e-6
        self.usual_filled = commonest(self.filled, weights)
        self.usual = self.filled == self.usual_filled
        self.usual_numbers = commonest(self.numbers[self.usual], weights[self.usual])

    def is_title(self, i: int) -> bool:
        grid = self.grid
        if self.filled[i] == 1 and self._starts_rows(i):
            return False
        if self.filled[i] > 1 and self._is_header(i + 1):
            # The header is still to come, unless this is it and the next line is at fault.
            narrow = self.filled[i] < self.usual_filled - 1
            sentence = grid.codes[i, 0] and self.filled[i] != self.usual_filled
            if self._is_marked(i) or ((narrow or sentence) and not self._holds_counts(i)):
                return True
        if self.filled[i] > 1 and abs(self.filled[i] - self.usual_filled + 0.5) < 1:
            return self._text(i).startswith("# ") and not self._holds_counts(i)
        # A header is wider than the lines below it when these have empty cells.
        if self.filled[i] > self.usual_filled and grid.extents[i] <= grid.lengths[i + 1]:
            return self._is_marked(i) and not self.numbers[i]
        most_columns = self.filled[i] > max(2, self.usual_filled / 2) and grid.delimiter != " "
        return self._is_prose(i) and (self._is_marked(i) or not most_columns)

    def is_above(self, i: int, header_lines: int) -> bool:
        """Whether this is a title. Most would pass for the first line of a header, and stay."""
        alone = self.filled[i] == 1 and self.grid.codes[i, self.grid.codes.any(axis=0).argmax()]
        room = self._follows_gap(i + 1) or not self.numbers[i + header_lines]
        return bool(room and (alone or self._is_marked(i)))

    def is_footnote(self, i: int) -> bool:
        spans_table = self.filled[i] > 1 and self.filled[i] >= self.usual_filled - 1
        if spans_table and not self._is_marked(i):
            split_sentence = self.grid.delimiter == " " or self.filled[i] != self.usual_filled
            longer = self.filled[i] > self.usual_filled + 1
            apart = self._follows_gap(i) or longer or self._text(i).endswith(".")
            return bool(split_sentence and apart and self.usual_numbers and self._is_prose(i))
        if spans_table and not self.usual_numbers:
            return ":" in self._text(i) and self._follows_gap(i)
        return self._is_prose(i)

    def is_label_alone(self, i: int, top: int) -> bool:
        """Whether the line after the table could be one more of its rows, without the counts."""
        grid = self.grid
        j = int(grid.codes[i].argmax())
        code, text = grid.codes[i, j], grid.text(i, j)
        if is_total_label(text) and self.filled[i] == 1:
            return False
        if self.filled[i] == 1 and (code in grid.codes[top] or code in grid.codes[top:i, j]):
            return True
        if self._is_marked(i) or self._follows_gap(i) or self._text(i).endswith("."):
            return False
        if not any(map(str.isalnum, text)):
            return False
        labels = [" ".join(grid.texts(line[line > 0][:1])) for line in grid.codes[top:i][-100:]]
        longest = max(len(label.split()) for label in labels)
        return len(self._text(i).split()) <= longest + 1

    def _text(self, i: int) -> str:
        return " ".join(filter(None, self.grid.line(i)))

    def _is_marked(self, i: int) -> bool:
        return bool(_NOTE_START.match(self._text(i)))

    def _follows_gap(self, i: int) -> bool:
        return bool(self.grid.line_numbers[i] > self.grid.line_numbers[i - 1] + 1)

    def _is_header(self, i: int) -> bool:
        """Whether this line has no counts, though the table's lines do."""
        corner = not self.grid.codes[i, 0] and self.grid.codes[-1, 0]
        return bool(self.usual_numbers and self.filled[i] > 1 and (corner or not self.numbers[i]))

    def _starts_rows(self, i: int) -> bool:
        """Whether a lone cell could be the label of the first row, without the counts."""
        j = int(self.grid.codes[i].argmax())
        if self._is_marked(i) or self._follows_gap(i + 1) or not self.numbers[i + 1]:
            return False
        below = self.grid.text(i + 1, j)
        return kind_of(below) == TEXT and len(self._text(i).split()) <= len(below.split())

    def _holds_counts(self, i: int) -> bool:
        """Whether this could be a line of counts with a slip in it, such as another delimiter."""
        words = [word for word in re.split(r'[\s,;|"]+', self._text(i)) if word]
        numeric = [kind_of(word) != TEXT for word in words]
        numbers, texts = sum(numeric), len(words) - sum(numeric)
        if not numbers or not self.usual_numbers:
            return False
        if self._is_marked(i):
            whole = self.numbers[i] >= self.usual_numbers and self.filled[i] == self.usual_filled
            dated = numbers == 1 and ":" in self._text(i)
            return bool((whole and not dated) or numbers > max(texts, 1))
        if numbers >= texts and numbers > 1:
            return True
        if self.grid.delimiter != " " and self.numbers[i]:
            return True
        tail = words[-max(self.usual_numbers - 1, 1) :]
        is_year = numbers == 1 and re.fullmatch(r"(19|20)\d\d\.?", words[-1])
        if is_year and self._labels().isdisjoint(words[:-1]):
            return False
        return all(re.search(r"\d", word) for word in tail) and texts <= 4

    def _labels(self) -> set[str]:
        """Some of the text in the table's own lines."""
        lines = np.flatnonzero(self.usual & (self.numbers == self.usual_numbers))[1:-1][:200]
        return set(self.grid.texts(self.grid.codes[lines, :3].ravel()))

    def _is_prose(self, i: int) -> bool:
        return bool((self.grid.kinds[i] == TEXT).any()) and not self._holds_counts(i)
