"""Fourier inversion: its bounds must hold the true weights between them, at any depth."""

import numpy as np
import oracle
import pytest
from scipy.special import logsumexp
from scipy.stats import poisson

import fiberwalk as fw
from fiberwalk._core.law.scores import in_units
from fiberwalk._core.law.sums import FixedEffectError, sums_of
from fiberwalk._core.plan import Budget
from fiberwalk._core.run.control import Control
from fiberwalk._core.run.pool import Pool
from fiberwalk._engines.exact.fourier.law import FiberChance, FourierPlan
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._questions.options import laid_on


def fiber_of(table, model, zeros=None):
    checked = fw.Table(table, structural_zeros=zeros)
    return Fiber.of(checked.counts, laid_on(checked, model))


@pytest.mark.parametrize("depth", [3, 25])
@pytest.mark.parametrize("seed", range(30))
def test_the_chance_of_a_fiber_is_bounded_from_below_and_closely(seed, depth):
    table, model, zeros = oracle.random_problem(seed, 17)
    fiber = fiber_of(table, model, zeros)
    tables, _ = oracle.fiber(table, model, zeros)
    means = fiber.arrangement.undo(fiber.expected)
    true = logsumexp(poisson.logpmf(tables, means).sum(axis=(1, 2)))
    found = FiberChance(fiber, depth).log_lower_bound(Pool(1), Control())
    assert -1e-13 < true - found < 4 * np.exp(-depth)


def whole_scores(rng, shape):
    """Among them are some with gaps, and some with a common factor."""
    kind = rng.integers(5)
    if kind == 0:
        return np.outer(rng.choice(40, shape[0]), rng.choice(9, shape[1]))
    return [rng.random(shape) < 0.4, rng.integers(-3, 4, shape), 6 * np.eye(*shape)][kind % 3] * 1


def plan_of(table, scores, model, zeros=None):
    """None if the sum cannot vary. Otherwise the plan, and the score that is 1 in its law."""
    checked = fw.Table(table, structural_zeros=zeros)
    design = laid_on(checked, model)
    allowed = design.expand(design.allowed)
    units = in_units(np.asarray(scores, dtype=float), allowed, int(checked.counts.sum()))
    try:
        (total,) = sums_of(checked.counts[None], [design], units)
    except (FixedEffectError, ValueError):
        return None
    return FourierPlan(total, Budget(np.inf), Pool(1), Control()), units.units.size


def cheap_problem(rng):
    while True:
        table, model, zeros = oracle.random_problem(int(rng.integers(10**6)), 17)
        scores = whole_scores(rng, table.shape)
        found = plan_of(table, scores, model, zeros)
        if found and found[0].cost < 1e7:
            return table, model, zeros, scores, *found


@pytest.mark.parametrize("seed", range(60))
def test_a_window_bounds_each_weight_and_what_it_lacks(seed):
    rng = np.random.default_rng(seed)
    table, model, zeros, scores, plan, unit = cheap_problem(rng)
    tables, chances = oracle.fiber(table, model, zeros)
    values, which = np.unique(
        np.rint(((tables - table) * scores).sum(axis=(1, 2)) / unit), return_inverse=True
    )
    true = np.bincount(which, chances)
    scale = plan.window(0.0, 30).log_mass()
    assert plan.log_total() == pytest.approx(scale, abs=1e-10)
    for depth in 2, 8, 26:
        tilt = rng.normal() * 2 / np.ptp(scores) * unit
        window = plan.window(tilt, depth)
        assert np.isin(window.values, values).all()
        found = np.zeros(len(values))
        found[values.searchsorted(window.values)] = np.exp(window.logs - scale)
        assert (found <= true * (1 + 1e-11)).all()
        mass = true @ np.exp(tilt * values)
        lacking = mass - found @ np.exp(tilt * values)
        assert lacking <= np.exp(window.log_missing - scale) + 1e-12 * mass
        each = (true - found) * np.exp(tilt * values)
        assert each.max() <= np.exp(window.log_missing_each - scale) + 1e-12 * mass
    assert np.exp(window.log_missing - scale) < 1e-9 * mass
