"""The Python half of the R package. R/bridge.R is the other.

Only floats, strings, Booleans, None, lists, dicts and bytearrays cross, since every reticulate
converts those alike. Arrays do not, because reticulate 1.28 cannot read NumPy 2's: they go as bytes
in column-major order. Integers do not, because reticulate corrupts those from 2**31.
"""

import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

import fiberwalk as fw

Fields = dict[str, Any]

_RESULT_FIELDS = (
    "statistic statistic_name dof pvalue pvalue_bound stderr mid_pvalue asymptotic_pvalue method "
    "moves n_samples chains burn_in thin ess rhat acceptance_rate warnings expected_freq "
    "null_distribution"
)
_R_WORDS = {
    "`table`": "`x`",
    "None": "NA",
    "True": "TRUE",
    "False": "FALSE",
    "ChangePoint": "change_point()",
    "BlockDiagonal": "block_diagonal()",
    "QuasiIndependence": "quasi_independence()",
    "QuasiSymmetry": "quasi_symmetry()",
    "CommonDiagonal": "common_diagonal()",
    "Subtables": "subtables()",
    " (counting from 1)": "",
    "scipy.stats.chi2_contingency": "chisq.test()",
}
# Quoted text is the user's labels, and is matched only to be left alone.
_PYTHON_WORDS = re.compile("|".join(['"[^"]*"', *map(re.escape, _R_WORDS)]))

# At Ctrl-C, reticulate 1.28 runs R code from Python's signal handler, to ask whether R has seen the
# signal. R can act on it right there and jump out through Python's frames, which crashes the
# session. So where that hook exists, R suspends its interrupts and Python answers for it.
_SIGNALS: Any = sys.modules.get("rpytools.signals")
ASKS_R_AT_INTERRUPT = hasattr(_SIGNALS, "_callback")


@contextmanager
def _taking_interrupts() -> Iterator[None]:
    if not ASKS_R_AT_INTERRUPT:
        yield
        return
    ask_r = _SIGNALS._callback
    try:
        _SIGNALS._callback = lambda reset: True
        yield
    finally:
        _SIGNALS._callback = ask_r


class _CallbackError(Exception):
    """The user's R function failed. R has kept the condition, and signals it again."""


def call(name: str, arguments: Fields) -> Fields:
    """Run an entry point. Errors and warnings come back as text, for R to signal."""
    reply: Fields = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fw.MixingWarning)
        try:
            with _taking_interrupts():
                reply["value"] = _to_r(_ENTRY_POINTS[name](**_from_r(arguments)))
        except KeyboardInterrupt:
            reply["interrupted"] = True
        except Exception as error:
            reply["error"] = _in_r_words(str(error) or type(error).__name__)
    reply["warnings"] = [
        {"message": _in_r_words(str(w.message)), "mixing": w.category is fw.MixingWarning}
        for w in caught
    ]
    return reply


def _in_r_words(message: str) -> str:
    return _PYTHON_WORDS.sub(lambda match: _R_WORDS.get(match[0], match[0]), message)


def _from_r(value: Any) -> Any:
    if isinstance(value, list):
        return [_from_r(item) for item in value]
    if not isinstance(value, dict):
        return value
    if ".bytes" in value:
        return np.frombuffer(value[".bytes"]).reshape([int(n) for n in value[".dim"]], order="F")
    return {name: _from_r(item) for name, item in value.items()}


def _to_r(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        small = value.dtype.kind == "i" and max(value.max(initial=0), -value.min(initial=0)) < 2**31
        dtype = np.dtype(np.int32 if small else np.float64)
        buffer = bytearray(value.size * dtype.itemsize)
        np.frombuffer(buffer, dtype).reshape(value.shape, order="F")[...] = value
        kind = "integer" if small else "double"
        return {".bytes": buffer, ".dim": _to_r(value.shape), ".type": kind}
    if isinstance(value, dict):
        return {name: _to_r(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_to_r(item) for item in value]
    return value if value is None or isinstance(value, str) else float(value)


def _table(x: Fields) -> fw.Table:
    return fw.Table(x["counts"], x["rows"], x["cols"], structural_zeros=x["zeros"])


def _labels(given: Fields | None) -> Any:
    if given is None:
        return None
    labels, names = given["labels"], given["names"]
    return labels if names is None else dict(zip(names, labels, strict=True))


def _model(given: Fields | None) -> Any:
    if given is None:
        return None
    kind = given.pop("kind")
    if kind == "subtables_from_levels":
        return fw.Subtables.from_levels(given["levels"])
    if kind.endswith("block_diagonal"):
        given = {name: _labels(value) for name, value in given.items()}
    return getattr(fw, kind.title().replace("_", ""))(**given)


def _statistic(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def custom(tables: Any) -> Any:
        values = function(_to_r(np.moveaxis(tables, 0, -1).astype(float)))
        if values is None:
            raise _CallbackError
        return np.frombuffer(values)

    return custom


def _fields(result: fw.Result) -> Fields:
    fields = {name: getattr(result, name) for name in _RESULT_FIELDS.split()}
    return fields | {
        "confidence_interval": np.array(result.confidence_interval()),
        "trace_lengths": np.array([len(trace) for trace in result.traces]),
    }


def _test(x: Fields, model: Fields, against: Any, statistic: Any, **options: Any) -> Fields:
    if callable(statistic):  # R may only be called from its own thread.
        statistic, options["workers"] = _statistic(statistic), 1
    return _fields(
        fw.conditional_test(
            _table(x), _model(model), against=_model(against), statistic=statistic, **options
        )
    )


def _scan(x: Fields, **options: Any) -> Fields:
    result = fw.scan_change_point(_table(x), **options)
    return _fields(result) | {"corner": np.array(result.corner), "surface": result.surface}


def _fit(x: Fields, model: Fields) -> Fields:
    fit = fw.fit(_table(x), _model(model))
    names = "expected_freq", "dof", "pearson", "deviance"
    return {name: getattr(fit, name) for name in names} | {
        "effects": np.array(list(fit.effects.values()), dtype=float).reshape(-1, 2),
        "effect_names": [
            ", ".join(map(str, name)) if isinstance(name, tuple) else str(name)
            for name in fit.effects
        ],
    }


def _sample(x: Fields, model: Fields, **options: Any) -> Any:
    return np.moveaxis(fw.sample(_table(x), _model(model), **options), 0, -1)


def _metropolis(**arguments: Any) -> Fields:
    walk = fw.metropolis(**arguments)
    return {"steps": walk.steps, "accept_prob": walk.accept_prob}


def _basis(x: Fields, model: Fields) -> Any:
    return fw.markov_basis(_model(model), _table(x)).to_array().T


def _regions(x: Fields, model: Fields) -> Any:
    """A number for each cell, shared by the cells that lie in the same subtables."""
    table = _table(x)
    subtables = _model(model).configuration(table).tocsr()[sum(table.shape) :]
    weights = np.random.default_rng(0).integers(2**40, size=subtables.shape[0])
    return np.unique(subtables.T @ weights, return_inverse=True)[1].reshape(table.shape)


def _dataset(name: str) -> Fields:
    table = getattr(fw.datasets, name)()
    return {"counts": table.counts, "rows": table.row_labels, "cols": table.col_labels}


_ENTRY_POINTS: dict[str, Callable[..., Any]] = {
    "test": _test,
    "scan": _scan,
    "fit": _fit,
    "sample": _sample,
    "metropolis": _metropolis,
    "basis": _basis,
    "regions": _regions,
    "dataset": _dataset,
}
