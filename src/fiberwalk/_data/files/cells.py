"""What the text of one cell can be, before its place in the table is known."""

import datetime
import re
import unicodedata
from typing import Any

# EXCLUDED is for the marks that the caller has declared.
EMPTY, DASH, MISSING, EXCLUDED, NUMBER, TEXT = range(6)
# Between the parts of a label that is made from several cells.
JOINT = " / "

_SPECIAL = {
    "": EMPTY,
    **dict.fromkeys(["-", "--", "–", "—", "−", "."], DASH),
    **dict.fromkeys(["na", "n/a", "#n/a", "n.a.", "<na>", "nan"], MISSING),
}
_SPACERS = " '’\u00a0\u2009\u202f"
_SIGN = "[-+−]?"

# A number as it is written where the thousands mark is a comma, and where it is a point.
SPELLINGS = {
    mark: re.compile(
        rf"(?P<sign>{_SIGN})(?=[{point}]?\d)"
        rf"(?P<whole>\d*|(?!0)\d{{1,3}}(?:(?:[{mark}{_SPACERS}]\d{{3}})+|(?:,\d\d)+,\d{{3}}))"
        rf"(?:[{point}](?P<fraction>\d*))?(?:[eE](?P<exponent>[-+]?\d{{1,3}}))?"
    )
    for mark, point in (",.", ".,")
}


def kind_of(word: str) -> int:
    if word.isdecimal():
        return NUMBER
    if len(word) < 5 and word.lower() in _SPECIAL:
        return _SPECIAL[word.lower()]
    if word[-1].isdecimal() or word[-1] == ".":
        spelt = SPELLINGS[","].fullmatch(word) or SPELLINGS["."].fullmatch(word)
        return NUMBER if spelt else TEXT
    return TEXT


def cell_text(value: Any) -> str:
    """A value from a workbook or a frame, as a spreadsheet shows it."""
    if value is None or (isinstance(value, float) and value != value):
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float):
        return f"{value:.15g}"
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return str(value)


def appearance(word: str) -> str:
    """The same for two texts that differ only in how accents and spaces are stored."""
    return " ".join(unicodedata.normalize("NFC", word).split())


def name_key(word: str) -> str:
    return appearance(word).casefold()


def has_names(words: list[str], names: list[str]) -> bool:
    return set(map(name_key, names)) <= set(map(name_key, words))


def plain_value(word: str) -> float | None:
    """The value of a number that could serve as a label: one without separators."""
    return float(word) if re.fullmatch(r"-?\d{1,15}(\.\d{1,15})?", word) else None


def is_mistyped_count(word: str) -> bool:
    """Whether this is one slip away from a count, as "1O" and "12*" are but "3+" is not."""
    return bool(re.fullmatch(r"\d+[^\d+-]\d*|[^\d<>≤≥]\d+", word))
