"""`conditional_tests`."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fiberwalk._core.costs import running
from fiberwalk._core.run.control import Control
from fiberwalk._data.notices import TableNotice
from fiberwalk._model.base import Model
from fiberwalk._questions.batch import Batch, check_many, new_notice, shares, summary
from fiberwalk._questions.conditional.null import LateNull
from fiberwalk._questions.conditional.result import MixingWarning, Result
from fiberwalk._questions.options import INDEPENDENCE
from fiberwalk.messages import Message

# Of each null distribution, so that thousands of results fit in memory.
_KEPT = 1000


class FailedTableWarning(UserWarning):
    """Some tables given to `conditional_tests` or `screen` could not be tested."""


@dataclass(frozen=True)
class Failure:
    """Stands in for the result of a table that could not be tested. It is false, and its numbers
    are NaN, so that a list of p-values keeps its length.

    Attributes
    ----------
    error : Exception
        What `conditional_test` would have raised.
    """

    error: Exception
    statistic: float = np.nan
    pvalue: float = np.nan
    stderr: float = np.nan

    def __bool__(self) -> bool:
        return False

    def __repr__(self) -> str:
        return f"Failure({self.error!r})"

    def to_dict(self) -> dict[str, Any]:
        """The error's text, and None for each number.

        Returns
        -------
        dict

        Examples
        --------
        >>> Failure(ValueError("no counts")).to_dict()["error"]
        'no counts'
        """
        return {"error": str(self.error), "statistic": None, "pvalue": None, "stderr": None}


def conditional_tests(
    tables: Any,
    model: Model = INDEPENDENCE,
    *,
    against: Model | None = None,
    statistic: Any = None,
    structural_zeros: Any = None,
    **options: Any,
) -> Any:
    """Test many tables, with a full result for each. One bad table does not lose the rest.

    Where only the statistics and p-values are wanted, `screen` is far quicker.

    Parameters
    ----------
    tables : iterable or mapping of tables, or an array of shape (n, R, C)
    model, against, statistic, structural_zeros, **options
        As for `conditional_test`, and the same for every table. `workers` and `executor` share out
        the tables, and each table has a random stream of its own. The tail estimator is used only
        if `method` or `relative_precision` asks for it.

    Returns
    -------
    list, or dict if `tables` is a mapping
        A `Result` for each table, with at most 1,000 values of its null distribution, or a
        `Failure` that holds the error.

    Raises
    ------
    TypeError, ValueError
        If `tables` is a single table, or an option is wrong. A fault in one table is not raised.

    Warns
    -----
    FailedTableWarning, TableNotice, MixingWarning
        Once each, with the number of tables concerned.

    Examples
    --------
    >>> results = conditional_tests([[[3, 6], [2, 19]], [[149, 1], [151, 8]]])
    >>> [round(result.pvalue, 4) for result in results]
    [0.286, 0.0371]
    """
    check_many(tables)
    batch, pool, control = Batch.checked(
        "conditional_tests", model, against, statistic, structural_zeros, options
    )
    items = list(tables.values() if isinstance(tables, Mapping) else tables)
    cost = running.ONE_TEST * len(items)
    parts = shares(len(items), pool, cost)
    tasks = [partial(_test_some, batch, items[part], part.start, control) for part in parts]
    with control.progress.bar(len(items)):
        done = pool.run(tasks, cost, control, [part.stop - part.start for part in parts])
    results = [result for some in done for result in some]
    keys = list(tables) if isinstance(tables, Mapping) else range(len(items))
    _warn(dict(zip(keys, results, strict=True)), items)
    return dict(zip(keys, results, strict=True)) if isinstance(tables, Mapping) else results


def _test_some(
    batch: Batch, tables: list[Any], start: int, control: Control
) -> list[Result | Failure]:
    """The first of the tables is number `start` of the call."""
    results: list[Result | Failure] = []
    for index, table in enumerate(tables, start):
        try:
            results.append(_trimmed(batch.test(table, index, control)))
        except Exception as error:
            results.append(Failure(error.with_traceback(None)))
        control.check()
        control.progress.count(1)
    return results


def _trimmed(result: Result) -> Result:
    if isinstance(late := vars(result)["null_distribution"], LateNull):
        # In place, since a copy would read every field that has been left for later.
        vars(result)["null_distribution"] = replace(late, count=_KEPT)
        return result
    # A curve that has been left for later holds on to the whole job.
    vars(result)["tail_curve"] = np.empty((0, 2))
    if result.n_samples:
        each = max(_KEPT // len(result.traces), 1)
        values = np.concatenate([trace[:each] for trace in result.traces])
    else:
        values = result.null_distribution[len(result.null_distribution) // _KEPT // 2 :]
        values = values[:: -(-len(values) // _KEPT)].copy()
    return replace(result, null_distribution=values)


def _warn(results: dict[Any, Result | Failure], tables: list[Any]) -> None:
    noticed = {}
    for (key, result), table in zip(results.items(), tables, strict=True):
        if isinstance(result, Result) and (notice := new_notice(result.table, table)):
            noticed[key] = notice
    failed = {key: Message.of(r.error) for key, r in results.items() if isinstance(r, Failure)}
    unmixed = {k: r.warnings[0] for k, r in results.items() if isinstance(r, Result) and r.warnings}
    for found, what, category in (
        (failed, "could not be tested", FailedTableWarning),
        (noticed, "had notices", TableNotice),
        (unmixed, "had warnings", MixingWarning),
    ):
        if found:
            warnings.warn(summary(found, len(results), what), category, stacklevel=3)
