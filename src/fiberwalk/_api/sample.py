"""`sample`."""

import warnings
from typing import Any

import numpy as np

from fiberwalk._api.methods import chain_warnings, choose_sampler
from fiberwalk._api.options import checked_options, laid_on
from fiberwalk._arguments import whole_number
from fiberwalk._fit.fiber import Fiber
from fiberwalk._limits import check_returned
from fiberwalk._model.base import Model
from fiberwalk._result.result import MixingWarning
from fiberwalk._sampler.chain import ChainSampler
from fiberwalk._sampler.control import Control
from fiberwalk._table.table import as_table
from fiberwalk._tally.runs import Run, estimate
from fiberwalk._tally.statistics import Collector
from fiberwalk._types import Ints


def sample(
    table: Any,
    model: Model,
    size: float,
    *,
    structural_zeros: Any = None,
    method: str = "auto",
    burn_in: float | None = None,
    thin: float | None = None,
    chains: float = 4,
    workers: float | None = None,
    rng: Any = None,
    progress: bool = False,
) -> Ints:
    """Draw tables with the same row, column and subtable sums, from their conditional law.

    The arguments are as for `conditional_test`. Where a chain is needed, the tables come chain
    after chain, and the default thinning makes them close to independent.

    Returns
    -------
    ndarray of int64, shape (size, R, C)

    Examples
    --------
    >>> import fiberwalk as fw
    >>> tables = fw.sample([[5, 1, 2], [0, 4, 3], [2, 2, 6]], fw.CommonDiagonal(), 3, rng=1)
    >>> tables.trace(axis1=1, axis2=2)
    array([15, 15, 15])
    """
    checked, count = as_table(table, structural_zeros), whole_number("size", size)
    remedy = "Lower `size` and draw in batches, or give `conditional_test` your own statistic."
    check_returned("tables", count, checked.counts.size, remedy)
    options = checked_options(
        method=method,
        n_samples=count or None,
        burn_in=burn_in,
        thin=thin,
        chains=chains,
        workers=workers,
        rng=rng,
        progress=progress,
    )
    if options.method == "exact":
        raise ValueError('`method` "exact" draws no tables. Use "direct", or leave it to "auto".')
    fiber = Fiber.of(checked.counts, laid_on(checked, model))
    tables = np.empty((count, *checked.shape), dtype=np.int64)
    control = Control(options.progress)
    sampler = choose_sampler(fiber, options, control, far_apart=True) if count * fiber.dof else None
    if sampler is None:
        tables[:] = checked.counts
        return tables
    run = Run(Collector(fiber, tables), options.seeds, options.pool, control)
    estimate(sampler, run, count, None, options.chains)
    if isinstance(sampler, ChainSampler):
        for message in sampler.warnings + chain_warnings(sampler, count, options.chains):
            warnings.warn(message, MixingWarning, stacklevel=2)
    return tables
