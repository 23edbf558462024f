"""The subtables' parameters, with standard errors from the information matrix.

An effect has a finite estimate when the cells with a positive fit determine it. Otherwise it is
infinite, or this table leaves it open, or no table could determine it: it is not identified.
Some contrasts of the open effects may be determined all the same.
"""

from collections.abc import Hashable
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from math import lcm, sqrt
from typing import NamedTuple

import numpy as np

from fiberwalk._model.design import Design
from fiberwalk._model.family import mirror
from fiberwalk._model.fit.core import fit_core
from fiberwalk._model.fit.infinite import infinite_signs
from fiberwalk._model.fit.information import Constraints, Information
from fiberwalk._types import Floats, Ints, Labels, Mask

# Contrasts are sought among at most this many effects, a round limit on time.
_MOST_IN_CONTRASTS = 500


class Effect(NamedTuple):
    """A subtable's term in the log of the expected counts."""

    estimate: float
    stderr: float


class Contrast(NamedTuple):
    """A sum of multiples of effects that is determined, though the effects are not."""

    weights: dict[Hashable, int]
    estimate: float
    stderr: float


class Effects:
    """What a table says of the effects of a design."""

    def __init__(self, counts: Ints, design: Design) -> None:
        self._design, self._counts = design, counts

    @cached_property
    def _expected(self) -> Floats:
        return fit_core(self._design, self._design.collapse(self._counts)).expected

    @cached_property
    def _baseline(self) -> Mask:
        return baseline_subtables(self._design)

    @cached_property
    def _measured(self) -> Design:
        """The design in which the baseline's subtables keep their names and have no cells."""
        weights = self._design.weights
        return replace(self._design, weights=weights.where(~self._baseline[weights.rows]))

    @cached_property
    def estimates(self) -> dict[Hashable, Effect]:
        names = self._design.names
        if not names:
            return {}
        expected, baseline = self._expected, self._baseline
        support = expected > 0
        estimate, variance = np.full((2, len(names)), np.nan)
        if support.any():
            constraints = Constraints.of(self._measured, support)
            plain = Information(constraints)
            last = slice(-len(names), None)
            known = plain.determined()[last]
            theta = plain.solve(constraints.matrix @ np.log(expected[support]))
            estimate[known] = theta[last][known]
            weighted = Information(constraints, expected[support])
            if weighted.firm_rank >= plain.rank:
                variance[known] = weighted.inverse_diagonal()[last][known]
            self._mark_infinite(estimate, support)
        estimate[baseline] = variance[baseline] = 0
        pairs = zip(names, estimate.tolist(), np.sqrt(variance).tolist(), strict=True)
        return {name: Effect(value, error) for name, value, error in pairs}

    def _mark_infinite(self, estimate: Floats, support: Mask) -> None:
        design = self._design
        # An empty subtable's effect is minus infinity, unless empty lines explain it.
        open_cells = np.outer(support.any(axis=1), support.any(axis=0))
        could_fill = design.weights @ np.bincount(design.level.ravel(), open_cells.ravel()) > 0
        empty = (design.sums(self._counts) == 0) & design.weights.is_zero_one & ~self._baseline
        estimate[could_fill & empty] = -np.inf
        doubtful = np.flatnonzero(np.isnan(estimate) & ~empty & ~self._baseline)
        # Cells that an empty sum holds at 0 cannot help to change another sum.
        held = (empty @ design.weights > 0)[design.level]
        vacant = open_cells & design.allowed & ~support & ~held
        if len(doubtful) and vacant.any():
            doubtful = doubtful[self._identified[doubtful]]
            signs = infinite_signs(self._measured, support, vacant, doubtful)
            estimate[doubtful[signs != 0]] = signs[signs != 0] * np.inf

    @cached_property
    def _identified(self) -> Mask:
        """The effects that a table without empty cells would determine."""
        design = self._measured
        plain = Information(Constraints.of(design, design.allowed))
        return plain.determined()[-len(design.names) :]

    @cached_property
    def _open(self) -> Mask:
        found = self.estimates
        return np.array([np.isnan(found[name].estimate) for name in self._design.names], dtype=bool)

    @cached_property
    def unidentified(self) -> Labels:
        if not self._open.any() or not self._design.allowed.any():
            return ()
        return tuple(self._design.names[q] for q in np.flatnonzero(self._open & ~self._identified))

    @cached_property
    def contrasts(self) -> tuple[Contrast, ...]:
        # Contrasts are found as simple fractions, which those of scores need not be.
        if not self._open.any() or not self._design.is_zero_one:
            return ()
        design, expected = self._design, self._expected
        support = expected > 0
        among = np.flatnonzero((self._open | self._baseline) & (design.sums(self._counts) > 0))
        if not 1 < len(among) <= _MOST_IN_CONTRASTS:
            return ()
        constraints = Constraints.of(design, support)
        plain, weighted = Information(constraints), Information(constraints, expected[support])
        theta = plain.solve(constraints.matrix @ np.log(expected[support]))
        places = sum(support.shape) + among
        contrasts = []
        for weights in _dependencies(_null_space(plain, places)):
            if not self._open[among[list(weights)]].any():
                continue
            vector = np.zeros(len(theta))
            vector[places[list(weights)]] = list(weights.values())
            firm = weighted.firm_rank >= plain.rank
            stderr = sqrt(vector @ weighted.solve(vector)) if firm else np.nan
            named = {design.names[among[k]]: weight for k, weight in weights.items()}
            contrasts.append(Contrast(named, float(vector @ theta), stderr))
        return tuple(contrasts)


