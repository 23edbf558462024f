"""The one loop that asks a question of many tables. One bad table does not lose the rest."""

import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fiberwalk._arguments import is_iterable
from fiberwalk._core.costs import running
from fiberwalk._core.run.control import Control
from fiberwalk._core.run.options import Options
from fiberwalk._core.run.pool import Pool
from fiberwalk._core.run.streams import child_seeds
from fiberwalk._data.notices import TableNotice
from fiberwalk._data.stacks import Stack
from fiberwalk._data.strata import Strata
from fiberwalk._data.table import Table, is_one_table
from fiberwalk._questions.conditional.result import MixingWarning
from fiberwalk._questions.options import checked_options
from fiberwalk.messages import Message, Option, Phrase


class FailedTableWarning(UserWarning):
    """Some tables given to `conditional_tests` or `screen` could not be tested."""


# The kinds of remark on a table: the end of "3 of 50 tables ...", and the warning's class.
Kind = tuple[str, type[Warning]]
FAILED = "could not be tested", FailedTableWarning
NOTICED = "had notices", TableNotice
WARNED = "had warnings", MixingWarning


@dataclass
class Remarks:
    """What there is to say besides the findings, by the tables' positions in the call."""

    methods: set[str] = field(default_factory=set)
    errors: dict[int, Exception] = field(default_factory=dict)
    messages: dict[Kind, dict[int, str]] = field(default_factory=dict)
    # The tables whose p-values are proved bounds.
    bounded: list[int] = field(default_factory=list)

    def add(self, kind: Kind, index: int, message: str) -> None:
        self.messages.setdefault(kind, {}).setdefault(index, message)

    def update(self, other: "Remarks") -> None:
        self.methods |= other.methods
        self.errors |= other.errors
        self.bounded += other.bounded
        for kind, messages in other.messages.items():
            self.messages.setdefault(kind, {}).update(messages)

    def announce(self, keys: Sequence[Hashable]) -> dict[Kind, Message]:
        """Issues one warning of each kind, with the number of tables and the first one's text."""
        issued = {}
        for kind in dict.fromkeys([FAILED, NOTICED, WARNED, *self.messages]):
            if found := self.messages.get(kind):
                key = keys[min(found)]
                by_number = f"table {key + 1:,}" if type(key) is int else None
                first = Phrase(f"tables[{key!r}]", shell=by_number, r=by_number)
                count = f"{len(found):,} of {len(keys):,} tables {kind[0]}."
                issued[kind] = Message(f"{count} The first is ", first, ": ", found[min(found)])
                warnings.warn(issued[kind], kind[1], stacklevel=3)
        return issued


@dataclass(frozen=True, eq=False)
class Batch:
    """A subclass says what to keep of each result, and may answer many tables at once."""

    # Gives a result with `table`, `method` and `warnings`, and issues no warning itself.
    question: Callable[[Any, Options, Control], Any]
    options: Options

    def blank(self, count: int) -> NDArray[Any]:
        """An array for the findings, with a column for each table."""
        raise NotImplementedError

    def keep(self, result: Any, index: int, remarks: Remarks) -> Sequence[Any]:
        """A result's column of findings."""
        raise NotImplementedError

    def table_cost(self, tables: Stack) -> float:
        return running.ONE_TEST

    def at_once(self, share: "Share", found: NDArray[Any], remarks: Remarks) -> Sequence[int]:
        """Fills in what a compiled loop can. Returns the places of the tables that are left."""
        return range(len(share.tables))

    def wants_notices(self, table: Any) -> bool:
        return True

    def run(self, tables: Stack) -> tuple[NDArray[Any], Remarks]:
        """Threads or an executor share out the tables, and each table has one thread."""
        pool, control, count = self.options.pool, Control(self.options.progress), len(tables)
        # For an executor the seeds are made now, so that a task that is run twice gives one result.
        seeds = vars(self.options)["seeds"] if pool.executor is None else self.options.seeds
        each = replace(self.options, pool=Pool(workers=1), progress=False, seeds=seeds)
        batch, cost, found = (
            replace(self, options=each),
            count * self.table_cost(tables),
            self.blank(count),
        )
        size = max(1, -(-count // pool.parts(cost)))
        parts = [slice(start, min(start + size, count)) for start in range(0, count, size)]
        # Threads write their findings in place. An executor may have no memory in common with us.
        in_place = pool.executor is None
        tasks = [
            Share(batch, tables[part], part.start, control, found[:, part] if in_place else None)
            for part in parts
        ]
        with control.progress.bar(count):
            done = pool.run(tasks, cost, control, [part.stop - part.start for part in parts])
        remarks = Remarks()
        for part, (some, more) in zip(parts, done, strict=True):
            if not in_place:
                found[:, part] = some
            remarks.update(more)
        return found, remarks


@dataclass(frozen=True, eq=False)
class Share:
    """One task's tables, the first of which is number `start` of the call."""

    batch: Batch
    tables: Stack
    start: int
    control: Control
    # Where to write the findings, if not in an array of its own.
    into: NDArray[Any] | None

    def __call__(self) -> tuple[NDArray[Any], Remarks]:
        batch, remarks = self.batch, Remarks()
        found = batch.blank(len(self.tables)) if self.into is None else self.into
        for place in batch.at_once(self, found, remarks):
            given, index = self.tables[place], self.start + place
            # The table's random streams depend on its place among all the tables of the call.
            options = batch.options.with_seeds(partial(_seeds, batch.options, index))
            try:
                result = batch.question(given, options, self.control.child())
                found[:, place] = batch.keep(result, index, remarks)
                remarks.methods.add(result.method)
                self.note(place, result.table, remarks)
                if result.warnings:
                    remarks.add(WARNED, index, result.warnings[0])
            except Exception as error:
                self.fail(place, error, found, remarks)
            self.control.check()
            self.control.progress.count(1)
        return found, remarks

    def note(self, place: int, table: Table | Strata, remarks: Remarks) -> None:
        """Keeps the first notice of a table that was not issued when it was given."""
        given = self.tables[place]
        issued = len(given.notices) if isinstance(given, Table | Strata) else 0
        if len(table.notices) > issued and self.batch.wants_notices(given):
            remarks.add(NOTICED, self.start + place, table.notices[issued])

    def fail(self, place: int, error: Exception, found: NDArray[Any], remarks: Remarks) -> None:
        found[:, place] = np.nan
        remarks.errors[self.start + place] = error.with_traceback(None)
        remarks.add(FAILED, self.start + place, Message.of(error))


def _seeds(options: Options, index: int) -> "np.random.SeedSequence":
    return child_seeds(options.seeds, index)


def check_many(tables: Any) -> None:
    if isinstance(tables, str) or is_one_table(tables) or not is_iterable(tables):
        raise TypeError(
            Message(
                Option("tables"),
                " must be a list or mapping of tables.",
                remedy="For one table, use conditional_test.",
            )
        )


def keys_of(tables: Any, count: int) -> Sequence[Hashable]:
    return tuple(tables) if isinstance(tables, Mapping) else range(count)


def batch_options(function: str, options: dict[str, Any], thread_safe: bool) -> Options:
    """What is not thread safe runs on the calling thread, unless threads are asked for."""
    unknown = set(options) - set(checked_options.__kwdefaults__ or ())
    if unknown:
        raise TypeError(Message(f"{function}() has no option ", Option(min(unknown)), "."))
    checked = checked_options(**options)
    if thread_safe or checked.pool.workers is not None:
        return checked
    return replace(checked, pool=replace(checked.pool, workers=1))
