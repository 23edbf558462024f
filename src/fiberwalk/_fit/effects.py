"""The subtables' parameters, with standard errors from the information matrix."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fiberwalk._fit.core import fit_core
from fiberwalk._fit.information import Constraints, Information
from fiberwalk._model.design import Design
from fiberwalk._types import Ints, Mask


class Effect(NamedTuple):
    """A subtable's term in the log of the expected counts."""

    estimate: float
    stderr: float


def effects(counts: Ints, design: Design) -> dict[Hashable, Effect]:
    if not design.names:
        return {}
    expected = fit_core(design, design.collapse(counts)).expected
    support = expected > 0
    baseline = _baseline(design)
    estimate, variance = np.full((2, len(baseline)), np.nan)
    if support.any():
        kept = tuple(tuple(q for q in owners if not baseline[q]) for owners in design.subtables)
        constraints = Constraints.of(replace(design, subtables=kept), support)
        plain = Information(constraints)
        last = slice(-len(baseline), None)
        known = np.abs(plain.null_vector()[last]) < 1e-8
        estimate[known] = plain.solve(constraints.matrix @ np.log(expected[support]))[last][known]
        weighted = Information(constraints, expected[support])
        if weighted.firm_rank >= plain.rank:
            variance[known] = weighted.inverse_diagonal()[last][known]
        # An empty subtable's effect is minus infinity, unless empty lines explain it.
        open_cells = np.outer(support.any(axis=1), support.any(axis=0))
        could_fill = design.membership() @ np.bincount(design.level.ravel(), open_cells.ravel()) > 0
        estimate[could_fill & (design.sums(counts) == 0)] = -np.inf
    estimate[baseline] = variance[baseline] = 0
    pairs = zip(design.names, estimate.tolist(), np.sqrt(variance).tolist(), strict=True)
    return {name: Effect(value, error) for name, value, error in pairs}


def _baseline(design: Design) -> Mask:
    """Subtables that partition the table have effects only relative to some of themselves: the
    diagonal cells if the partition is into mirrored pairs, and otherwise the first."""
    baseline = np.zeros(len(design.names), dtype=bool)
    owners = [o for level, o in enumerate(design.subtables) if level != design.zero_level]
    if not owners or any(len(o) != 1 for o in owners):
        return baseline
    owner = np.array([o[0] if o else -1 for o in design.subtables])[design.level]
    if design.shape == owner.shape == owner.shape[::-1]:
        sizes = np.bincount(owner.ravel() + 1)[owner + 1]
        mirrored = (sizes == 2) & (owner == owner.T) & ~np.eye(len(owner), dtype=bool)
        if (mirrored | (sizes == 1) | (owner < 0)).all():
            baseline[owner.diagonal()[owner.diagonal() >= 0]] = True
            return baseline
    baseline[min(owners)[0]] = True
    return baseline
