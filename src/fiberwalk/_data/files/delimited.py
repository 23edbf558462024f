"""Text to a grid: finding the delimiter, and splitting lines at it."""

import csv
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

from fiberwalk._data.files.cells import NUMBER, TEXT, has_names, kind_of
from fiberwalk._data.files.grid import Grid, Record, build_grid
from fiberwalk._data.files.messages import TableFileError, refusal
from fiberwalk._data.files.notes import MOST_NOTES
from fiberwalk._data.files.options import Options
from fiberwalk._data.files.repeats import distinct_lines

# Columns lined up with two or more spaces, so that a label may hold single ones.
_ALIGNED = "  "
# In order of preference.
_DELIMITERS = ("\t", ";", ",", "|", " ", _ALIGNED)
_WORD = re.compile(r'"((?:[^"]|"")*)"(?![^ \t])|([^ \t]+)')
# The characters that are read first to learn the layout, split at once, and tallied at once.
PREVIEW, _CHUNK, _BLOCK = 150_000, 1 << 16, 1 << 20
_MAX_COLUMNS = 1_000_000


class DelimitedText:
    """The text below the skipped lines, and its delimiter."""

    def __init__(self, text: str, options: Options) -> None:
        declared = re.match(r'"?sep=([^\w"\n])"?[,;\t]*\n', text)  # Excel's hint
        self._skipped = max(options.skip_top, 1 if declared else 0)
        start = 0
        for _ in range(self._skipped):
            start = text.find("\n", start) + 1 or len(text)
            if start == len(text):
                break
        self.text, self._options = text[start:], options
        self.delimiter = (
            options.delimiter or (declared and declared[1]) or _sniff(self.text, options.names)
        )
        self._check_width()

    def _check_width(self) -> None:
        """Refuses an endless line before splitting it. Such a line spans one of the probes."""
        text, end = self.text, 0
        for probe in range(0, len(text), _MAX_COLUMNS):
            if probe >= end:
                start = text.rfind("\n", 0, probe) + 1
                end = text.find("\n", probe) + 1 or len(text)
                if text.count(self.delimiter[0], start, end) > _MAX_COLUMNS:
                    line = self._skipped + text.count("\n", 0, start) + 1
                    raise TableFileError(
                        f"Line {line} has more than the limit of {_MAX_COLUMNS:,} cells. Put each "
                        "row on a line of its own, or transpose the table."
                    )

    def records(self) -> Iterator[Record]:
        return _records(enumerate(_lines(self.text), self._skipped + 1), self.delimiter, True)

    def grid(self, characters: int | None = None) -> Grid:
        """All the cells, or those of the lines that start within so many characters."""
        text = self.text
        if characters is not None:
            text = text[: text.find("\n", characters) + 1 or None]
        lines = enumerate(_lines(text), self._skipped + 1)
        records = _records(lines, self.delimiter, whole=characters is None)
        return build_grid(records, self.delimiter[0], self._options.excluded)

    def observations(self, columns: list[int]) -> Grid:
        """As `grid`, but one line may stand for many that have the same labels in `columns`.

        The lines at either end, among which titles and footnotes are sought, all stay.
        """
        text, repeats, taken = self.text, {}, list[str]()
        head, tail = text.find("\n", PREVIEW) + 1, len(text.rstrip('\n\t "' + self.delimiter))
        for _ in range(self._options.skip_bottom + 2 * MOST_NOTES):
            if (tail := text.rfind("\n", 0, tail)) < head or not head:
                return self.grid()

        def lines() -> Iterator[tuple[int, str]]:
            start, number = 0, self._skipped + 1
            for stop in head, *range(head + _BLOCK, tail, _BLOCK), tail, len(text):
                block = text[start : text.find("\n", max(stop, start) - 1) + 1 or None]
                inner = head < stop <= tail and not taken  # and not within a quoted cell
                if inner and (found := distinct_lines(block, self.delimiter, columns)):
                    repeats.update({number + k: times for k, _, times in found})
                    yield from ((number + k, line) for k, line, _ in found)
                else:
                    yield from enumerate(_lines(block), number)
                start, number = start + len(block), number + block.count("\n")

        records = _records(lines(), self.delimiter, True, taken)
        grid = build_grid(records, self.delimiter[0], self._options.excluded)
        return replace(grid, repeats=repeats)


def _lines(text: str) -> Iterator[str]:
    """The lines with their ends, without a second copy of the whole text."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _CHUNK) + 1 or len(text)
        yield from re.findall(r"[^\n]*\n|[^\n]+", text[start:end])
        start = end


def _split_at_blanks(line: str, delimiter: str) -> list[str]:
    line = line.strip()
    if delimiter == _ALIGNED:
        return re.split(r"[ \t]{2,}|\t", line)
    if '"' not in line and line.isascii():
        return line.split()
    return [bare or quoted.replace('""', '"') for quoted, bare in _WORD.findall(line)]


def _records(
    lines: Iterable[tuple[int, str]], delimiter: str, whole: bool, taken: list[str] | None = None
) -> Iterator[Record]:
    """The cells of numbered lines. `taken` holds the lines of the record that is being read."""
    if delimiter[0] == " ":
        yield from ((number, _split_at_blanks(line, delimiter)) for number, line in lines)
        return
    first, taken = 0, [] if taken is None else taken

    def feed() -> Iterator[str]:
        nonlocal first
        for number, line in lines:
            first = first if taken else number
            taken.append(line)
            yield line

    try:
        for cells in csv.reader(feed(), delimiter=delimiter, skipinitialspace=True):
            if len(taken) > 1 and whole:
                # A stray quote swallows the lines after it. Only a strict reading shows that.
                closed = (re.sub(r'" +(?=[,;\t|\n])', '"', line) for line in taken)
                next(csv.reader(closed, delimiter=delimiter, skipinitialspace=True, strict=True))
            yield first, cells
            taken.clear()
    except csv.Error:
        raise refusal(
            f"Line {first} has a quotation mark that is never closed, or a cell of great length.",
            "Correct the line, or give the {delimiter}.",
        ) from None


def _sniff(text: str, names: list[str]) -> str:
    lines = [line[:2000] for line in islice(filter(str.strip, _lines(text[: 1 << 20])), 100)]
    return max(_DELIMITERS, key=lambda delimiter: _fit(lines, delimiter, names))


def _fit(lines: list[str], delimiter: str, names: list[str]) -> tuple[bool, float]:
    """How well a delimiter splits the lines: into the named columns, evenly, and into numbers.

    The weights are round figures that only rank delimiters. A line scores more for its numbers, and
    less if a cell holds another delimiter. Blanks come last, since labels hold them too.
    """
    blank = delimiter[0] == " "
    foreign = re.compile("[,;|]" if blank else "[\t;]" if delimiter == "," else "\t")
    scores: dict[int, float] = defaultdict(float)
    named = False
    for line in lines:
        if blank:
            cells = _split_at_blanks(line, delimiter)
        else:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        if len(cells) < 2:
            continue
        words = [cell.strip() for cell in cells]
        named = named or (bool(names) and has_names(words, names))
        words = words[:20]
        kinds = [kind_of(word) for word in words]
        score = 0.25 + kinds.count(NUMBER) / len(kinds) + (NUMBER in kinds and kinds[-1] != TEXT)
        for word, kind in zip(words, kinds, strict=True):
            if kind == TEXT and foreign.search(word) and word.replace('"', '""') + '"' not in line:
                score *= 0.05 if blank else 0.5
                break
        scores[len(words)] += score
    return named, max(scores.values(), default=0) * (0.8 if blank else 1)
