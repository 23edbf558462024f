"""The entry points of R/conditional.R."""

from typing import Any

import numpy as np

import fiberwalk as fw

from .crossing import Fields
from .inputs import as_model, as_statistic, as_table, as_table_or_strata

_RESULT_FIELDS = (
    "statistic statistic_name dof pvalue pvalue_bound stderr mid_pvalue asymptotic_pvalue method "
    "moves n_samples chains burn_in thin ess rhat acceptance_rate warnings expected_freq "
    "tail_curve advice log10_pvalue proved_bound"
)
_NULL_FIELDS = "null_distribution", "trace_lengths"


def test(statistic: Any, **arguments: Any) -> Fields:
    if callable(statistic):  # R does not keep the function, so the null distribution cannot wait.
        result = _test(statistic=as_statistic(statistic), **arguments | {"workers": 1})
        return _fields(result) | _null(result)
    return _fields(_test(statistic=statistic, **arguments))


def scan(x: Fields, **options: Any) -> Fields:
    result = fw.scan_change_point(as_table(x), **options)
    return _fields(result) | {"corner": np.array(result.corner), "surface": result.surface}


def late_null(x: Fields, is_scan: bool, method: str, **question: Any) -> Fields:
    """Runs a test that sampled nothing again, for its null distribution."""
    options: Fields = {"method": "auto" if method == "bound" else "exact", "rng": 0}
    if is_scan:
        return _null(fw.scan_change_point(as_table(x), **options))
    return _null(_test(x, **question, **options))


def _test(x: Fields, model: Fields, against: Any, **options: Any) -> fw.Result:
    table = as_table_or_strata(x)
    return fw.conditional_test(table, as_model(model), against=as_model(against), **options)


def _fields(result: fw.Result) -> Fields:
    fields = {name: getattr(result, name) for name in _RESULT_FIELDS.split()}
    if isinstance(result.table, fw.Strata):
        fields["expected_freq"] = np.moveaxis(result.expected_freq, 0, -1)
    fields |= _null(result) if result.n_samples else dict.fromkeys(_NULL_FIELDS)
    interval = np.array(result.confidence_interval())
    return fields | {"confidence_interval": interval, "notices": result.table.notices}


def _null(result: fw.Result) -> Fields:
    lengths = np.array([len(trace) for trace in result.traces])
    return dict(zip(_NULL_FIELDS, (result.null_distribution, lengths), strict=True))
