"""A pandas or polars frame to a grid. Neither library is imported."""

from collections import defaultdict
from itertools import count
from typing import Any

import numpy as np

from fiberwalk._data.files.cells import JOINT, cell_text, name_key
from fiberwalk._data.files.grid import Grid, kinds_of
from fiberwalk._data.files.messages import TableFileError, quote
from fiberwalk._data.files.options import Options

# So many values of a column that was not chosen are enough to tell numbers from text.
_SAMPLE = 100


def by_name(frame: Any, choice: Any) -> Any:
    """A column whose name is not text, such as 0, is chosen by its name and not by position."""
    if isinstance(choice, list):
        return [by_name(frame, one) for one in choice]
    named = isinstance(choice, int | float | np.number | tuple) and choice in list(frame.columns)
    return _name(choice) if named else choice


def frame_grid(frame: Any, options: Options) -> Grid:
    """The names are the header, and the levels of an index come before column 1."""
    columns, levels = _columns(frame)
    numbers = np.arange(len(columns)) + 1 - levels
    chosen = {name_key(str(choice)) for choice in options.columns}
    all_chosen = options.cols and (options.count or options.layout != "long")
    code_of: dict[str, int] = defaultdict(count(1).__next__, {"": 0})
    codes = np.zeros((len(frame) + 1, len(columns)), np.int32)
    own_values, categories, fractions = {}, {}, set()
    for j, (number, column) in enumerate(zip(numbers.tolist(), columns, strict=True)):
        name = _name(column.name)
        unused = all_chosen and not chosen & {name_key(name), str(number)}
        values = [*map(cell_text, _values(column.head(_SAMPLE)))] if unused else _values(column)
        try:
            words = {value: cell_text(value).strip() for value in dict.fromkeys(values)}
        except TypeError:
            problem = f"Column {quote(name)} holds lists or the like, and not labels or counts."
            raise TableFileError(problem) from None
        coded = {value: code_of[word] for value, word in words.items()}
        codes[0, j] = code_of[name]
        codes[1:, j] = np.resize(np.fromiter(map(coded.__getitem__, values), np.int32), len(frame))
        fractions |= {word for value, word in words.items() if isinstance(value, float)}
        own_values[number] = {word: value for value, word in words.items() if word}
        if hasattr(getattr(column.dtype, "categories", None), "to_list"):
            categories[number] = [cell_text(v).strip() for v in column.dtype.categories.to_list()]
    lines, vocabulary = np.arange(len(codes)), list(code_of)
    return Grid(
        codes=codes,
        words=vocabulary,
        word_kinds=kinds_of(vocabulary, options.excluded),
        line_numbers=lines,
        column_numbers=numbers,
        lengths=np.full(len(codes), len(columns)),
        delimiter=None,
        all_line_numbers=lines,
        fractions=frozenset(fractions),
        excluded=frozenset(options.excluded),
        values=own_values,
        categories=categories,
    )


def _columns(frame: Any) -> tuple[list[Any], int]:
    """The levels of the index and the columns, and the number of those levels."""
    if not hasattr(type(frame), "iloc"):
        return frame.get_columns(), 0
    index = frame.index
    numbered = index.names == [None] and index.dtype.kind == "i"
    numbered = numbered and np.array_equal(index, np.arange(len(index)))
    levels = [] if numbered else [index.get_level_values(k) for k in range(index.nlevels)]
    return [*(level.to_series() for level in levels), *(c for _, c in frame.items())], len(levels)


def _values(column: Any) -> list[Any]:
    if hasattr(column, "notna") and column.hasnans:
        column = column.astype(object).where(column.notna(), None)
    return column.to_list()


def _name(name: Any) -> str:
    parts = name if isinstance(name, tuple) else [name]
    return JOINT.join(filter(None, (cell_text(part).strip() for part in parts)))
