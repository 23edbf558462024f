"""The entry point of R/screen.R."""

from typing import Any

import numpy as np

import fiberwalk as fw

from .crossing import Fields
from .inputs import as_frame, as_mask, as_model

_ARRAYS = "statistic", "pvalue", "log10_pvalue", "stderr", "proved_bound"


def tables(x: Fields, model: Fields, against: Any, structural_zeros: Any, **options: Any) -> Fields:
    options |= {
        "model": as_model(model),
        "against": as_model(against),
        "structural_zeros": structural_zeros and as_mask(structural_zeros),
    }
    if "each" in x:
        given = [_member(table) for table in x["each"] or ()]
    else:
        given = np.moveaxis(x["stack"], 2, 0)
        # Labels matter only where something is matched by them, and they slow the loop.
        if options["model"] != fw.Independence() or against or structural_zeros:
            given = [_member(x | {"counts": counts}) for counts in given]
    found = fw.screen(given, **options)
    return {name: getattr(found, name) for name in _ARRAYS} | {
        "failed": np.array(list(found.errors), dtype=float) + 1,
        "errors": list(found.errors.values()),
    }


def _member(x: Fields) -> Any:
    labelled = x.get("rows") or x.get("cols")
    return as_frame(x["counts"], x["rows"], x["cols"]) if labelled else x.get("counts")
