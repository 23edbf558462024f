"""`conditional_tests`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fiberwalk._model.base import Model
from fiberwalk._questions.batch import Batch, Remarks, batch_options, check_many, keys_of
from fiberwalk._questions.conditional.call import TestOfFit
from fiberwalk._questions.conditional.result import Result
from fiberwalk._questions.conditional.test import LateNull
from fiberwalk._questions.options import INDEPENDENCE

# Of each null distribution, so that thousands of results fit in memory.
_KEPT = 1000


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
    question = TestOfFit(model, against, statistic, structural_zeros)
    batch = _Results(question, batch_options("conditional_tests", options, not callable(statistic)))
    found, remarks = batch.run(list(tables.values() if isinstance(tables, Mapping) else tables))
    results, keys = found[0].tolist(), keys_of(tables, len(found[0]))
    for index, error in remarks.errors.items():
        results[index] = Failure(error)
    remarks.announce(keys)
    return dict(zip(keys, results, strict=True)) if isinstance(tables, Mapping) else results


class _Results(Batch):
    def blank(self, count: int) -> NDArray[Any]:
        return np.empty((1, count), dtype=object)

    def keep(self, result: Result, index: int, remarks: Remarks) -> list[Result]:
        return [_trimmed(result)]


def _trimmed(result: Result) -> Result:
    if isinstance(late := vars(result)["null_distribution"], LateNull):
        # In place, since a copy would read every field that has been left for later.
        vars(result)["null_distribution"] = LateNull(late.test, _KEPT)
        return result
    if result.n_samples:
        each = max(_KEPT // len(result.traces), 1)
        values = np.concatenate([trace[:each] for trace in result.traces])
    else:
        values = result.null_distribution[len(result.null_distribution) // _KEPT // 2 :]
        values = values[:: -(-len(values) // _KEPT)].copy()
    return replace(result, null_distribution=values)
