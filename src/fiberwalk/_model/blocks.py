"""The block diagonal models."""

from collections.abc import Hashable, Iterable, Mapping, Set
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fiberwalk._arguments import is_iterable
from fiberwalk._data.frames import is_data_array, series_index
from fiberwalk._data.labels import ABSENT, LINES, Axes, Side, as_label, partners, positions
from fiberwalk._data.wording import NONE, quoted
from fiberwalk._model.base import Model, disjoint_design, missing_text_notices
from fiberwalk._model.design import Design
from fiberwalk._model.pairing import row_partners, unpaired_notices
from fiberwalk._types import Labels
from fiberwalk.messages import Message, Option, Phrase


@dataclass(frozen=True, eq=False)
class _FrozenMap(Mapping[Hashable, Hashable]):
    _items: dict[Hashable, Hashable]

    def __getitem__(self, key: Hashable) -> Hashable:
        return self._items[key]

    def __iter__(self) -> Any:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


Assignment = Labels | Mapping[Hashable, Hashable]


@dataclass(frozen=True, init=False)
class _BlockModel(Model):
    rows: Assignment
    cols: Assignment | None
    # The indexes of `rows` and `cols` if they came as series of numbered entries, which are laid
    # by position on a table that has none of the numbers.
    _numbers: tuple[Side, Side] = field(repr=False)

    def __init__(self, rows: Any, cols: Any = None) -> None:
        object.__setattr__(self, "rows", _assignment("rows", rows))
        object.__setattr__(self, "cols", None if cols is None else _assignment("cols", cols))
        object.__setattr__(self, "_numbers", (_numbers(rows), _numbers(cols)))

    def _groups(self, blocks: Labels) -> Labels:
        return blocks

    def _given(self, argument: str, axes: Axes, axis: int) -> Assignment:
        """An argument as it applies to the rows or the columns: a mapping, or a list in order."""
        assignment, numbers = getattr(self, argument), self._numbers[argument == "cols"]
        if numbers is None:
            return assignment
        blocks = tuple(assignment.values() if isinstance(assignment, Mapping) else assignment)
        found = positions(argument, axes.side(axis), numbers)
        if found is None and len(blocks) != axes.shape[axis]:  # Position cannot be meant.
            found = positions(argument, axes.labels(axis), tuple(numbers))
        return blocks if found is None else dict(zip(numbers, blocks, strict=True))

    def _follows_rows(self, axes: Axes) -> bool:
        """Whether each column takes the block of its row."""
        if self.cols is not None:
            return False
        return any(isinstance(self._given("rows", axes, axis), tuple) for axis in (0, 1))

    def _col_blocks(self, axes: Axes, rows: Labels) -> Labels:
        if not self._follows_rows(axes):
            argument = "rows" if self.cols is None else "cols"
            return _in_order(argument, self._given(argument, axes, 1), axes, 1)
        found = partners(axes)
        if found is not None:
            return tuple(
                None if i == ABSENT else rows[i] for i in row_partners(found, axes.shape[1])
            )
        if axes.shape[1] != len(rows):
            raise ValueError(
                Message(
                    Option("cols"),
                    " defaults to ",
                    Option("rows"),
                    f", which has {len(rows)} labels, but there are {axes.shape[1]} columns.",
                    remedy=["Give ", Option("cols"), " a block label for each column."],
                )
            )
        return rows

    def _notices(self, axes: Axes) -> list[Message]:
        notices: list[Message] = []
        for argument, given in ("rows", self.rows), ("cols", self.cols or ()):
            blocks = list(given.values() if isinstance(given, Mapping) else given)
            if None not in blocks and not notices:  # Beside a true None, the text was meant.
                notices += missing_text_notices(argument, blocks, "block")
        if self._follows_rows(axes):
            notices += unpaired_notices(axes, ["list the columns' blocks in ", Option("cols")])
        return notices

    def _design(self, axes: Axes) -> Design:
        rows = _in_order("rows", self._given("rows", axes, 0), axes, 0)
        cols = self._col_blocks(axes, rows)
        in_cols = set(cols)
        blocks = [b for b in dict.fromkeys(rows) if b is not None and b in in_cols]
        if not blocks:
            raise ValueError(
                Message(
                    "No block label is in both ",
                    Option("rows"),
                    " and ",
                    Option("cols"),
                    ", so there is no block.",
                    remedy="Give the rows and the columns of a block the same label.",
                )
            )
        groups = self._groups(tuple(blocks))
        names = {g: q for q, g in enumerate(dict.fromkeys(g for g in groups if g is not None))}
        number = {block: k for k, block in enumerate(blocks)}
        row_class, col_class = (
            np.array([number.get(block, len(blocks)) for block in line]) for line in (rows, cols)
        )
        subtable = np.diag([*(names.get(g, -1) + 1 for g in groups), 0]) - 1
        return disjoint_design(subtable, tuple(names), row_class, col_class)


class BlockDiagonal(_BlockModel):
    """Each diagonal block has an effect of its own.

    Parameters
    ----------
    rows, cols : sequence or mapping
        A block label for each row or column in order, or a mapping from row or column names to
        block labels. A pandas Series or an xarray array is a mapping from its index. Without
        `cols`, a mapping serves the columns too, and a list gives each column the block of its
        row, paired as for `QuasiIndependence`. A block need not be contiguous, and None means
        "in no block".

    Raises
    ------
    TypeError
        If `rows` or `cols` is neither a sequence nor a mapping of labels.

    References
    ----------
    Ogawa, M. and Takemura, A. (2011). Markov bases for typical block effect models of two-way
    contingency tables.

    Examples
    --------
    >>> BlockDiagonal(["a", "a", "b", None])
    BlockDiagonal(rows=('a', 'a', 'b', None), cols=None)
    """


