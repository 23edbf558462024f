"""Whether the first line and the first column of a wide table are labels or counts."""

import re
from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum
from itertools import groupby, pairwise

import numpy as np

from fiberwalk._data.files.cells import (
    EMPTY,
    JOINT,
    NUMBER,
    TEXT,
    is_mistyped_count,
    kind_of,
    plain_value,
)
from fiberwalk._data.files.grid import Grid, commonest
from fiberwalk._data.files.messages import advised, quote_some, refusal
from fiberwalk._data.files.options import Options
from fiberwalk._data.files.totals import may_be_total_label


class _Look(IntEnum):
    """How much some cells look like labels, from least to most."""

    COUNTS = 0
    DISTINCT = 1
    ASCENDING = 2
    SHORT_RUN = 3  # 1, 2, 3
    CODES = 4  # 0, 1, 2 or 1, 2, 3, 4 or 01, 07
    YEARS = 5
    MIXED = 6  # Text among numbers, which may be a slip
    WORDS = 7


def align_short_header(grid: Grid, options: Options) -> tuple[Grid, bool]:
    """Moves a header as R writes it, with no cell above the row labels, one to the right."""
    if len(grid) < 2 or options.header is False or options.row_labels is False:
        return grid, False
    short = (
        grid.codes[0, 0]
        and grid.lengths[0] == commonest(grid.lengths[1:]) - 1
        and grid.extents[0] < grid.extents[1:].max()
        and grid.extents[0] >= commonest(grid.extents[1:]) - 1
    )
    if not short:
        return grid, False
    codes, lengths = grid.codes.copy(), grid.lengths.copy()
    codes[0] = np.roll(codes[0], 1)
    lengths[0] += 1
    return replace(grid, codes=codes, lengths=lengths), True


def join_header(grid: Grid, size: int, notices: list[str]) -> Grid:
    """Makes one line of the first few. An upper name also covers the unnamed columns after it."""
    lines, names = [grid.line(i) for i in range(min(size, len(grid)))], []
    for upper, lower in pairwise(lines):
        for j in range(2, grid.width):
            if lower[j] and not upper[j] and lower[j - 1] not in ("", upper[j - 1]):
                upper[j] = upper[j - 1]
    for parts in zip(*lines, strict=True):
        names.append(JOINT.join(part for part, _ in groupby(filter(None, parts))))
    last, lengths = len(lines) - 1, grid.lengths.copy()
    if NUMBER in grid.kinds[last]:
        notices.append(f"Read the numbers on {grid.place(last)} as a part of the header.")
    lengths[0] = lengths[:size].max()
    grid = replace(grid, lengths=lengths).rewritten(0, names)
    return grid.lines(np.r_[0, size : len(grid)])


def are_siblings(names: Sequence[str]) -> bool:
    """Whether the first name is of a kind with the rest, as in A, B, C or V1, V2, V3."""
    stems = {re.sub(r"\d+", "0", name) for name in names}
    letters = all(len(name) == 1 for name in names) and names[0].lower() == "a"
    return len(stems) == 1 or letters


def find_labels(grid: Grid, short: bool, options: Options, notices: list[str]) -> tuple[bool, bool]:
    """Whether there is a header, and whether there are row labels."""
    header = options.header
    if header is None:
        header = _has_header(grid, short, options, notices)
    if options.row_labels is not None:
        return header, options.row_labels
    return header, _has_row_labels(grid, header, notices)


def _has_header(grid: Grid, short: bool, options: Options, notices: list[str]) -> bool:
    if len(grid) < 2 or grid.width < 2:
        return bool((grid.kinds[0] == TEXT).all())
    first, corner = grid.line(0), grid.kinds[0, 0]
    side, body = grid.column(0)[1:], grid.lines(slice(1, 100)).columns(slice(1, 100))
    labelled = options.row_labels or _look(side, body) >= _Look.MIXED
    names = first[1:] if labelled or corner != NUMBER else first
    look = _look(names, body)
    shown = quote_some([name for name in first if name])
    doubt = grid.error(
        0,
        None,
        f"({shown}) could be labels or counts.",
        "Use {header=True} if it labels the columns, or {header=False} if it holds counts. If it "
        "is a title, use {skip_top}.",
        skip_top=int(grid.line_numbers[0]),
    )
    same = len(side) > 1 and set(side) == set(first[1:]) and len(set(side)) == len(side)
    if corner == TEXT and not labelled and look < _Look.MIXED and is_mistyped_count(first[0]):
        raise doubt
    if short and not labelled and not same and _look(side, body) <= _Look.DISTINCT:
        raise doubt
    if look == _Look.WORDS or (same and corner in (EMPTY, TEXT)):
        return True
    if corner == EMPTY:
        # A short first line may also be a row that has lost a count.
        if short and TEXT in grid.kinds[0, 1:2] and NUMBER in grid.kinds[0]:
            raise doubt
        if labelled or look >= _Look.SHORT_RUN:
            return True
        # Or else this is a table without labels whose first count is missing.
        unordered = min(look, _look(side, body)) <= _Look.DISTINCT
        if short or unordered or (grid.kinds[1:] == EMPTY).any():
            raise doubt
        if _look(side, body) == _Look.ASCENDING:
            guess = f"Read {grid.place(0)} ({shown}) and the first column as labels"
            remedy = "If they are counts, use {header=False}."
            notices.append(advised(f"{guess}, because the corner is empty.", remedy))
        return True
    if corner == TEXT and not labelled:
        if look < _Look.SHORT_RUN:
            raise doubt
        return True
    if corner == TEXT and look == _Look.YEARS:
        guess = f"Read the years on {grid.place(0)} as labels."
        notices.append(advised(guess, "If the years are counts, use {header=False}."))
        return True
    if not labelled:
        look = max(look, _look(first[1:], body) if len(first) > 3 else look)
        if same and len(side) > 2 and look >= _Look.ASCENDING:
            raise doubt
    ascending = look == _Look.ASCENDING and len(names) > (2 if labelled else 4)
    if look >= _Look.CODES or (labelled and (ascending or look == _Look.SHORT_RUN)):
        raise doubt
    if ascending or look == _Look.SHORT_RUN or (labelled and look > _Look.COUNTS):
        guess = f"Read {grid.place(0)} ({shown}) as counts."
        notices.append(advised(guess, "If it labels the columns, use {header=True}."))
    return False


