"""What `conditional_tests` and `screen` share: one test that is run on many tables."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from fiberwalk._arguments import is_iterable
from fiberwalk._core.run.control import Control
from fiberwalk._core.run.options import Options
from fiberwalk._core.run.pool import Pool
from fiberwalk._core.run.streams import child_seeds
from fiberwalk._data.strata import Strata
from fiberwalk._data.table import Table, is_one_table
from fiberwalk._model.base import Model, check_model
from fiberwalk._questions.conditional.call import check_statistic, run_on_table
from fiberwalk._questions.conditional.result import Result
from fiberwalk._questions.options import checked_options
from fiberwalk.messages import Message, Option, Phrase


def check_many(tables: Any) -> None:
    if isinstance(tables, str) or is_one_table(tables) or not is_iterable(tables):
        raise TypeError(
            Message(
                Option("tables"),
                " must be a list or mapping of tables.",
                remedy="For one table, use conditional_test.",
            )
        )


@dataclass(frozen=True)
class Batch:
    model: Model
    against: Model | None
    statistic: Any
    structural_zeros: Any
    # Those of one table, which has one thread and no progress bar.
    options: Options

    @classmethod
    def checked(
        cls,
        function: str,
        model: Model,
        against: Model | None,
        statistic: Any,
        structural_zeros: Any,
        options: dict[str, Any],
    ) -> "tuple[Batch, Pool, Control]":
        """With the pool that shares out the tables, and the control of the whole call."""
        check_model(model, "model")
        if against is not None:
            check_model(against, "against")
        check_statistic(statistic, against)
        unknown = set(options) - set(checked_options.__kwdefaults__ or ())
        if unknown:
            raise TypeError(Message(f"{function}() has no option ", Option(min(unknown)), "."))
        checked = checked_options(**options)
        pool = checked.pool
        if callable(statistic) and pool.workers is None:
            pool = replace(pool, workers=1)
        # For an executor the seeds are made now, so that a task that is run twice gives one result.
        seeds = vars(checked)["seeds"] if pool.executor is None else checked.seeds
        each = replace(checked, pool=Pool(workers=1), progress=False, seeds=seeds)
        batch = cls(model, against, statistic, structural_zeros, each)
        return batch, pool, Control(checked.progress)

    def test(self, table: Any, index: int, control: Control) -> Result:
        """The table's random streams depend on its place among all the tables of the call."""
        return run_on_table(
            table,
            self.model,
            replace(self.options, seeds=partial(child_seeds, self.options.seeds, index)),
            control.child(),
            against=self.against,
            statistic=self.statistic,
            structural_zeros=self.structural_zeros,
            quiet=True,
        )


def shares(count: int, pool: Pool, cost: float) -> list[slice]:
    """The tables of each task."""
    size = max(1, -(-count // pool.parts(cost)))
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def new_notice(table: Table | Strata, given: Any) -> str | None:
    """The first notice of a table that was not issued when `given` was made."""
    issued = len(given.notices) if isinstance(given, Table | Strata) else 0
    return table.notices[issued] if len(table.notices) > issued else None


def summary(found: Mapping[Any, str], total: int, what: str) -> Message:
    """One message for those of many tables. `found` holds them by the tables' keys."""
    key = next(iter(found))
    count = f"{len(found):,} of {total:,} tables {what}."
    by_number = f"table {key + 1:,}" if type(key) is int else None
    first = Phrase(f"tables[{key!r}]", shell=by_number, r=by_number)
    return Message(f"{count} The first is ", first, ": ", found[key])
