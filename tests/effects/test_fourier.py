"""Fourier inversion: its bounds must hold the true weights between them, at any depth."""

import numpy as np
import oracle
import pytest
from scipy.special import logsumexp
from scipy.stats import poisson

import fiberwalk as fw
from fiberwalk._core.law.scores import Units
from fiberwalk._core.law.tilted import Scored
from fiberwalk._core.run.control import Control
from fiberwalk._core.run.pool import Pool
from fiberwalk._engines.exact.fourier.law import FiberChance, FourierLaw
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


def law_of(fiber, scores, pool=None):
    scores = fiber.arrangement.apply(np.asarray(scores, dtype=float))
    scored = Scored(fiber, scores, Units(1.0, 0.0, max(float(np.ptp(scores)), 1)))
    return FourierLaw(scored, pool or Pool(1), Control())


def cheap_problem(rng):
    while True:
        table, model, zeros = oracle.random_problem(int(rng.integers(10**6)), 17)
        fiber, scores = fiber_of(table, model, zeros), whole_scores(rng, table.shape)
        if fiber.dof and (law := law_of(fiber, scores)).cost(0.0, 30) < 5e6:
            return table, model, zeros, scores, law


@pytest.mark.parametrize("seed", range(60))
def test_a_window_bounds_each_weight_and_what_it_lacks(seed):
    rng = np.random.default_rng(seed)
    table, model, zeros, scores, law = cheap_problem(rng)
    tables, chances = oracle.fiber(table, model, zeros)
    values, which = np.unique(((tables - table) * scores).sum(axis=(1, 2)), return_inverse=True)
    true = np.bincount(which, chances)
    scale = law.window(0.0, 30)[0].log_mass()
    for depth in 2, 8, 26:
        tilt = rng.normal() * 2 / max(np.ptp(scores), 1)
        window, log_missing = law.window(tilt, depth)
        assert np.isin(window.values, values).all()
        found = np.zeros(len(values))
        found[values.searchsorted(window.values)] = np.exp(window.logs - scale)
        assert (found <= true * (1 + 1e-11)).all()
        mass = true @ np.exp(tilt * values)
        lacking = mass - found @ np.exp(tilt * values)
        assert lacking <= np.exp(log_missing - scale) + 1e-13 * mass
    assert np.exp(log_missing - scale) < 1e-9 * mass
