"""`screen`."""

import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fiberwalk._arguments import one_of
from fiberwalk._core.costs import running, small
from fiberwalk._core.run.control import Control
from fiberwalk._core.statistics.cell_sums import CELL_STATISTICS, OTHER_NAMES
from fiberwalk._core.statistics.ratio import LikelihoodRatio
from fiberwalk._core.statistics.whole_tables import function_name
from fiberwalk._data.notices import TableNotice
from fiberwalk._data.stacks import Stack, as_block, plain_shape
from fiberwalk._data.table import Table, as_table, is_labelled
from fiberwalk._engines.exact.small import LOG10_PVALUE, PVALUE, SIDES, STATISTIC, STDERR, BlockTest
from fiberwalk._limits import SMALLEST_PVALUE
from fiberwalk._model.base import Model
from fiberwalk._questions.batch import Batch, check_many, new_notice, shares, summary
from fiberwalk._questions.conditional.call import is_plain_exact
from fiberwalk._questions.conditional.result import MixingWarning
from fiberwalk._questions.many import FailedTableWarning
from fiberwalk._questions.options import INDEPENDENCE
from fiberwalk._questions.screen.result import ScreenResult
from fiberwalk._types import Floats, Ints
from fiberwalk.messages import Message, Option, Setting


def screen(
    tables: Any,
    model: Model = INDEPENDENCE,
    *,
    statistic: str | Callable[[Ints], Any] | None = None,
    alternative: str = "two-sided",
    against: Model | None = None,
    structural_zeros: Any = None,
    **options: Any,
) -> ScreenResult:
    """Test many tables, and return arrays of p-values. One bad table does not lose the rest.

    Exact tests of independence run in one compiled loop, which is quickest for tables of 2 or 3
    rows and columns. Any other test is that of `conditional_test`, one table at a time.

    Parameters
    ----------
    tables : array of shape (n, R, C), or an iterable or mapping of tables
        They are never changed. Those of a list or mapping may differ in shape.
    model : Model
    statistic : str or callable, optional
        As for `conditional_test`. The default is "pearson", and "fisher" gives Fisher's exact test.
    alternative : {"two-sided", "less", "greater"}
        For 2 × 2 tables under independence: whether the odds ratio is less or greater than 1. A
        one-sided p-value is the same for every statistic.
    against, structural_zeros, **options
        As for `conditional_test`, and the same for every table. `workers` and `executor` share out
        the tables, and each table that is sampled has a random stream of its own. The tail
        estimator is used only if `method` or `relative_precision` asks for it.

    Returns
    -------
    ScreenResult

    Raises
    ------
    TypeError, ValueError
        If `tables` is a single table, or an option is wrong. A fault in one table is not raised.

    Warns
    -----
    FailedTableWarning, TableNotice, MixingWarning
        Once each, with the number of tables concerned. Only tables with labels get notices.
    UserWarning
        If some p-values were sampled, and are too small for their samples to resolve.

    Examples
    --------
    >>> found = screen([[[3, 6], [2, 19]], [[149, 1], [151, 8]]], statistic="fisher")
    >>> found.pvalue.round(4)
    array([0.1432, 0.0371])
    >>> found
    Screen of the independence model
      tables     2
      statistic  sum of log x!
      p-values   1 below 0.05, and 0 below 0.05 / 2
      smallest   p = 0.0371, for tables[1]
      method     exact
    """
    stack = _as_stack(tables)
    side = SIDES[one_of("alternative", alternative, SIDES)]
    batch, pool, control = Batch.checked(
        "screen", model, against, statistic, structural_zeros, options
    )
    name = _statistic_name(batch)
    block_test, shape = _block_test(batch, name, side), plain_shape(stack)
    if side and (block_test is None or (isinstance(stack, np.ndarray) and shape not in _2X2)):
        raise _one_sided_error()

    count = len(stack)
    cost = count * (small.table(shape) if block_test and shape else running.ONE_TEST)
    found, parts = np.zeros((4, count)), shares(count, pool, cost)
    # Threads write their findings in place. An executor may have no memory in common with us.
    in_place = pool.executor is None
    tasks = [
        _Task(batch, block_test, stack[p], p.start, control, found[:, p] if in_place else None)
        for p in parts
    ]
    with control.progress.bar(count):
        done = pool.run(tasks, cost, control, [part.stop - part.start for part in parts])
    remarks = _Remarks()
    for part, (some, more) in zip(parts, done, strict=True):
        if not in_place:
            found[:, part] = some
        remarks.update(more)

    keys = tuple(tables) if isinstance(tables, Mapping) else range(count)
    found.flags.writeable = False
    return ScreenResult(
        statistic=found[STATISTIC],
        pvalue=found[PVALUE],
        log10_pvalue=found[LOG10_PVALUE],
        stderr=found[STDERR],
        keys=keys,
        errors={keys[index]: message for index, message in remarks.errors.items()},
        statistic_name=name,
        alternative=alternative,
        method=", ".join(sorted(remarks.methods)),
        warnings=remarks.announce(keys),
        model=model,
        against=against,
    )


# The shapes of a stack's tables that a one-sided test takes. An empty stack has none.
_2X2 = (2, 2), None


def _as_stack(tables: Any) -> Stack:
    check_many(tables)
    if isinstance(tables, np.ndarray) and tables.ndim == 3:
        return tables
    if isinstance(tables, np.ndarray) and (tables.ndim != 1 or tables.dtype != object):
        raise ValueError(
            Message(
                Option("tables"),
                f" must have shape (tables, rows, columns), not {tables.shape}.",
                remedy="Reshape it.",
            )
        )
    return list(tables.values() if isinstance(tables, Mapping) else tables)


