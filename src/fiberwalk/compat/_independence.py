"""`chi2_contingency` and `fisher_exact`."""

import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import cache
from math import factorial, inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

import fiberwalk as fw
from fiberwalk.compat._margins import as_rng
from fiberwalk.messages import Message, Option, Setting

# No finite `n_resamples` reaches the factorial of a larger number.
_LARGEST_FACTORIAL = 170
# The most items that fiberwalk takes in a table.
_LARGEST_TOTAL = 10**11
_METHOD, _OBSERVED, _TABLE = Option("method"), Option("observed"), Option("table")


def chi2_contingency(
    observed: Any, correction: bool = True, lambda_: Any = None, *, method: Any = None
) -> Any:
    """Test independence by Pearson's statistic, as `scipy.stats.chi2_contingency` does.

    Parameters
    ----------
    observed : array-like
    correction : bool
        Yates's correction. It must be False if `method` is given.
    lambda_ : float or str, optional
        Another power divergence statistic. It must be None if `method` is given.
    method : scipy.stats.MonteCarloMethod or scipy.stats.PermutationMethod, optional
        Find the p-value from tables with the same margins. Without it, SciPy does all the work.

    Returns
    -------
    Chi2ContingencyResult
        SciPy's tuple of `statistic`, `pvalue`, `dof` and `expected_freq`. With `method`, `dof` is
        NaN.

    Raises
    ------
    ValueError
        Where SciPy does. With `method`: if `observed` is not a two-way table of counts or has an
        empty row or column, if `correction` or `lambda_` is set, or if every permutation is asked
        for and there are too many tables to sum.
    TypeError
        If `observed` is complex, or `method` has both `rng` and `random_state`.

    Examples
    --------
    >>> from scipy.stats import PermutationMethod
    >>> every_table = PermutationMethod(n_resamples=np.inf)
    >>> print(f"{chi2_contingency([[3, 6], [2, 19]], False, method=every_table).pvalue:.4f}")
    0.2860
    """
    from scipy import stats

    if method is None:
        return stats.chi2_contingency(observed, correction, lambda_)

    given, observed = observed, np.asarray(observed)
    if observed.ndim != 2 or not observed.size:
        raise ValueError(
            Message(
                _METHOD,
                " needs a two-way table with cells, but ",
                _OBSERVED,
                f" has shape {observed.shape}.",
            )
        )
    counts = _whole_counts("observed", observed)
    for axis, line in (1, "row"), (0, "column"):
        empty = np.flatnonzero(~counts.any(axis=axis))
        if len(empty):
            raise ValueError(
                Message(
                    f"The expected frequencies have a zero element, because {line} {empty[0] + 1} "
                    "(counting from 1) of ",
                    _OBSERVED,
                    " is empty.",
                    remedy=f"Remove that {line}.",
                )
            )
    if correction or lambda_ is not None:
        setting = Setting("correction", correction) if correction else Setting("lambda_", lambda_)
        remedy = Message("Pass ", Setting(setting.name, False if correction else None), ".")
        raise ValueError(Message(setting, " is not compatible with ", _METHOD, ".", remedy=remedy))
    result = _resample(_labelled(counts, given), "pearson", method)
    # The statistic and the fit are rounded as SciPy rounds them, for callers who compare with it.
    rows, cols = (counts.sum(axis=axis, dtype=float) for axis in (1, 0))
    expected = np.outer(rows, cols) / rows.sum()
    statistic = ((counts - expected) ** 2 / expected).ravel().sum()
    return _result_type("chi2_contingency")(statistic, np.float64(result.pvalue), np.nan, expected)


