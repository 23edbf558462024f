"""Text to a grid: finding the delimiter, and splitting lines at it."""

import csv
import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice

from fiberwalk._files.cells import NUMBER, TEXT, has_names, kind_of
from fiberwalk._files.grid import Grid, Record, build_grid
from fiberwalk._files.messages import TableFileError
from fiberwalk._files.options import Options

# Columns lined up with two or more spaces, so that a label may hold single ones.
_ALIGNED = "  "
# In order of preference.
_DELIMITERS = ("\t", ";", ",", "|", " ", _ALIGNED)
_WORD = re.compile(r'"((?:[^"]|"")*)"(?![^ \t])|([^ \t]+)')
_CHUNK = 1 << 16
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
        self.text = text[start:]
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

    def grid(self, characters: int | None = None) -> Grid:
        """All the cells, or those of the lines that start within so many characters."""
        text = self.text
        if characters is not None:
            text = text[: text.find("\n", characters) + 1 or None]
        records = _records(text, self.delimiter, self._skipped, whole=characters is None)
        return build_grid(records, self.delimiter[0])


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


def _records(text: str, delimiter: str, skipped: int, whole: bool) -> Iterator[Record]:
    if delimiter[0] == " ":
        for number, line in enumerate(_lines(text), skipped + 1):
            yield number, _split_at_blanks(line, delimiter)
        return
    taken: list[str] = []

    def feed() -> Iterator[str]:
        for line in _lines(text):
            taken.append(line)
            yield line

    number = skipped + 1
    try:
        for cells in csv.reader(feed(), delimiter=delimiter, skipinitialspace=True):
            if len(taken) > 1 and whole:
                # A stray quote swallows the lines after it. Only a strict reading shows that.
                closed = (re.sub(r'" +(?=[,;\t|\n])', '"', line) for line in taken)
                next(csv.reader(closed, delimiter=delimiter, skipinitialspace=True, strict=True))
            yield number, cells
            number += len(taken)
            taken.clear()
    except csv.Error:
        raise TableFileError(
            f"Line {number} has a quotation mark that is never closed, or a cell of great length. "
            'Correct the line, or name the delimiter, as in `delimiter=";"`.'
        ) from None


def _sniff(text: str, names: list[str]) -> str:
    lines = [line[:2000] for line in islice(filter(str.strip, _lines(text[: 1 << 20])), 100)]
    return max(_DELIMITERS, key=lambda delimiter: _fit(lines, delimiter, names))


def _fit(lines: list[str], delimiter: str, names: list[str]) -> tuple[bool, float]:
    """How well a delimiter splits the lines: into the named columns, evenly, and into numbers."""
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
