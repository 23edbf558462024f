"""The entry points of R/effect.R."""

import re
from typing import Any

import numpy as np

import fiberwalk as fw

from .crossing import Fields
from .inputs import as_frame, as_model, as_table_or_strata

_FIELDS = (
    "statistic estimate ratio ratio_name pvalue pvalue_bound mid_pvalue stderr estimate_stderr "
    "alternative two_sided confidence_level method moves n_samples chains burn_in thin effect_name "
    "scores warnings log10_pvalue proved_bound"
)
_PAIRS = "interval", "ratio_interval", "interval_stderr"


def effect(x: Fields, effect: Fields | None, model: Fields, **options: Any) -> Fields:
    chosen = None
    if effect is not None and "scores" in effect:
        chosen = as_frame(*(effect["scores"][name] for name in ("counts", "rows", "cols")))
    elif effect is not None:
        chosen = as_model(effect["model"]) if "model" in effect else effect["name"]
    return _fields(fw.effect_test(as_table_or_strata(x), chosen, as_model(model), **options))


def trend(x: Fields, row_scores: Any, col_scores: Any, model: Fields, **options: Any) -> Fields:
    scores = _scores(row_scores), _scores(col_scores)
    return _fields(fw.trend_test(as_table_or_strata(x), *scores, as_model(model), **options))


def _scores(given: Any) -> Any:
    if not isinstance(given, dict):
        return given
    values, names = given["values"], given["names"]
    return values if names is None else dict(zip(names, values, strict=True))


def _fields(result: fw.EffectResult) -> Fields:
    fields = {name: getattr(result, name) for name in _FIELDS.split()}
    pairs = {name: np.array(getattr(result, name)) for name in _PAIRS}
    odds = re.search(r"^  odds of +(.*)", repr(result), re.MULTILINE)
    fields |= {"odds_of": odds and odds[1], "notices": result.table.notices}
    return fields | pairs | {"curve": np.column_stack(result.pvalue_curve())}
