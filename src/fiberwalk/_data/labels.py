"""Matching by label. Masks, blocks and scores, from any front end, are matched to a table here.

Where two things share a label, labels decide. Where they share none, position does.
"""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from datetime import datetime, time
from numbers import Real
from typing import Any, NamedTuple, TypeAlias
from unicodedata import normalize

import numpy as np

from fiberwalk._data.wording import quoted, size_phrase
from fiberwalk._types import Ints, Labels
from fiberwalk.messages import Message, Option, Phrase

# The labels of the rows, or of the columns. A range is the numbering that pandas gives to lines
# that have no labels, and it counts as labels only beside a reordering of itself.
Side: TypeAlias = Labels | range | None

# The position of a label that the other side lacks.
ABSENT = -1
LINES = "row", "column"
# What R's integer NA becomes in Python.
R_MISSING = -(2**31)

_NUMBER = re.compile(r"[-+]?[0-9]{1,18}(\.[0-9]+)?(e[-+]?[0-9]{1,3})?")
_R_KEYWORD = re.compile(
    "if|else|repeat|while|function|for|in|next|break|TRUE|FALSE|NULL|Inf|NaN|NA"
)
_WITHOUT_LABELS = Phrase(
    "pass it without labels, as from `.to_numpy()`", shell="remove its labels", r="unname() it"
)


class Axes(NamedTuple):
    """The shape and the labels of a table, or of a matrix that is to be laid on one."""

    shape: tuple[int, int]
    rows: Side = None
    cols: Side = None
    # Whether a bare shape was given, so that there are no labels to match.
    bare: bool = False

    def side(self, axis: int) -> Side:
        return self.cols if axis else self.rows

    def labels(self, axis: int) -> Labels | None:
        """The labels to show to the user."""
        side = self.cols if axis else self.rows
        return side if isinstance(side, tuple) else None


@dataclass(frozen=True, eq=False)
class Placement:
    """Where a matrix holds each row and column of a table, once it is transposed if need be."""

    rows: Ints
    cols: Ints
    transposed: bool = False

    def apply(self, matrix: Any) -> Any:
        """A copy of the matrix with the table's shape and order."""
        turned = matrix.T if self.transposed else matrix
        return np.ascontiguousarray(turned[np.ix_(self.rows, self.cols)])


def as_label(argument: str, value: Any) -> Hashable:
    """A plain Python label. Every spelling of "missing" becomes None."""
    if type(value) is str:
        return value
    if isinstance(value, np.number | np.str_ | np.bool_):
        value = value.item()
    try:
        hash(value)
    except TypeError:
        raise TypeError(
            Message(
                Option(argument), f" must hold labels such as strings or numbers, not {value!r}."
            )
        ) from None
    if isinstance(value, tuple):
        return tuple(as_label(argument, part) for part in value)
    missing = type(value).__name__ == "NAType" or value != value or value == R_MISSING
    return None if missing else value


def positions(argument: str, wanted: Side, among: Side) -> Ints | None:
    """Where `among` has each label of `wanted`, or ABSENT. None if the two share no label.

    A label that `among` repeats matches only itself in the same place. `argument` is the one to
    blame if that fails.
    """
    if wanted is None or among is None or (isinstance(wanted, range) and isinstance(among, range)):
        return None
    ours, theirs = _comparable(argument, wanted, among)
    numbered = isinstance(wanted, range) or isinstance(among, range)
    if numbered and (len(ours) != len(theirs) or set(ours) != set(theirs)):
        return None
    place, times = {label: k for k, label in enumerate(theirs)}, Counter(theirs)
    found = np.array([place.get(label, ABSENT) for label in ours], dtype=np.int64)
    for k, label in enumerate(ours):
        if times[label] > 1:
            if k >= len(theirs) or theirs[k] != label:
                raise _repeated(argument, wanted[k])
            found[k] = k
    return None if (found == ABSENT).all() else found


def partners(axes: Axes) -> Ints | None:
    """For each row, the column with its label, or ABSENT. None if the two share no label."""
    found = positions("table", axes.rows, axes.cols)
    if found is not None and axes.rows is not None:
        taken = np.bincount(found[found != ABSENT])
        if taken.max() > 1:
            raise _repeated("table", axes.rows[int(np.argmax(found == taken.argmax()))])
    return found


