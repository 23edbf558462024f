"""Notices for a p-value of 1 that is no evidence, since every table of the fiber would get it."""

import numpy as np

from fiberwalk._data.strata import Strata
from fiberwalk._data.table import Table, with_notices
from fiberwalk._model.models import QuasiSymmetry
from fiberwalk._questions.conditional.result import Result
from fiberwalk._questions.tables import stack_of
from fiberwalk._types import Ints, Mask
from fiberwalk.messages import Message, Option, Phrase

# A sum of chances that is 1 but for rounding. If all tables tie, the mid-p-value is a half.
_ROUNDING = 1e-11
# A smaller sample that ties throughout says little of the fiber. A round figure.
_FEWEST_TIED = 1000
NO_EVIDENCE = "so p = 1 whatever the counts are, and is no evidence"


def with_trivial_notice(result: Result, quiet: bool) -> Result:
    if result.pvalue < 1 - _ROUNDING or abs(result.mid_pvalue - 0.5) > _ROUNDING:
        return result
    if result.n_samples and (result.n_samples < _FEWEST_TIED or result.warnings):
        return result
    notice = _notice(result)
    # In place, since a copy would read every field that has been left for later.
    vars(result).update(table=with_notices(result.table, [notice], quiet), _notice=notice)
    return result


def single_line(table: Table | Strata) -> str | None:
    """Says so if the counts of every stratum are in one row, or in one column."""
    counts = stack_of(table)
    rows, cols = (int(counts.any(axis=axis).sum(axis=1).max()) for axis in (2, 1))
    subject = "Each stratum" if isinstance(table, Strata) else "The table"
    if min(rows, cols) > 1:
        return None
    if not rows:
        return f"{subject} has no counts"
    return f"{subject} has counts in only one {'row' if rows == 1 else 'column'}"


def _notice(result: Result) -> Message:
    table = result.table
    if problem := single_line(table):
        one_way = Phrase("scipy.stats.chisquare", r="chisq.test(x, p = )", shell="a one-way test")
        remedy = Message("To compare one line of counts with given chances, use ", one_way, ".")
        return Message(
            f"{problem}. There is nothing to test, {NO_EVIDENCE}.",
            remedy=remedy if table.counts.any() else (),
        )
    if result.against is not None and not result.dof:
        problem = f" fixes no further sum that can vary in this table, {NO_EVIDENCE}."
        return Message(Option("against"), problem)
    if not result.dof and not isinstance(table, Strata):
        problem = f"The sums of the {result.model.name} model fix every cell, {NO_EVIDENCE}."
        if isinstance(result.model, QuasiSymmetry) and table.shape == (2, 2):
            binomial = Phrase("scipy.stats.binomtest", r="binom.test()", shell="a binomial test")
            remedy = Message(
                "For McNemar's test, give the two cells off the diagonal to ", binomial, "."
            )
            return Message(problem, remedy=remedy)
        return Message(problem, remedy="Use a model with fewer sums.")
    which = "sampled table" if result.n_samples else "table with the same sums"
    problem = f"Every {which} has the same statistic, {NO_EVIDENCE}."
    if table.shape == (2, 2):
        effect = Phrase("effect_test", r="effect_test()", shell="the command effect")
        aim = (
            "matched pairs, or any common odds ratio,"
            if isinstance(table, Strata)
            else "the odds ratio,"
        )
        return Message(problem, remedy=[f"To test {aim} use ", effect, "."])
    return Message(problem)


def are_trivial(tables: Ints, one_sided: bool) -> Mask:
    """For a stack: whether all tables of each one's fiber under independence tie, in every built-in
    statistic.

    Those are strictly convex, so no three tables on a line tie. That leaves few cases: one line in
    all; one item in each line of a side; or one item beside one other line, with equal sums across.
    """
    rows, cols = tables.sum(axis=2), tables.sum(axis=1)
    found = np.zeros(len(tables), dtype=bool)
    for own, across in (rows, cols), (cols, rows):
        lines, largest = np.count_nonzero(own, axis=1), own.max(axis=1, initial=0)
        is_even = ((across == 0) | (across == across.max(axis=1, initial=0)[:, None])).all(axis=1)
        found |= lines <= 1
        if not one_sided:
            found |= (largest <= 1) | (is_even & (own.sum(axis=1) == largest + 1))
    return found
