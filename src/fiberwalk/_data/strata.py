"""Several tables with the same rows and columns."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fiberwalk._arguments import is_iterable
from fiberwalk._data.counts import check_total, plain_counts
from fiberwalk._data.frames import Labelled, column_numbers, coordinate, is_data_array
from fiberwalk._data.labels import ABSENT, LINES, Axes, Side, as_label, positions
from fiberwalk._data.notices import announce
from fiberwalk._data.table import (
    Table,
    _LabelledCounts,
    as_table,
    assembled,
    is_labelled,
    is_one_table,
    listed_notices,
    matrix_axes,
    zero_mask,
)
from fiberwalk._data.wording import named, quoted
from fiberwalk._limits import MAX_TOTAL, check_cells
from fiberwalk._types import Ints, Labels, Mask
from fiberwalk.messages import Message, Option

TABLES = Option("tables")


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Strata(_LabelledCounts):
    """Independent tables with the same rows and columns, such as one for each centre of a trial.

    A model is laid on each, with sums of its own. `conditional_test` adds up their statistics, and
    `effect_test` and `trend_test` take the effect to be common to all. A stratum that is empty, or
    whose sums allow only one table, adds nothing.

    Parameters
    ----------
    tables : sequence or mapping of tables, or an array of shape (K, R, C)
        Labelled tables are aligned by label, and a row or column that one lacks is empty there.
        The first that has all the labels gives their order. One without labels goes by position.
        A mapping's keys name the strata.
    row_labels, col_labels, notices : sequence, optional
        As for `Table`.
    structural_zeros : array-like of bool, shape (R, C), optional
        Cells that cannot occur in any stratum, besides each table's own.

    Attributes
    ----------
    counts : ndarray, shape (K, R, C)
    names, row_labels, col_labels : tuple or None
    structural_zeros : ndarray of bool, shape (K, R, C), or None
    notices : tuple of str

    Raises
    ------
    ValueError, TypeError
        If a stratum does not hold counts, or its rows and columns are not those of the others.

    Warns
    -----
    TableNotice
        If no stratum has all the labels, so that their order had to be chosen.

    Examples
    --------
    >>> strata = Strata({"north": [[3, 1], [1, 3]], "south": [[5, 2], [0, 4]]})
    >>> strata
    <Strata: 2 tables of 2 × 2 cells, total 19>
    >>> [int(table.counts.sum()) for table in strata]
    [8, 11]
    """

    counts: Ints
    names: Labels | None
    structural_zeros: Mask | None
    notices: tuple[str, ...]
    _axes: Axes

    def __init__(
        self,
        tables: Any,
        row_labels: Iterable[Any] | None = None,
        col_labels: Iterable[Any] | None = None,
        *,
        structural_zeros: Any = None,
        notices: Iterable[str] = (),
    ) -> None:
        strata = tables if isinstance(tables, Strata) else _read(tables)
        if row_labels is not None or col_labels is not None:
            own = Labelled(None, strata._axes.rows, strata._axes.cols)
            axes = matrix_axes(own, strata.shape, row_labels, col_labels)
            strata = _of(strata.counts, strata.names, axes, strata.structural_zeros, strata.notices)
        notices = tuple(dict.fromkeys((*listed_notices(notices), *strata.notices)))
        self.__dict__.update(vars(with_zeros(strata, structural_zeros)), notices=notices)

    def __len__(self) -> int:
        return len(self.counts)

    def __iter__(self) -> Iterator[Table]:
        for k, counts in enumerate(self.counts):
            zeros = None if self.structural_zeros is None else self.structural_zeros[k]
            yield Table(counts, self.row_labels, self.col_labels, structural_zeros=zeros)

    def __repr__(self) -> str:
        rows, cols = self.shape
        tables = f"{len(self):,} table{'s' * (len(self) > 1)}"
        return f"<Strata: {tables} of {rows} × {cols} cells, total {int(self.counts.sum()):,}>"


def with_zeros(strata: Strata, structural_zeros: Any) -> Strata:
    """With the `structural_zeros` of a call, which hold in every stratum."""
    zeros = zero_mask(structural_zeros, strata._axes)
    if zeros is None:
        return strata
    for k in np.flatnonzero(strata.counts[:, zeros].any(axis=1))[:1].tolist():
        table = Table(strata.counts[k], strata.row_labels, strata.col_labels)
        _stratum(table, strata.names[k] if strata.names else k + 1, zeros)
    own = strata.structural_zeros
    zeros = np.broadcast_to(zeros, strata.counts.shape) | (False if own is None else own)
    return _of(strata.counts, strata.names, strata._axes, zeros, strata.notices)


def _of(
    counts: Ints, names: Labels | None, axes: Axes, zeros: Mask | None, notices: tuple[str, ...]
) -> Strata:
    check_total("tables", counts)
    strata = assembled(Strata, counts, axes, zeros, notices)
    strata.__dict__["names"] = names
    return strata


def _read(tables: Any) -> Strata:
    if isinstance(tables, str) or is_one_table(tables) or not is_iterable(tables):
        raise TypeError(
            Message(
                TABLES,
                " must be a list or a mapping of tables, one for each stratum, and not "
                f"a {type(tables).__name__}.",
            )
        )
    names: Labels | None = None
    if isinstance(tables, Mapping):
        names, tables = tuple(as_label("tables", key) for key in tables), tables.values()
    elif is_data_array(tables):
        names = coordinate(tables, tables.dims[0])
    items = tables if isinstance(tables, np.ndarray) else list(tables)
    if not len(items):
        raise ValueError(Message(TABLES, " is empty.", remedy="Give at least one stratum."))
    counts = _plain_stack(items)
    if counts is not None:
        return _of(counts, names, Axes((counts.shape[1], counts.shape[2])), None, ())
    strata = _aligned(items, names)
    announce(strata.notices)
    return strata


def _aligned(items: Any, names: Labels | None) -> Strata:
    called = names or tuple(range(1, len(items) + 1))
    tables = map(_stratum, items, called)
    present = {k: table for k, table in enumerate(tables) if table is not None}
    if not present:
        raise ValueError(Message(TABLES, " has no stratum with rows and columns."))
    rows, cols = (_Lines(present, items, called, axis) for axis in (0, 1))
    check_cells("tables", len(items), rows.size, cols.size)
    counts = np.zeros((len(items), rows.size, cols.size), dtype=np.int64)
    zeros = np.zeros(counts.shape, dtype=bool)
    for k, table in present.items():
        cells = np.ix_(rows.places[k], cols.places[k])
        counts[k][cells] = table.counts
        if table.structural_zeros is not None:
            zeros[k][cells] = table.structural_zeros
    axes = Axes((rows.size, cols.size), rows.side, cols.side)
    return _of(counts, names, axes, zeros if zeros.any() else None, (*rows.notices, *cols.notices))


def _plain_stack(items: Any) -> Ints | None:
    """A fast path for unlabelled tables of one shape. None leaves them to the full checks."""
    if not isinstance(items, np.ndarray):
        if any(plain_counts(item) is None for item in items if type(item) is not np.ndarray):
            return None
        if len({np.shape(item) for item in items}) > 1:
            return None
        check_cells("tables", len(items), *np.shape(items[0]))
        items = np.array(items)
    if type(items) is not np.ndarray or items.ndim != 3 or items.dtype.kind not in "iuf":
        return None
    check_cells("tables", *items.shape)
    if not items.size or not ((items >= 0) & (items <= MAX_TOTAL)).all() or (items % 1).any():
        return None
    return np.array(items, dtype=np.int64, order="C")


def _stratum(item: Any, name: Hashable, zeros: Mask | None = None) -> Table | None:
    """None for a frame without rows or columns, which is what no data cross-tabulate to."""
    if is_labelled(item) and 0 in item.shape:
        return None
    try:
        return as_table(item, zeros, quiet=not is_labelled(item))
    except (TypeError, ValueError) as error:
        raise type(error)(Message(f"In stratum {quoted(name)}: ", Message.of(error))) from None


def _labels_to_go_by(sides: dict[int, Side]) -> dict[int, Labels]:
    """For the strata that have labels, in order.

    The numbers 0, 1, 2 of a default index are labels if another stratum has them in some order.
    """
    labelled = {side for side in sides.values() if isinstance(side, tuple)}
    numbers = [side for side in labelled if not any(isinstance(label, bool) for label in side)]
    labelled_too = {
        side
        for side in set(sides.values())
        if isinstance(side, range)
        and any(positions("tables", side, n) is not None for n in numbers)
    }
    return {k: tuple(s) for k, s in sides.items() if s and (s in labelled or s in labelled_too)}


class _Lines:
    """The rows, or the columns, of all the strata, and where each stratum's own are among them."""

    def __init__(self, tables: dict[int, Table], items: Any, names: Labels, axis: int) -> None:
        sides = {k: table._axes.side(axis) for k, table in tables.items()}
        if axis:
            sides = {k: side or column_numbers(items[k]) for k, side in sides.items()}
        labels, line = _labels_to_go_by(sides), LINES[axis]
        fullest = max(labels or tables, key=lambda k: tables[k].shape[axis])
        self.side: Side = labels.get(fullest, sides[fullest])
        self.size = first_size = tables[fullest].shape[axis]
        known = {self.side: np.arange(first_size)}
        for own in dict.fromkeys(labels.values()):
            if own not in known:
                known[own] = self._by_label(own)
        self.places = {k: known[own] for k, own in labels.items()}
        self.notices: list[str] = []

        orders = {tuple(places) for places in known.values() if len(places) == first_size}
        for k in sorted(tables.keys() - labels.keys()):
            called, size = f"Stratum {quoted(names[k])}", tables[k].shape[axis]
            if size != first_size:
                problem = f" has {size} {line}s, and stratum {quoted(names[fullest])} has"
                remedy = f"Give every stratum the same {line}s, or label them."
                raise ValueError(Message(f"{called}{problem} {first_size}.", remedy=remedy))
            if len(orders) > 1:
                problem = f" has no {line} labels, and the others do not agree on their order."
                raise ValueError(Message(called, problem, remedy="Label every stratum, or none."))
            self.places[k] = np.arange(size)
        numbered = [k for k in tables if k not in labels and sides[k]]
        if labels and numbered:
            given = labels[fullest]
            if any(type(n) is int and 0 <= n < first_size and n != k for k, n in enumerate(given)):
                self.notices.append(
                    f"Stratum {quoted(names[numbered[0]])} has default {line} numbers, which were "
                    f"matched by position, and not by number, with {named(line, given, most=12)}."
                )
        if self.size > first_size:
            assert self.side is not None
            self._sort_if_all_are()
            self.notices.append(
                f"No stratum has all the {line} labels, so the strata were given "
                f"{named(line, self.side, most=12)}, in that order."
            )

    def _by_label(self, own: Labels) -> Ints:
        """Takes in the labels that are new."""
        assert self.side is not None
        places = positions("tables", own, self.side)
        if places is None:
            places = np.full(len(own), ABSENT)
        new = np.flatnonzero(places == ABSENT)
        if len(new):
            places[new] = self.size + np.arange(len(new))
            self.side, self.size = (*self.side, *(own[k] for k in new)), self.size + len(new)
        if len(set(places.tolist())) < len(places):
            raise ValueError(Message(TABLES, " repeats a label, so it cannot be aligned by label."))
        return places

    def _sort_if_all_are(self) -> None:
        """Cross-tabulation sorts its labels, and then the whole set should be sorted too."""
        side: Any = self.side
        try:
            order = sorted(range(self.size), key=side.__getitem__)
        except TypeError:
            return
        rank = np.argsort(order)
        if all((np.diff(rank[places]) > 0).all() for places in self.places.values()):
            self.side = tuple(side[k] for k in order)
            self.places = {k: rank[places] for k, places in self.places.items()}