def _has_row_labels(grid: Grid, header: bool, notices: list[str]) -> bool:
    first, side = grid.line(0), grid.column(0)[header:]
    body = grid.lines(slice(header, 100)).columns(slice(1, 100))
    look = _look(side, body)
    if look == _Look.WORDS or (header and not first[0]):
        return True
    if header and look > _Look.COUNTS:
        if len(side) > 1 and set(side) == set(first[1:]):
            return True
        if grid.kinds[0, 0] == TEXT and _look(first[1:], body) < _Look.MIXED:
            return True
    dated = look >= _Look.YEARS or (look == _Look.CODES and all(len(word) == 4 for word in side))
    if not dated and (grid.width < 3 or (header and are_siblings(first))):
        return False
    ascending = look == _Look.ASCENDING and len(side) > (2 if header else 4)
    shown = quote_some(side)
    if look >= _Look.CODES or (header and (ascending or look == _Look.SHORT_RUN)):
        odd = [i for i, word in enumerate(side) if kind_of(word) == TEXT]
        start = header + (odd[0] if odd else 0)
        raise refusal(
            f"The first column ({shown}) could be labels or counts: {grid.place(start)} has "
            f"{quote_some([grid.text(start, 0)])}.",
            "Use {row_labels=True} if it labels the rows, or {row_labels=False} for counts.",
        )
    if ascending or (look == _Look.SHORT_RUN and len(side) > 2) or (header and look > _Look.COUNTS):
        guess = f"Read the first column ({shown}) as counts."
        notices.append(advised(guess, "If it labels the rows, use {row_labels=True}."))
    return False


def _look(words: Sequence[str], body: Grid) -> _Look:
    """`body` is a sample of cells that are counts whatever `words` turn out to be."""
    words = [word for word in words if word not in body.excluded]
    kinds = [kind_of(word) for word in words]
    numbers = [word for word, kind in zip(words, kinds, strict=True) if kind == NUMBER]
    texts = [word for word, kind in zip(words, kinds, strict=True) if kind == TEXT]
    if not numbers:
        return _Look.WORDS if texts else _Look.COUNTS
    look = _look_of_numbers(numbers, body)
    if not texts:
        return look
    if len(texts) > len(numbers) and not all(map(is_mistyped_count, texts)):
        return _Look.WORDS
    # As in 0, 1, 2, 3+ or 2019, 2020, Total
    ordered = look >= _Look.SHORT_RUN or numbers in (["0"], ["1"])
    classes = all(re.search(r"\d.*[-–+ ]|[<>≤≥]", t) or may_be_total_label(t) for t in texts)
    if classes and (ordered or look == _Look.ASCENDING):
        return _Look.WORDS
    return _Look.MIXED


def _look_of_numbers(words: list[str], body: Grid) -> _Look:
    if len(set(words)) < len(words):
        return _Look.COUNTS
    values = [value for word in words if (value := plain_value(word)) is not None]
    if len(values) < max(len(words), 2):
        return _Look.DISTINCT
    steps = {b - a for a, b in pairwise(values)}
    if all(map(_is_year, values)) and (min(steps) > 0 or max(steps) < 0):
        others = [plain_value(word) for word in body.texts(body.codes.ravel())]
        if 2 * sum(map(_is_year, others)) < len(others):
            regular = len(steps) == 1 and steps <= {-1, 1, 2, 5, 10}
            return _Look.YEARS if regular else _Look.CODES
        if len(steps) == 1:
            return _Look.CODES
    if steps == {1} and values[0] in (0, 1):
        return _Look.CODES if values[-1] + 2 * (values[0] == 0) > 3 else _Look.SHORT_RUN
    if any(re.match(r"0\d", word) for word in words):
        padded = any(re.match(r"0\d", word) for word in body.texts(body.codes.ravel()))
        if not padded:
            return _Look.CODES
    return _Look.ASCENDING if min(steps) > 0 else _Look.DISTINCT


def _is_year(value: float | None) -> bool:
    return value is not None and 1800 <= value <= 2100
