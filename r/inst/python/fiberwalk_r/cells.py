"""The entry point of R/cells.R."""

from typing import Any

import numpy as np

import fiberwalk as fw

from .crossing import Fields
from .inputs import as_model, as_table
from .wording import in_r_words

_FIELDS = (
    "residuals pvalues adjusted_pvalues stderr adjusted_stderr pvalue_bound expected_freq method "
    "n_samples ess log10_pvalues log10_adjusted_pvalues"
)


def tests(x: Fields, model: Fields, **options: Any) -> Fields:
    result = fw.cell_tests(as_table(x), as_model(model), **options)
    fields = {name: getattr(result, name) for name in _FIELDS.split()}
    for name in "pvalue_kinds", "adjusted_pvalue_kinds":
        # An array of text does not cross, so each kind's place in a list does.
        kinds = getattr(result, name)
        words = sorted(set(kinds.ravel()) - {None})
        places = np.full(kinds.shape, np.nan)
        for place, word in enumerate(words, 1):
            places[kinds == word] = place
        fields[name] = {"words": words, "places": places}
    return fields | {"warnings": [in_r_words(text) for text in result.warnings]}
