"""`fit`."""

from typing import Any

import numpy as np

from fiberwalk._core.statistics.cell_sums import CellStatistic
from fiberwalk._data.table import as_table
from fiberwalk._model.base import Model, noted
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._questions.fit.result import Fit
from fiberwalk._questions.options import INDEPENDENCE, laid_on
from fiberwalk._questions.report import like_input


def fit(table: Any, model: Model = INDEPENDENCE, *, structural_zeros: Any = None) -> Fit:
    """Fit a model by maximum likelihood, on the boundary too.

    Parameters
    ----------
    table : array-like, DataFrame or Table
        Counts.
    model : Model
    structural_zeros : array-like of bool, optional
        Cells that cannot occur.

    Returns
    -------
    Fit

    Raises
    ------
    ValueError
        If the table does not hold counts, or the model does not suit it.
    TypeError
        If an argument is of the wrong kind.

    Examples
    --------
    >>> import fiberwalk as fw
    >>> fw.fit(fw.datasets.school_clothing(), fw.ChangePoint([(3, 1), (5, 2)]))
    Fit of the change point model
      table       8 × 4, n = 1,725
      Pearson     153.67 on 19 degrees of freedom
    ...
    """
    checked = as_table(table, structural_zeros)
    design = laid_on(checked, model)
    checked = noted(checked, model)
    fiber = Fiber.of(checked.counts, design)
    expected = fiber.arrangement.undo(fiber.expected)
    residuals = checked.counts - expected
    np.divide(residuals, np.sqrt(expected), out=residuals, where=expected > 0)
    return Fit(
        expected_freq=like_input(expected, table),
        residuals=like_input(residuals, table),
        dof=fiber.dof,
        pearson=CellStatistic(fiber, "pearson").observed,
        deviance=CellStatistic(fiber, "deviance").observed,
        table=checked,
        model=model,
        _design=design,
    )