def fisher_exact(table: Any, alternative: str | None = None, *, method: Any = None) -> Any:
    """Test independence by Fisher's ordering, as `scipy.stats.fisher_exact` does.

    Parameters
    ----------
    table : array-like
        Whole numbers. Fractions are refused, where SciPy would cut them off.
    alternative : {"two-sided", "less", "greater"}, optional
        Only for a 2 × 2 table without `method`.
    method : scipy.stats.MonteCarloMethod or scipy.stats.PermutationMethod, optional
        For other shapes the default is `MonteCarloMethod()`: 9,999 tables, without a seed.

    Returns
    -------
    SignificanceResult
        SciPy's tuple of `statistic` and `pvalue`. The statistic is the odds ratio for a 2 × 2 table
        without `method`, and otherwise the probability of the table given its margins.

    Raises
    ------
    ValueError
        If `table` is not a two-way table of counts, if `alternative` does not apply, or if every
        permutation is asked for and there are too many tables to sum.
    TypeError
        If `table` is complex, or `method` has both `rng` and `random_state`.

    Examples
    --------
    >>> statistic, pvalue = fisher_exact([[9, 1, 0], [0, 8, 2], [1, 0, 9]])
    >>> print(pvalue < 0.001)
    True
    """
    from scipy import stats

    array = np.asarray(table)
    if array.ndim != 2:
        raise ValueError(
            Message(_TABLE, f" must have two dimensions, but its shape is {array.shape}.")
        )
    counts = _whole_counts("table", array)
    if counts.shape == (2, 2) and method is None:
        return _two_by_two(counts, "two-sided" if alternative is None else alternative)
    if alternative is not None:
        raise ValueError(
            Message(
                Option("alternative"),
                " applies only to a 2 × 2 table without ",
                _METHOD,
                ".",
                remedy="Leave it out.",
            )
        )
    if not counts.size:
        raise ValueError(Message(_TABLE, " must have at least one row and one column."))
    if 1 in counts.shape or not counts.any():
        return _result_type("fisher_exact")(1.0, 1.0)
    result = _resample(
        _labelled(counts, table),
        "probability",
        stats.MonteCarloMethod() if method is None else method,
    )
    probability = stats.random_table.pmf(counts, counts.sum(axis=1), counts.sum(axis=0))
    return _result_type("fisher_exact")(np.minimum(probability, 1.0), np.float64(result.pvalue))


def _two_by_two(counts: NDArray[np.int64], alternative: Any) -> Any:
    """SciPy is left its own errors, and tables with an empty line or an enormous total."""
    from scipy import stats

    (a, b), (c, d) = counts.tolist()
    known = isinstance(alternative, str) and alternative in ("two-sided", "less", "greater")
    if not (known and min(a + b, c + d, a + c, b + d) and a + b + c + d <= _LARGEST_TOTAL):
        return stats.fisher_exact(counts, alternative)
    with _as_silent_as_scipy(min(a + b, c + d, a + c, b + d)):
        found = fw.screen(counts[None], statistic="fisher", alternative=alternative, workers=1)
    pvalue, log10_pvalue = found.pvalue[0], float(found.log10_pvalue[0])
    if log10_pvalue < -300:  # SciPy's p-values go on down to 0.
        pvalue = np.float64(10.0**log10_pvalue)
    elif pvalue == 1 and alternative == "two-sided":  # Here SciPy gives a Python float.
        pvalue = 1.0
    return _result_type("fisher_exact")(np.float64(a * d / (b * c)) if b * c else inf, pvalue)


@cache
def _result_type(function: str) -> Any:
    """SciPy does not export the classes of its results."""
    from scipy import stats

    return type(getattr(stats, function)([[1, 1], [1, 1]]))


