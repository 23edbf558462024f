"""The keyword options of `read_table`, checked. None always means "go by the file"."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fiberwalk._arguments import one_of, whole_number

_CHOICES = {
    "layout": ("wide", "long", "observations"),
    "totals": ("none", "row", "column", "both"),
    "empty": ("zero", "structural"),
    "missing": ("drop", "keep"),
    "thousands": (",", "."),
}
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass
class Options:
    layout: str | None = None
    rows: str | int | None = None
    cols: str | int | None = None
    count: str | int | None = None
    header: bool | None = None
    row_labels: bool | None = None
    totals: str | None = None
    empty: str | None = None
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
        for name in ("rows", "cols", "count", "sheet"):
            setattr(self, name, _name_or_position(name, getattr(self, name)))
        for name in ("header", "row_labels"):
            setattr(self, name, _flag(name, getattr(self, name)))
        self.skip_top = whole_number("skip_top", self.skip_top)
        self.skip_bottom = whole_number("skip_bottom", self.skip_bottom)
        self.delimiter = _delimiter(self.delimiter)
        _check_encoding(self.encoding)
        self._check_together()

    @property
    def columns(self) -> dict[str, str | int]:
        """The columns that the caller chose, by option."""
        given = {"rows": self.rows, "cols": self.cols, "count": self.count}
        return {name: value for name, value in given.items() if value is not None}

    @property
    def names(self) -> list[str]:
        """The chosen columns that can only be names in the header."""
        return [v for v in self.columns.values() if isinstance(v, str) and not v.isdecimal()]

    def _check_together(self) -> None:
        if (self.rows is None) != (self.cols is None):
            raise ValueError('`rows="NAME"` and `cols="NAME"` go together. Give both.')
        if self.layout == "wide" and self.columns:
            raise ValueError('`layout="wide"` reads every column. Drop it, or choose no columns.')
        if self.layout == "observations" and self.count is not None:
            raise ValueError('`layout="observations"` has no counts. Use `layout="long"`.')
        if self.header is False and self.names:
            raise ValueError(
                "With `header=False` the columns have no names. Give positions, as in `rows=1`."
            )


def _name_or_position(name: str, value: Any) -> str | int | None:
    if value is None or isinstance(value, str):
        return value
    try:
        return whole_number(name, value, least=1)
    except TypeError:
        raise TypeError(f"`{name}` must be a name or a position from 1, not {value!r}.") from None


def _flag(name: str, value: Any) -> bool | None:
    if value is not None and not isinstance(value, bool | np.bool_):
        raise TypeError(f"`{name}` must be True, False or None, not {value!r}.")
    return None if value is None else bool(value)


def _delimiter(value: Any) -> str | None:
    if value is None:
        return None
    if isinstance(value, str):
        mark = _DELIMITER_NAMES.get(value, value)
        if len(mark) == 1 and mark not in '"\r\n\0' and not mark.isalnum():
            return mark
    raise (ValueError if isinstance(value, str) else TypeError)(
        f"`delimiter` must be one punctuation mark, 'tab' or 'space', not {value!r}."
    )


def _check_encoding(value: Any) -> None:
    try:
        if value is not None:
            "a".encode(value)
    except (LookupError, TypeError, ValueError):
        raise (ValueError if isinstance(value, str) else TypeError)(
            f"`encoding` must name a text encoding, such as 'utf-8' or 'cp1250', not {value!r}."
        ) from None
