"""The keyword options of `read_table`, checked. None always means "go by the file"."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from fiberwalk._arguments import is_iterable, one_of, whole_number
from fiberwalk._data.files.cells import cell_text
from fiberwalk._data.files.messages import worded
from fiberwalk.messages import Message, Option

_CHOICES = {
    "layout": ("wide", "long", "observations"),
    "totals": ("none", "row", "column", "both"),
    "empty": ("zero", "structural"),
    "missing": ("drop", "keep", "above"),
    "thousands": (",", "."),
}
_FLAGS = "header", "row_labels"
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}
# The options that choose columns.
ROLES = "rows", "cols", "count", "strata"


@dataclass
class Options:
    layout: str | None = None
    # Each becomes a list of names and positions, which is empty if the option was not given.
    rows: Any = None
    cols: Any = None
    count: Any = None
    strata: Any = None
    header: bool | None = None
    header_lines: int = 1
    row_labels: bool | None = None
    totals: str | None = None
    empty: str | None = None
    excluded: Any = None
    missing: str | None = None
    thousands: str | None = None
    skip_top: int = 0
    skip_bottom: int = 0
    sheet: str | int | None = None
    delimiter: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) is not None:
                one_of(name, getattr(self, name), choices)
        for name in ROLES:
            setattr(self, name, [_name_or_position(name, v) for v in _listed(getattr(self, name))])
        self.sheet = None if self.sheet is None else _name_or_position("sheet", self.sheet)
        self.excluded = [_mark(value) for value in _listed(self.excluded)]
        for name in _FLAGS:
            setattr(self, name, _flag(name, getattr(self, name)))
        self.header_lines = whole_number("header_lines", self.header_lines, least=1)
        self.skip_top = whole_number("skip_top", self.skip_top)
        self.skip_bottom = whole_number("skip_bottom", self.skip_bottom)
        self.delimiter = _delimiter(self.delimiter)
        _check_encoding(self.encoding)
        if problem := self._conflict():
            raise ValueError(problem)
        self.header = True if self.header_lines > 1 else self.header
        if len(self.count) > 1 or (self.rows and not self.cols):
            self.layout = "wide"

    @property
    def columns(self) -> list[str | int]:
        """All the columns that the caller chose."""
        return [column for name in ROLES for column in getattr(self, name)]

    @property
    def names(self) -> list[str]:
        """The chosen columns that can only be names in the header."""
        return [v for v in self.columns if isinstance(v, str) and not v.isdecimal()]

    def _conflict(self) -> Message | None:
        of_records = self.layout in ("long", "observations") or len(self.count) == 1
        conflicts = {
            "{strata} splits records. Name their labels too, with {rows} and {cols}.": (
                self.strata and not (self.rows and self.cols)
            ),
            "{rows} and {cols} go together. Give both.": (
                not self.rows if self.cols else self.rows and of_records
            ),
            "{cols} is for records, and a wide table has no such column. Leave it out.": (
                self.cols and self.layout == "wide"
            ),
            "{count} takes several columns only in a wide table. Give one.": (
                len(self.count) > 1 and (self.cols or of_records)
            ),
            "With {layout=observations} there are no counts. Leave out {layout}.": (
                self.layout == "observations" and self.count
            ),
            "With {header=False} the columns have no names. Give their positions, from 1.": (
                self.header is False and self.names
            ),
            "{header_lines} contradicts {header=False}. Leave one out.": (
                self.header is False and self.header_lines > 1
            ),
            "{rows} contradicts {row_labels=False}. Leave one out.": (
                self.row_labels is False and self.rows and not self.cols
            ),
        }
        return next((worded(text) for text, found in conflicts.items() if found), None)


def _listed(value: Any) -> list[Any]:
    if value is None:
        return []
    return list(value) if is_iterable(value) and not isinstance(value, str | bytes) else [value]


def _bad(name: str, rule: str, value: Any) -> Exception:
    error = ValueError if isinstance(value, str) and name not in _FLAGS else TypeError
    return error(Message(Option(name), f" must {rule}, not {value!r}."))


def _name_or_position(name: str, value: Any) -> str | int:
    try:
        return str(value) if isinstance(value, str) else whole_number(name, value, least=1)
    except TypeError:
        raise _bad(name, "be a name or a position from 1", value) from None


def _mark(value: Any) -> str:
    if not isinstance(value, str | Real) or not cell_text(value).strip():
        raise _bad("excluded", "hold marks such as 'X'", value)
    return cell_text(value).strip()


def _flag(name: str, value: Any) -> bool | None:
    if value is not None and not isinstance(value, bool | np.bool_):
        raise _bad(name, "be true or false", value)
    return None if value is None else bool(value)


def _delimiter(value: Any) -> str | None:
    if value is None:
        return None
    if isinstance(value, str):
        mark = _DELIMITER_NAMES.get(value, value)
        if len(mark) == 1 and mark not in '"\r\n\0' and not mark.isalnum():
            return mark
    raise _bad("delimiter", "be one punctuation mark, 'tab' or 'space'", value)


def _check_encoding(value: Any) -> None:
    try:
        if value is not None:
            "a".encode(value)
    except (LookupError, TypeError, ValueError):
        raise _bad("encoding", "name a text encoding, such as 'utf-8' or 'cp1250'", value) from None
