"""The options that the sampling functions share, checked."""

from functools import partial
from operator import is_
from typing import Any

import numpy as np

from fiberwalk._arguments import (
    late_seed_sequence,
    one_of,
    optional_whole_number,
    proportion,
    seed_sequence,
    whole_number,
)
from fiberwalk._core.costs import budgets
from fiberwalk._core.run.options import Options
from fiberwalk._core.run.pool import Pool
from fiberwalk._data.table import Table
from fiberwalk._engines.planner import METHODS
from fiberwalk._limits import MAX_CHAINS, check_steps
from fiberwalk._model.base import design_of
from fiberwalk._model.design import Design
from fiberwalk._model.models import Independence
from fiberwalk.messages import Message, Option, Phrase, Setting

INDEPENDENCE = Independence()
# For the calls that have no use for the tail estimator.
PLAIN_METHODS = "auto", "exact", "direct", "collapsed", "metropolis"
# The first argument of `checked_options` for a single test. It is no option of the user's.
TAIL_BY_DEFAULT = True
# A standard error of 1e-7 can take 2.5e13 tables.
_FINEST_PRECISION = 1e-7
# This takes hours in the far tail.
_FINEST_RELATIVE_PRECISION = 1e-4
# Checking the defaults again would take a sixth of a small test's time.
_AUTO, _CHAINS, _NONE = "auto", 4, (None,) * 7
_DEFAULTS = [
    Options(
        _AUTO,
        None,
        None,
        None,
        None,
        _CHAINS,
        Pool(),
        False,
        partial(seed_sequence, None),
        None,
        tail,
    )
    for tail in (False, True)
]


def checked_options(
    tail_by_default: bool = False,
    /,
    *,
    method: Any = "auto",
    n_samples: Any = None,
    precision: Any = None,
    relative_precision: Any = None,
    burn_in: Any = None,
    thin: Any = None,
    chains: Any = 4,
    workers: Any = None,
    executor: Any = None,
    rng: Any = None,
    progress: Any = False,
) -> Options:
    given = n_samples, precision, relative_precision, burn_in, thin, workers, executor
    if all(map(is_, given, _NONE)) and method is _AUTO and chains is _CHAINS and progress is False:
        return _DEFAULTS[tail_by_default].with_seeds(late_seed_sequence(rng))
    _check_one_way_to_stop(
        n_samples=n_samples, precision=precision, relative_precision=relative_precision
    )
    if hasattr(executor, "get_executor"):  # A Dask client.
        executor = executor.get_executor()
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise TypeError(
            Message(
                Option("executor"), f" must be a concurrent.futures.Executor, not {executor!r}."
            )
        )
    if not isinstance(progress, bool | np.bool_):
        flags = Phrase("True or False", r="TRUE or FALSE")
        raise TypeError(Message(Option("progress"), " must be ", flags, f", not {progress!r}."))
    workers = None if workers is None else whole_number("workers", workers, 1, MAX_CHAINS)
    options = Options(
        method=one_of("method", method, METHODS),
        n_samples=optional_whole_number("n_samples", n_samples, 1),
        precision=_checked_precision("precision", precision, _FINEST_PRECISION),
        relative_precision=_checked_precision(
            "relative_precision", relative_precision, _FINEST_RELATIVE_PRECISION
        ),
        burn_in=optional_whole_number("burn_in", burn_in),
        thin=optional_whole_number("thin", thin, 1),
        chains=whole_number("chains", chains, 1, MAX_CHAINS),
        pool=Pool(workers, executor),
        seeds=late_seed_sequence(rng),
        progress=bool(progress),
        tail_by_default=tail_by_default,
    )
    if options.method == "tail" and options.precision is not None:
        raise ValueError(
            Message(
                Option("precision"),
                " is an absolute error, which says nothing of a very small p-value.",
                remedy=[
                    "With ",
                    Setting("method", "tail"),
                    ", give ",
                    Option("relative_precision"),
                    ".",
                ],
            )
        )
    kept = (options.n_samples or budgets.USUAL_SAMPLES) * (options.thin or 1)
    burnt = options.chains * (options.burn_in or 0)
    check_steps(kept + burnt, Option("thin"), ", ", Option("burn_in"), " or the number of tables")
    return options


def _check_one_way_to_stop(**ways: Any) -> None:
    given = [Option(name) for name, value in ways.items() if value is not None]
    if len(given) > 1:
        raise ValueError(
            Message(given[0], " and ", given[1], " both say when to stop.", remedy="Give only one.")
        )


def _checked_precision(name: str, value: Any, finest: float) -> float | None:
    precision = None if value is None else proportion(name, value)
    if precision is not None and precision < finest:
        raise ValueError(
            Message(
                Option(name),
                f" must be at least {finest:g}, not {precision:g}.",
                remedy=["For more digits, try ", Setting("method", "exact"), "."],
            )
        )
    return precision


def laid_on(table: Table, model: Any, argument: str = "model") -> Design:
    """A model's design on a table, with the table's structural zeros.

    Follow it with `noted`, which tells the user of labels that found no partner.
    """
    return design_of(model, table._axes, argument).with_zeros(table.structural_zeros)