def _statistic_name(batch: Batch) -> str:
    if batch.against is not None:
        return LikelihoodRatio.name
    if callable(batch.statistic):
        return function_name(batch.statistic)
    return OTHER_NAMES.get(batch.statistic, batch.statistic or "pearson")


def _block_test(batch: Batch, name: str, side: int) -> BlockTest | None:
    """None unless the call asks for an exact test of independence by a built-in statistic."""
    plain = batch.against is None and batch.structural_zeros is None
    if plain and is_plain_exact(batch.model, batch.statistic, batch.options):
        return BlockTest(CELL_STATISTICS[name].term, side, batch.options.precision)
    return None


def _one_sided_error() -> ValueError:
    return ValueError(
        Message(
            Option("alternative"),
            " is for exact tests of independence on 2 × 2 tables, with a built-in statistic and no"
            " structural zeros.",
            remedy=["Use ", Setting("alternative", "two-sided"), "."],
        )
    )


@dataclass
class _Remarks:
    """What there is to say besides the numbers. Messages are held by the tables' positions."""

    methods: set[str] = field(default_factory=set)
    errors: dict[int, str] = field(default_factory=dict)
    notices: dict[int, str] = field(default_factory=dict)
    unmixed: dict[int, str] = field(default_factory=dict)
    unresolved: dict[int, str] = field(default_factory=dict)

    def update(self, other: "_Remarks") -> None:
        for name, remarks in vars(other).items():
            getattr(self, name).update(remarks)

    def announce(self, keys: Sequence[Hashable]) -> tuple[str, ...]:
        """Issues the warnings, and returns those that the result keeps."""
        kept = []
        for found, what, category in (
            (self.errors, "could not be tested", FailedTableWarning),
            (self.notices, "had notices", TableNotice),
            (self.unmixed, "had warnings", MixingWarning),
            (self.unresolved, "have p-values too small for their samples", UserWarning),
        ):
            if found:
                message = summary({keys[k]: text for k, text in found.items()}, len(keys), what)
                warnings.warn(message, category, stacklevel=3)
                if found is not self.errors:
                    kept.append(message)
        return tuple(kept)


@dataclass(frozen=True, eq=False)
class _Task:
    """Tests some of the tables, the first of which is number `start`."""

    batch: Batch
    block_test: BlockTest | None
    tables: Stack
    start: int
    control: Control
    # Where to write the findings, filled with zeros.
    into: Floats | None

    def __call__(self) -> tuple[Floats, _Remarks]:
        count, remarks = len(self.tables), _Remarks()
        found = np.zeros((4, count)) if self.into is None else self.into
        test, shape = self.block_test, plain_shape(self.tables)
        if test is None or shape is None or not test.serves(shape):
            for place in range(count):
                self._test_one(place, test, found, remarks)
            return found, remarks
        size = max(small.BLOCK_CELLS // (shape[0] * shape[1]), 1)
        for first in range(0, count, size):
            block = as_block(self.tables[first : first + size], shape)
            some = found[:, first : first + size]
            test.fill(block, some, self.control)
            left = np.flatnonzero(np.isnan(some[PVALUE])).tolist()
            if len(left) < len(block):
                remarks.methods.add("exact")
            for place in left:
                tried = block[place].min() >= 0
                self._test_one(first + place, None if tried else test, found, remarks)
        return found, remarks

    def _test_one(
        self, place: int, test: BlockTest | None, found: Floats, remarks: _Remarks
    ) -> None:
        """For a table that no block has served. `test` is tried first, unless it is None."""
        given, column, index = self.tables[place], found[:, place : place + 1], self.start + place
        try:
            table = None if test is None else self._sum(test, given, column, remarks)
            if table is None:
                table = self._test_in_full(given, index, column, remarks)
            if is_labelled(given) and (notice := new_notice(table, given)):
                remarks.notices[index] = notice
        except Exception as error:
            column[:] = np.nan
            remarks.errors[index] = Message.of(error)
        self.control.check()
        self.control.progress.count(1)

    def _sum(self, test: BlockTest, given: Any, column: Floats, remarks: _Remarks) -> Table | None:
        """The table, if it could be read and then summed as a block of one."""
        table = as_table(given, quiet=True)
        if table.structural_zeros is not None or not test.serves(table.shape):
            if test.side:
                raise _one_sided_error()
            return None
        test.fill(table.counts[None], column, self.control.child())
        if np.isnan(column[PVALUE, 0]):
            return None
        remarks.methods.add("exact")
        return table

    def _test_in_full(self, given: Any, index: int, column: Floats, remarks: _Remarks) -> Table:
        result = self.batch.test(given, index, self.control)
        column[:, 0] = result.statistic, result.pvalue, result.log10_pvalue, result.stderr
        remarks.methods.add(result.method)
        if result.warnings:
            remarks.unmixed[index] = result.warnings[0]
        if result.n_samples and (result.pvalue_bound or 0) > SMALLEST_PVALUE:
            remarks.unresolved[index] = Message(
                f"too few of its {result.n_samples:,} sampled tables were as extreme, so its "
                "p-value may be far smaller than the one given.",
                remedy=["For a number, give ", Setting("relative_precision", 0.1), "."],
            )
        assert isinstance(result.table, Table)
        return result.table