def placement(argument: str, matrix: Axes, table: Axes) -> Placement:
    """Lays a matrix on a table, each axis by label if it shares one and otherwise by position.

    A labelled matrix may have more lines than the table, and may have its rows as columns.
    """
    found = [positions(argument, table.side(axis), matrix.side(axis)) for axis in (0, 1)]
    if found[0] is None and found[1] is None:
        rows, cols = (
            positions(argument, table.labels(axis), matrix.labels(1 - axis)) for axis in (0, 1)
        )
        if rows is not None and cols is not None and ABSENT not in rows and ABSENT not in cols:
            return Placement(rows, cols, transposed=True)
    lines = []
    for axis, places in enumerate(found):
        if places is None and matrix.shape[axis] != table.shape[axis]:
            raise ValueError(
                Message(
                    Option(argument),
                    " has shape ",
                    size_phrase(matrix.shape),
                    ", but the table has shape ",
                    size_phrase(table.shape),
                    ".",
                    remedy="Give one entry for each cell.",
                )
            )
        if places is not None and ABSENT in places:
            label = (table.side(axis) or ())[int(np.argmax(places == ABSENT))]
            raise ValueError(
                Message(
                    Option(argument),
                    f" has no {LINES[axis]} {quoted(label)}.",
                    remedy=["Label it as the table is. To go by position, ", _WITHOUT_LABELS, "."],
                )
            )
        lines.append(np.arange(table.shape[axis]) if places is None else places)
    return Placement(lines[0], lines[1])


def _repeated(argument: str, label: Hashable) -> ValueError:
    return ValueError(
        Message(
            Option(argument),
            f" repeats the label {quoted(label)}, so it cannot be matched by label.",
            remedy=["Give each line a label of its own. To go by position, ", _WITHOUT_LABELS, "."],
        )
    )


def _comparable(
    argument: str, first: Sequence[Hashable], second: Sequence[Hashable]
) -> tuple[list[Hashable], list[Hashable]]:
    """Both lists of labels, spelled so that those that match are equal.

    Equal labels match. Of those left over, so do two that look alike, if no third does: a file or R
    turns 7 into "7", and pandas reads "07" as 7 in an index and as text in a header. R's `read.csv`
    also turns "New York" into "New.York" in a header. That is undone only beside other labels that
    match, since R gives names such as "X1" to columns that have none.
    """
    ours, theirs = ([as_label(argument, label) for label in side] for side in (first, second))
    if set(ours).isdisjoint(theirs) and _depth(ours) != _depth(theirs):
        ours, theirs = _without_constant_levels(ours), _without_constant_levels(theirs)
    our_rest, their_rest = set(ours) - set(theirs), set(theirs) - set(ours)
    if not our_rest or not their_rest:
        return ours, theirs
    numeric = any(map(_has_number, our_rest | their_rest))
    same = _alike(our_rest, their_rest, lambda label: _look(label, numeric))
    if same or not set(ours).isdisjoint(theirs):
        renamed = _alike(our_rest - set(same.values()), their_rest - set(same), _r_name)
        # One must be R's name for the other: "A+" and "A-" only have the same one.
        same |= {their: our for their, our in renamed.items() if _r_name(our) in (our, their)}
    return ours, [same.get(label, label) for label in theirs]


def _alike(
    ours: set[Hashable], theirs: set[Hashable], key: Callable[[Hashable], Hashable]
) -> dict[Hashable, Hashable]:
    """For labels of theirs, the one of ours with the same key, where no third label has it."""

    def by_key(labels: set[Hashable]) -> dict[Hashable, Hashable]:
        keys = {label: key(label) for label in labels}
        times = Counter(keys.values())
        return {found: label for label, found in keys.items() if times[found] == 1}

    our_keys = by_key(ours)
    return {label: our_keys[found] for found, label in by_key(theirs).items() if found in our_keys}


def _r_name(label: Hashable) -> Hashable:
    """What R's `make.names` makes of a text."""
    if not isinstance(label, str):
        return label
    prefix = "" if re.match(r"[^\W\d_]|\.(?!\d)", label) else "X"
    name = prefix + re.sub(r"[^\w.]", ".", label)
    return f"{name}." if _R_KEYWORD.fullmatch(name) else name


def _depth(labels: list[Hashable]) -> int:
    """The number of levels, if every label is a tuple of so many. Otherwise 1."""
    depths = {len(label) if isinstance(label, tuple) else 1 for label in labels}
    return depths.pop() if len(depths) == 1 else 1


def _without_constant_levels(labels: list[Any]) -> list[Hashable]:
    """`unstack` and `pivot_table` put the name of the values before every column's label."""
    if _depth(labels) < 2:
        return labels
    levels = [level for level in zip(*labels, strict=True) if len(set(level)) > 1]
    if not levels:
        return labels
    return list(levels[0] if len(levels) == 1 else zip(*levels, strict=True))


def _has_number(label: Hashable) -> bool:
    return any(map(_has_number, label)) if isinstance(label, tuple) else isinstance(label, Real)


def _look(label: Hashable, numeric: bool) -> Hashable:
    """A label without the differences that one cannot see. Text is a number only if `numeric`."""
    if isinstance(label, tuple):
        parts = tuple(_look(part, numeric) for part in label)
        return parts[0] if len(parts) == 1 else parts
    if label is None:
        return None
    if isinstance(label, datetime) and label.time() == time():
        label = label.date()
    text = " ".join(normalize("NFKC", str(label)).split())
    if numeric and (match := _NUMBER.fullmatch(text)):
        return float(text) if match.lastindex else int(text)
    if numeric and text.lower() in ("true", "false"):
        return text.lower()
    return text