def _null_space(plain: Information, places: Ints) -> Floats:
    """Orthonormal columns that span the changes of these parameters that change no fitted cell."""
    vectors: list[Floats] = []
    while True:
        more = range(len(vectors), 2 * len(vectors) + 4)
        vectors += [plain.null_vector(seed)[places] for seed in more]
        basis, sizes, _ = np.linalg.svd(np.transpose(vectors), full_matrices=False)
        rank = int((sizes > 1e-6).sum())  # True sizes are near 1, and others only rounding.
        if rank < len(vectors) - 1:
            return basis[:, :rank]


def _dependencies(rows: Floats) -> list[dict[int, int]]:
    """Whole weights that make rows cancel: each row against the nearest ones before it.

    Taking the nearest gives differences of neighbours, or second differences, where those serve.
    The rows have length 1 at most, so a remainder below 1e-6 is rounding. Weights are sought as
    fractions with denominators up to a round 10,000, and kept only if they do cancel.
    """
    found, basis = [], list[int]()
    for k, row in enumerate(rows):
        shares = np.linalg.lstsq(rows[basis].T, row, rcond=None)[0] if basis else np.zeros(0)
        if np.abs(shares @ rows[basis] - row).max(initial=0) < 1e-6:
            ratios = [Fraction(share).limit_denominator(10_000) for share in shares.tolist()]
            scale = lcm(*(ratio.denominator for ratio in ratios))
            weights = {j: -int(r * scale) for j, r in zip(basis, ratios, strict=True) if r}
            if not weights:
                continue
            basis.remove(min(weights))
            weights[k] = scale
            if np.abs(list(weights.values()) @ rows[list(weights)]).max() < 1e-6:
                found.append(weights)
        basis.append(k)
    return found


def baseline_subtables(design: Design) -> Mask:
    """Subtables that partition the table have effects only relative to some of themselves: the
    diagonal cells if the partition is into mirrored pairs, and otherwise the first."""
    baseline = np.zeros(len(design.names), dtype=bool)
    subtables = design.weights.rows
    allowed_levels = design.n_levels - (design.zero_level >= 0)
    if not design.is_disjoint() or not 0 < len(subtables) == allowed_levels:
        return baseline
    pairs = mirror(design)
    if pairs is None:
        baseline[subtables.min()] = True
    else:
        baseline[design.weights.columns(design.cell_levels()[pairs.rows, pairs.cols]).rows] = True
    return baseline
