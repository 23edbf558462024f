"""`conditional_test`."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fiberwalk._arguments import one_of
from fiberwalk._core.run.control import Control
from fiberwalk._core.run.options import Options
from fiberwalk._core.statistics.base import Statistic
from fiberwalk._core.statistics.cell_sums import CELL_STATISTICS, OTHER_NAMES, CellStatistic
from fiberwalk._core.statistics.whole_tables import UserStatistic
from fiberwalk._data.strata import Strata
from fiberwalk._engines.sampled.moves.nearby import nearby_tables
from fiberwalk._model.base import Model, check_model
from fiberwalk._model.design import Design
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._model.fit.ratio import contains
from fiberwalk._questions.conditional.result import MixingWarning, Result
from fiberwalk._questions.conditional.test import Test
from fiberwalk._questions.options import INDEPENDENCE, TAIL_BY_DEFAULT, checked_options
from fiberwalk._questions.report import like_input
from fiberwalk._questions.tables import checked_tables, designs_of, stack_of
from fiberwalk._questions.trivial import with_trivial_notice
from fiberwalk._types import Ints
from fiberwalk.messages import Message, Option

if TYPE_CHECKING:
    from concurrent.futures import Executor


def conditional_test(
    table: Any,
    model: Model = INDEPENDENCE,
    *,
    against: Model | None = None,
    statistic: str | Callable[[Ints], Any] | None = None,
    structural_zeros: Any = None,
    method: str = "auto",
    n_samples: float | None = None,
    precision: float | None = None,
    relative_precision: float | None = None,
    burn_in: float | None = None,
    thin: float | None = None,
    chains: float = 4,
    workers: float | None = None,
    executor: "Executor | None" = None,
    rng: Any = None,
    progress: bool = False,
) -> Result:
    """Test whether a table fits a model, given its row, column and subtable sums.

    Parameters
    ----------
    table : array-like, DataFrame, Table or Strata
        Counts. It is never changed. With strata, the model is laid on each, and their statistics
        are added up.
    model : Model
    against : Model, optional
        A larger model. The statistic is then the likelihood ratio between the two, with the larger
        one refitted for every table.
    statistic : str or callable, optional
        "pearson" (the default), "deviance", "fisher" or "probability" (the ordering of Fisher's
        exact test), "freeman-tukey", "cressie-read", or a function from an array of shape
        (n, R, C) to n values. Larger is more extreme. A function runs on the calling thread unless
        `workers` or `executor` is given.
    structural_zeros : array-like of bool, optional
        Cells that cannot occur.
    method : {"auto", "exact", "direct", "collapsed", "metropolis", "tail"}
        A sum with no sampling; independent draws; a chain on the block sums; the paper's chain; or
        the estimator for very small p-values. "auto" takes the first that is cheap for the input,
        and samples if `n_samples` is given. Otherwise it turns to "tail" if too few sampled tables
        are as extreme, and that costs no more than about two seconds.
    n_samples : int, optional
        Kept tables of all chains together. The default is 100,000, or as few as 1,000 where tables
        are costly.
    precision : float, optional
        Instead of `n_samples`: sample until the standard error is below this.
    relative_precision : float, optional
        Instead of either: go on until `stderr / pvalue` is below this, however small the p-value.
        Without it, "tail" aims at 0.05 when it is named and at 0.1 when "auto" chooses it.
    burn_in, thin : int, optional
        Steps of one chain before the first kept table, and between kept tables. The defaults come
        from a pilot run. They and `chains` apply only where there is a chain.
    chains : int
    workers : int, optional
        Threads. The default is every available core, when the job is long enough.
    executor : concurrent.futures.Executor, optional
        Spreads the sampling over processes or a cluster instead.
    rng : optional
        Whatever `numpy.random.default_rng` takes. On one machine, one seed gives one result,
        whatever `workers` and `executor` are.
    progress : bool
        Show a progress bar.

    Returns
    -------
    Result

    Raises
    ------
    ValueError
        If the table does not hold counts, the model does not suit it, `against` does not contain
        `model`, or the method that was named cannot serve them.
    TypeError
        If an argument is of the wrong kind.

    Warns
    -----
    TableNotice
        If some lines look like totals or labels, or a label has no partner on the diagonal.
    MixingWarning
        If chains were run and may not have mixed, or the tail estimator's repeats disagree.

    References
    ----------
    Ogawa, M. and Takemura, A. (2011). Markov bases for typical block effect models of two-way
    contingency tables.

    Examples
    --------
    >>> conditional_test([[3, 6], [2, 19]])
    Conditional test of the independence model
      table       2 × 2, n = 30
      statistic   Pearson = 2.57 on 1 degree of freedom
      p-value     p = 0.28603 (exact)
      chi-square  p = 0.1088
      method      exact
    """
    question = TestOfFit(model, against, statistic, structural_zeros)
    options = checked_options(
        TAIL_BY_DEFAULT,
        method=method,
        n_samples=n_samples,
        precision=precision,
        relative_precision=relative_precision,
        burn_in=burn_in,
        thin=thin,
        chains=chains,
        workers=workers,
        executor=executor,
        rng=rng,
        progress=progress,
    )
    result = question(table, options, Control(options.progress), quiet=False)
    for message in result.warnings:
        warnings.warn(message, MixingWarning, stacklevel=2)
    return result


@dataclass
class TestOfFit:
    """What `conditional_test` asks of a table. A batch asks it of many."""

    model: Model
    against: Model | None
    statistic: Any
    structural_zeros: Any

    def __post_init__(self) -> None:
        statistic, against = self.statistic, self.against
        check_model(self.model, "model")
        if against is not None:
            check_model(against, "against")
        if statistic is not None and not callable(statistic):
            one_of("statistic", statistic, (*CELL_STATISTICS, *OTHER_NAMES))
        if against is not None and statistic not in (None, "deviance"):
            raise ValueError(
                Message(
                    "With ",
                    Option("against"),
                    " the statistic is the likelihood ratio, so ",
                    Option("statistic"),
                    f" cannot be {statistic!r}.",
                    remedy="Leave one of the two out.",
                )
            )

    def __call__(
        self, given: Any, options: Options, control: Control, quiet: bool = True
    ) -> Result:
        """It issues no warnings, and notices only unless `quiet`."""
        model, against = self.model, self.against
        table, design, larger = checked_tables(
            given, self.structural_zeros, model, against, "against", quiet
        )
        designs, largers = designs_of(table, design), None
        if larger is not None:
            largers = designs_of(table, larger)
            for pair in dict.fromkeys(zip(largers, designs, strict=True)):
                _check_contains(*pair)
        make: Callable[[Fiber], Statistic]
        if callable(self.statistic):
            make = partial(UserStatistic, function=self.statistic, nearby_tables=nearby_tables)
        else:
            make = partial(CellStatistic, name=self.statistic or "pearson")
        fields, fits = Test(stack_of(table), designs, largers, make).run(options, control)
        expected = np.array(fits) if isinstance(table, Strata) else like_input(fits[0], given)
        result = Result._of(
            fields, expected_freq=expected, table=table, model=model, against=against
        )
        return with_trivial_notice(result, quiet)


def _check_contains(larger: Design, design: Design) -> None:
    if contains(larger, design):
        return
    against, model = Option("against"), Option("model")
    problem = Message(against, " must contain ", model, ", but some sum that ", model)
    remedy = Message("Give the larger model as ", against, ", with every subtable of ", model)
    raise ValueError(
        Message(problem, " fixes is free under it.", remedy=[remedy, " or a split of it."])
    )