def _whole_counts(name: str, array: NDArray[Any]) -> NDArray[np.int64]:
    if array.dtype.kind == "c":
        raise TypeError(
            Message(
                Option(name), " must hold whole numbers, not complex ones.", remedy="Pass counts."
            )
        )
    if not np.can_cast(array.dtype, np.int64):
        values = array.astype(float)
        bad = (values != np.floor(values)) | (np.abs(values) >= 2.0**63)
        if bad.any():
            i, j = np.argwhere(bad)[0]
            raise ValueError(
                Message(
                    Option(name),
                    f" must hold whole numbers, but row {i + 1}, column {j + 1} (counting from 1) "
                    f"is {array[i, j]}.",
                    remedy="Pass counts, not rates.",
                )
            )
    counts = array.astype(np.int64)
    if (counts < 0).any():
        remedy = "Pass counts, not differences or codes."
        raise ValueError(Message(Option(name), " must be nonnegative.", remedy=remedy))
    return counts


def _labelled(counts: NDArray[np.int64], given: Any) -> Any:
    """A frame as a `Table`, so that it gets its notices. SciPy takes some that `Table` does not."""
    if hasattr(given, "columns") or hasattr(given, "dims"):
        with suppress(TypeError, ValueError):
            table = fw.Table(given)
            if table.shape == counts.shape:
                return table
    return counts


def _resample(counts: Any, statistic: str, method: Any) -> "fw.Result":
    """Permuting the observations and drawing tables with these margins have one distribution."""
    from scipy import stats

    permuting = isinstance(method, stats.PermutationMethod)
    if not (permuting or isinstance(method, stats.MonteCarloMethod)):
        raise ValueError(
            Message(
                Setting("method", method),
                " not recognized.",
                remedy="Pass an instance of scipy.stats.MonteCarloMethod or "
                "scipy.stats.PermutationMethod.",
            )
        )
    if getattr(method, "rvs", None) is not None:
        raise ValueError(
            Message(
                "The `rvs` attribute of ",
                _METHOD,
                " must be unspecified, since the margins say how tables are drawn.",
                remedy="Seed the draws with `rng`.",
            )
        )
    if method.batch is not None:  # Memory does not grow with the draws, so it has no other use.
        _positive_integer("batch", method.batch)
    rng = _permutation_rng(method) if permuting else as_rng(getattr(method, "rng", None))
    endless = permuting and method.n_resamples == inf
    size = inf if endless else _positive_integer("n_resamples", method.n_resamples)

    array = np.asarray(counts)
    total = array.sum(dtype=float)
    is_every = endless or (
        permuting and total <= _LARGEST_FACTORIAL and size >= factorial(int(total))
    )
    with _as_silent_as_scipy(min(array.sum(axis=0).min(), array.sum(axis=1).min())):
        if not is_every:
            return fw.conditional_test(
                counts, statistic=statistic, method="direct", n_samples=size, rng=rng
            )
        table = fw.Table(counts)
        try:
            return fw.conditional_test(table, statistic=statistic, method="exact")
        except ValueError as error:
            raise ValueError(
                Message(
                    Setting("n_resamples", method.n_resamples),
                    " asks for every permutation, and too many tables have these margins.",
                    remedy="Give a smaller number.",
                )
            ) from error


@contextmanager
def _ignoring_ties() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*is no evidence", fw.TableNotice)
        yield


def _as_silent_as_scipy(least_margin: int) -> AbstractContextManager[None]:
    """SciPy says nothing where all tables tie, which takes a margin of 1 or less. Filters are not
    thread safe, so they are left alone otherwise."""
    return _ignoring_ties() if least_margin <= 1 else nullcontext()


def _permutation_rng(method: Any) -> Any:
    """Without `rng`, SciPy permutes by `random_state`, which defaults to NumPy's global state."""
    rng, state = getattr(method, "rng", None), getattr(method, "random_state", None)
    if rng is not None and state is not None:
        raise TypeError(
            Message(_METHOD, " has both `rng` and `random_state`.", remedy="Give only one.")
        )
    if rng is not None:
        return as_rng(rng)
    return as_rng(np.random if state is None else state)


def _positive_integer(name: str, value: Any) -> int:
    if not (0 < value < inf and value == int(value)):
        raise ValueError(Message(Option(name), f" must be a positive integer, not {value!r}."))
    return int(value)
