"""Whether reported standard errors are the real ones, on cases whose exact p-value is known."""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import fiberwalk as fw

NAMES = "royal_birthdays", "change_point_sparse", "common_blocks_sparse", "gear_teeth"
METHODS = "direct", "collapsed", "metropolis"
SAMPLES = 2000


def _model(kind: str, **options: Any) -> fw.Model:
    return getattr(fw, kind.title().replace("_", ""))(**options)


def standard_scores(name: str, method: str, seeds: list[Any]) -> tuple[np.ndarray, int]:
    """(p - exact p) / stderr for each seed, and how many of the runs warned."""
    cases = json.loads((Path(__file__).parents[1] / "tests" / "cases.json").read_text())
    case = next(case for case in cases if case["name"] == name)
    cells = np.array(case["table"], dtype=float)
    with warnings.catch_warnings(action="ignore", category=fw.MixingWarning):
        results = [
            fw.conditional_test(
                np.nan_to_num(cells),
                _model(**case["model"]),
                against=_model(**case["against"]) if "against" in case else None,
                statistic=case.get("statistic"),
                structural_zeros=np.isnan(cells) if np.isnan(cells).any() else None,
                method=method,
                n_samples=SAMPLES,
                workers=1,
                rng=seed,
            )
            for seed in seeds
        ]
    scores = [(result.pvalue - case["expect"]["pvalue"]) / result.stderr for result in results]
    return np.array(scores), sum(bool(result.warnings) for result in results)
