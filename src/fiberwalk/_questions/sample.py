"""`sample`."""

import warnings
from typing import Any

import numpy as np

from fiberwalk._arguments import whole_number
from fiberwalk._core.job import Job
from fiberwalk._core.run.control import Control
from fiberwalk._core.statistics.whole_tables import TableStore
from fiberwalk._data.table import as_table
from fiberwalk._engines.planner import SAMPLING_METHODS, choose_sampler
from fiberwalk._engines.sampled.chain import ChainSampler
from fiberwalk._engines.sampled.mixing import mixing_warnings
from fiberwalk._engines.sampled.runs import draw_tables
from fiberwalk._limits import check_returned
from fiberwalk._model.base import Model, noted
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._questions.conditional.result import MixingWarning
from fiberwalk._questions.options import checked_options, laid_on
from fiberwalk._types import Ints
from fiberwalk.messages import Message, Option, Phrase, Setting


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

    Where a chain is needed, the tables come chain after chain, and the default thinning makes them
    close to independent.

    Parameters
    ----------
    table : array-like, DataFrame or Table
        The counts whose sums are kept.
    model : Model
    size : int
        How many tables to draw.
    method : {"auto", "direct", "collapsed", "metropolis"}
    structural_zeros, burn_in, thin, chains, workers, rng, progress
        As for `conditional_test`.

    Returns
    -------
    ndarray of int64, shape (size, R, C)

    Raises
    ------
    ValueError
        As `conditional_test` does, and if the tables would take more than 1 GB.

    Warns
    -----
    MixingWarning
        If chains were run and may not have mixed.

    Examples
    --------
    >>> import fiberwalk as fw
    >>> tables = fw.sample([[5, 1, 2], [0, 4, 3], [2, 2, 6]], fw.CommonDiagonal(), 3, rng=1)
    >>> tables.trace(axis1=1, axis2=2)
    array([15, 15, 15])
    """
    checked, count = as_table(table, structural_zeros), whole_number("size", size)
    instead = Phrase(", or give `conditional_test` your own statistic", shell="")
    remedy = Message("Lower ", Option("size"), " and draw in batches", instead, ".")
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
    if options.method != "auto" and options.method not in SAMPLING_METHODS:
        raise ValueError(
            Message(
                Option("method"),
                f' "{options.method}" draws no tables.',
                remedy=["Use ", Setting("method", "direct"), ', or leave it to "auto".'],
            )
        )
    fiber = Fiber.of(checked.counts, laid_on(checked, model))
    noted(checked, model)
    tables = np.empty((count, *checked.shape), dtype=np.int64)
    job = Job(fiber, TableStore(fiber, tables), options, Control(options.progress))
    sampler = choose_sampler(job) if count and fiber.dof else None
    if sampler is None:
        tables[:] = checked.counts
        return tables
    draw_tables(sampler, job, count)
    if isinstance(sampler, ChainSampler):
        for message in mixing_warnings(sampler, count, options.chains):
            warnings.warn(message, MixingWarning, stacklevel=2)
    return tables