class CommonBlockDiagonal(_BlockModel):
    """All diagonal blocks share one effect.

    Parameters
    ----------
    rows, cols : sequence or mapping
        As for `BlockDiagonal`.

    Raises
    ------
    TypeError
        If `rows` or `cols` is neither a sequence nor a mapping of labels.

    References
    ----------
    Ogawa, M. and Takemura, A. (2011). Markov bases for typical block effect models of two-way
    contingency tables.

    Examples
    --------
    >>> import fiberwalk as fw
    >>> fw.fit([[9, 2, 1], [3, 8, 2], [1, 4, 7]], CommonBlockDiagonal(["a", "b", "c"])).dof
    3
    """

    def _groups(self, blocks: Labels) -> Labels:
        return ("blocks",) * len(blocks)


@dataclass(frozen=True, init=False)
class GeneralBlockDiagonal(_BlockModel):
    """The diagonal blocks of a group share one effect.

    Parameters
    ----------
    rows, cols : sequence or mapping
        As for `BlockDiagonal`.
    groups : mapping
        The group of each block's label. None leaves a block without an effect.

    Raises
    ------
    TypeError
        If `rows` or `cols` is neither a sequence nor a mapping of labels.
    ValueError
        If `groups` leaves out a block.

    References
    ----------
    Ogawa, M. and Takemura, A. (2011). Markov bases for typical block effect models of two-way
    contingency tables.

    Examples
    --------
    >>> import fiberwalk as fw
    >>> model = GeneralBlockDiagonal(["a", "b", "c"], groups={"a": 1, "b": 1, "c": 2})
    >>> fw.fit([[9, 2, 1], [3, 8, 2], [1, 4, 7]], model).dof
    2
    """

    groups: Mapping[Hashable, Hashable]

    def __init__(self, rows: Any, cols: Any = None, *, groups: Any) -> None:
        super().__init__(rows, cols)
        if not hasattr(groups, "items"):
            raise TypeError(
                Message(
                    Option("groups"),
                    " must map each block's label to its group, as in "
                    f"{{'a': 'x', 'b': 'x'}}, not be a {type(groups).__name__}.",
                )
            )
        object.__setattr__(self, "groups", _mapping("groups", groups.items()))

    def _groups(self, blocks: Labels) -> Labels:
        return _look_up("groups", self.groups, blocks, "block", "has no effect")


def _mapping(argument: str, pairs: Iterable[tuple[Any, Any]]) -> _FrozenMap:
    items: dict[Hashable, Hashable] = {}
    for name, value in pairs:
        label = as_label(argument, value)
        if items.setdefault(as_label(argument, name), label) != label:
            raise ValueError(
                Message(
                    Option(argument),
                    f' has "{name}" twice, with different values.',
                    remedy="Keep one.",
                )
            )
    return _FrozenMap(items)


def _assignment(argument: str, value: Any) -> Assignment:
    index = series_index(value)
    if index is not None or is_data_array(value):
        value = value.to_numpy()
    if isinstance(index, tuple):
        return _mapping(argument, zip(index, value, strict=True))
    if hasattr(value, "items"):
        return _mapping(argument, value.items())
    if isinstance(value, str | bytes | Set) or not is_iterable(value):
        raise TypeError(
            Message(
                Option(argument),
                " must be a list of block labels, as in ['a', 'a', 'b'], or a mapping "
                f"from names to block labels, not {value!r}.",
            )
        )
    return tuple(as_label(argument, label) for label in value)


def _numbers(value: Any) -> Side:
    """The index of a series, if it could be a numbering of the entries."""
    index = series_index(value)
    if index is None or not all(type(label) is int for label in index):
        return None
    return index if len(set(index)) == len(index) else None


def _in_order(argument: str, assignment: Assignment, axes: Axes, axis: int) -> Labels:
    names, line = axes.side(axis), LINES[axis]
    if isinstance(assignment, Mapping):
        if isinstance(names, range) and not all(number in assignment for number in names):
            names = None
        if names is not None:
            return _look_up(argument, assignment, tuple(names), line, "is in no block")
        if not axes.bare:
            raise ValueError(
                Message(
                    Option(argument),
                    f" maps names to blocks, but the {line}s have no names.",
                    remedy=[
                        Phrase("Pass a labelled table", shell="Label the table"),
                        ", or list the block labels in order.",
                    ],
                )
            )
        assignment = tuple(assignment.values())
    if len(assignment) != axes.shape[axis]:
        raise ValueError(
            Message(
                Option(argument),
                f" has {len(assignment)} labels, but there are {axes.shape[axis]} {line}s.",
                remedy=[f"Give one for each {line}, with ", NONE, f" for a {line} in no block."],
            )
        )
    return assignment


def _look_up(
    argument: str, mapping: Mapping[Hashable, Hashable], names: Labels, kind: str, meaning: str
) -> Labels:
    found = positions(argument, names, tuple(mapping))
    if found is None or ABSENT in found:
        name = names[0 if found is None else int(np.argmax(found == ABSENT))]
        raise ValueError(
            Message(
                Option(argument),
                f" has no entry for the {kind} {quoted(name)}.",
                remedy=["Add it, with ", NONE, f" if it {meaning}."],
            )
        )
    values = list(mapping.values())
    return tuple(values[k] for k in found)
