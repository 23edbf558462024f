"""`screen`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fiberwalk._arguments import one_of
from fiberwalk._core.costs import running, small
from fiberwalk._core.statistics.cell_sums import CELL_STATISTICS, OTHER_NAMES
from fiberwalk._core.statistics.ratio import LikelihoodRatio
from fiberwalk._core.statistics.whole_tables import function_name
from fiberwalk._data.notices import TableNotice
from fiberwalk._data.stacks import Stack, as_block, plain_shape
from fiberwalk._data.table import as_table, is_labelled
from fiberwalk._engines.exact.small import LOG10_PVALUE, PVALUE, SIDES, STATISTIC, STDERR, BlockTest
from fiberwalk._limits import SMALLEST_PVALUE
from fiberwalk._model.base import Model
from fiberwalk._model.models import Independence
from fiberwalk._questions.batch import (
    FAILED,
    Batch,
    Remarks,
    Share,
    batch_options,
    check_many,
    keys_of,
)
from fiberwalk._questions.conditional.call import TestOfFit
from fiberwalk._questions.conditional.result import Result
from fiberwalk._questions.options import INDEPENDENCE
from fiberwalk._questions.screen.result import ScreenResult
from fiberwalk._questions.trivial import NO_EVIDENCE, are_trivial
from fiberwalk._types import Floats, Ints
from fiberwalk.messages import Message, Option, Setting

_TRIVIAL = "have nothing to test", TableNotice
_UNRESOLVED = "have p-values too small for their samples", UserWarning
_ALL_TIE = f"every table with its margins has the same statistic, {NO_EVIDENCE}."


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
        Once each, with the number of tables concerned. Only tables with labels get notices of what
        looks doubtful. One more notice counts those whose p-value would be 1 whatever the counts.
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
      smallest   p = 0.0370568 (exact), for tables[1]
      method     exact
    """
    stack = _as_stack(tables)
    side = SIDES[one_of("alternative", alternative, SIDES)]
    question = TestOfFit(model, against, statistic, structural_zeros)
    checked, name = batch_options("screen", options, not callable(statistic)), _name(question)
    block_test = None
    is_plain = type(model) is Independence and against is None and structural_zeros is None
    if is_plain and checked.may_sum and not callable(statistic):
        block_test = BlockTest(CELL_STATISTICS[name].term, side, checked.precision)
    is_other_shape = isinstance(stack, np.ndarray) and plain_shape(stack) not in _2X2
    if side and (block_test is None or is_other_shape):
        raise _one_sided_error()

    found, remarks = _Screen(question, checked, block_test).run(stack)
    keys = keys_of(tables, len(stack))
    issued = remarks.announce(keys)
    proved_bound = np.zeros(len(stack), dtype=bool)
    proved_bound[remarks.bounded] = True
    found.flags.writeable = proved_bound.flags.writeable = False
    return ScreenResult(
        statistic=found[STATISTIC],
        pvalue=found[PVALUE],
        log10_pvalue=found[LOG10_PVALUE],
        stderr=found[STDERR],
        proved_bound=proved_bound,
        keys=keys,
        errors={keys[index]: Message.of(error) for index, error in sorted(remarks.errors.items())},
        statistic_name=name,
        alternative=alternative,
        method=", ".join(sorted(remarks.methods)),
        warnings=tuple(message for kind, message in issued.items() if kind != FAILED),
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


def _name(question: TestOfFit) -> str:
    if question.against is not None:
        return LikelihoodRatio.name
    if callable(question.statistic):
        return function_name(question.statistic)
    return OTHER_NAMES.get(question.statistic, question.statistic or "pearson")


def _one_sided_error() -> ValueError:
    return ValueError(
        Message(
            Option("alternative"),
            " is for exact tests of independence on 2 × 2 tables, with a built-in statistic and no"
            " structural zeros.",
            remedy=["Use ", Setting("alternative", "two-sided"), "."],
        )
    )


@dataclass(frozen=True, eq=False)
class _Screen(Batch):
    # Set if the call asks for an exact test of independence by a built-in statistic.
    block_test: BlockTest | None

    def blank(self, count: int) -> Floats:
        return np.zeros((4, count))

    def keep(self, result: Result, index: int, remarks: Remarks) -> Sequence[float]:
        if result._notice:
            remarks.add(_TRIVIAL, index, result._notice)
        if result.n_samples and (result.pvalue_bound or 0) > SMALLEST_PVALUE:
            problem = (
                f"too few of its {result.n_samples:,} sampled tables were as extreme, so its "
                "p-value may be far smaller than the one given."
            )
            remedy = Message("For a number, give ", Setting("relative_precision", 0.1), ".")
            remarks.add(_UNRESOLVED, index, Message(problem, remedy=remedy))
        if result.proved_bound:
            remarks.bounded.append(index)
        return result.statistic, result.pvalue, result.log10_pvalue, result.stderr

    def table_cost(self, tables: Stack) -> float:
        shape = plain_shape(tables)
        return small.table(shape) if self.block_test and shape else running.ONE_TEST

    def wants_notices(self, table: Any) -> bool:
        return is_labelled(table)

    def at_once(self, share: Share, found: Floats, remarks: Remarks) -> Sequence[int]:
        test, tables, shape = self.block_test, share.tables, plain_shape(share.tables)
        if test is None:
            return range(len(tables))
        if shape is None or not test.serves(shape):
            return [
                k for k in range(len(tables)) if not _read_and_sum(test, share, k, found, remarks)
            ]
        left, size = [], max(small.BLOCK_CELLS // (shape[0] * shape[1]), 1)
        for first in range(0, len(tables), size):
            block = as_block(tables[first : first + size], shape)
            for place in _sum(test, share, first, block, found, remarks):
                # A table that is no plain block of counts has negative ones there.
                is_unread = block[place - first].min() < 0
                if not (is_unread and _read_and_sum(test, share, place, found, remarks)):
                    left.append(place)
        return left


def _sum(
    test: BlockTest, share: Share, first: int, block: Ints, found: Floats, remarks: Remarks
) -> list[int]:
    """Fills in a block that starts at a place. Returns the places that it passed over."""
    some = found[:, first : first + len(block)]
    test.fill(block, some, share.control)
    ones = np.flatnonzero(some[PVALUE] > 1 - 1e-9)
    if len(ones) and min(block.shape[1:]) > 1:  # All tables tie only if some cell is empty.
        ones = ones[np.unique(np.flatnonzero(block[ones] == 0) // block[0].size)]
    if len(ones):
        trivial = ones[are_trivial(block[ones], one_sided=bool(test.side))]
        indexes = (share.start + first + trivial).tolist()
        remarks.messages.setdefault(_TRIVIAL, {}).update(dict.fromkeys(indexes, _ALL_TIE))
    left = first + np.flatnonzero(np.isnan(some[PVALUE]))
    if len(left) < len(block):
        remarks.methods.add("exact")
    return left.tolist()


def _read_and_sum(
    test: BlockTest, share: Share, place: int, found: Floats, remarks: Remarks
) -> bool:
    """Whether a table is done with, once it has been read as any other call would read it."""
    try:
        table = as_table(share.tables[place], quiet=True)
        if table.structural_zeros is not None or not test.serves(table.shape):
            if test.side:
                raise _one_sided_error()
            return False
        if _sum(test, share, place, table.counts[None], found, remarks):
            return False
        share.note(place, table, remarks)
    except Exception as error:
        share.fail(place, error, found, remarks)
        share.control.progress.count(1)
    share.control.check()
    return True
