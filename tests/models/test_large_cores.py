"""The short ways for large cores, made to serve small ones, against the plain fit."""

import numpy as np
import oracle
import pytest
from grids import quick_for

import fiberwalk as fw
from fiberwalk._data.table import as_table
from fiberwalk._model.fit import core, large
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._model.fit.ratio import Pair, Refit
from fiberwalk._model.fit.scaling import Scaling
from fiberwalk._native.core.ratio import Ratio, ScaledRatio
from fiberwalk._questions.options import laid_on

GO = np.zeros(1, dtype=np.int64)


def problem(seed):
    """A square table, often sparse enough to be on the boundary, and often with zeros."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(5, 10))
    eye, blocks = np.eye(size, dtype=bool), np.arange(size) // 2
    table = rng.poisson(rng.choice([0.05, 0.15, 0.5, 3]), (size, size))
    table += eye * rng.poisson(rng.choice([1, 30, 10**6]), size)
    zeros = (table == 0) & (rng.random(table.shape) < 0.2) if rng.random() < 0.4 else None
    models = [
        fw.QuasiIndependence(),
        fw.CommonDiagonal(),
        fw.CommonDiagonal(),
        fw.CommonBlockDiagonal(blocks),
        fw.Subtables([eye, blocks[:, None] == blocks]),
        fw.Subtables([eye, np.tri(size), rng.random(table.shape) < 0.3]),
        fw.QuasiSymmetry(),
    ]
    return table, models[seed % len(models)], zeros


def fiber_of(table, model, zeros=None):
    checked = as_table(table, zeros)
    return Fiber.of(checked.counts, laid_on(checked, model))


@pytest.mark.parametrize("count", [21, pytest.param(250, marks=pytest.mark.slow)])
def test_the_short_fit_is_the_general_one(count, monkeypatch):
    general = [fiber_of(*problem(seed)) for seed in range(count)]
    maximise, served = core._maximise_linked, []

    def counted(*arguments):
        served.append(maximise(*arguments))
        return served[-1]

    monkeypatch.setattr(large, "FEWEST_CELLS", 0)
    monkeypatch.setattr(core, "_maximise_linked", counted)
    for seed, expected in enumerate(general):
        fiber = fiber_of(*problem(seed))
        assert (fiber.dof, fiber.fit.dof) == (expected.dof, expected.fit.dof), seed
        np.testing.assert_allclose(fiber.expected, expected.expected, rtol=1e-11, err_msg=str(seed))
    assert sum(fitted is not None for fitted in served) > count / 3
    assert count < 100 or any(fitted is not None and not fitted.all() for fitted in served)


@pytest.mark.parametrize("seed", [1, 7, 10])
def test_the_short_fit_is_the_plain_one(seed, monkeypatch):
    monkeypatch.setattr(large, "FEWEST_CELLS", 0)
    table, model, zeros = problem(seed)
    table = np.minimum(table, 40)
    expected, dof = oracle.fit(table, model, zeros)
    fit = fw.fit(table, model, structural_zeros=zeros)
    assert fit.dof == dof
    np.testing.assert_allclose(fit.expected_freq, expected, rtol=1e-8)


def test_a_diagonal_that_can_be_no_fuller_is_fixed_at_once(monkeypatch):
    """No class both makes and receives an error, so only the errors' own lines are free."""
    monkeypatch.setattr("scipy.optimize.linprog", None)
    table = np.diag(np.arange(100, 300))
    table[[0, 1, 2], [10, 11, 12]] = 1
    fit = fw.fit(table, fw.CommonDiagonal())
    assert fit.dof == 4
    np.testing.assert_allclose(fit.expected_freq[:3, 10:13], 1 / 3)


def test_a_tiny_fit_is_not_taken_for_the_boundary(monkeypatch):
    """One class both makes and receives an error, and any other could do so instead."""
    monkeypatch.setattr(core, "free_cells", None)
    table = np.diag(np.arange(300, 600))
    table[np.arange(41), np.arange(40, 81)] = 1
    fit = fw.fit(table, fw.CommonDiagonal())
    assert fit.dof == 299**2 - 1
    assert 0 < fit.expected_freq.min() < 1e-11
    np.testing.assert_allclose(fit.expected_freq.sum(axis=0), table.sum(axis=0), rtol=1e-14)


@pytest.mark.parametrize("mean", quick_for([0.06, 0.4, 20], [0.4]))
@pytest.mark.parametrize("kind", ["diagonal", "blocks", "one sum"])
def test_scaling_finds_newtons_ratio(kind, mean, monkeypatch):
    monkeypatch.setattr(large, "FEWEST_CELLS", 0)
    eye, blocks = np.eye(12, dtype=bool), np.arange(12) // 3
    model, against, zeros = {
        "diagonal": (fw.CommonDiagonal(), fw.QuasiIndependence(), None),
        "blocks": (fw.CommonBlockDiagonal(blocks), fw.BlockDiagonal(blocks), eye),
        "one sum": (fw.Independence(), fw.CommonBlockDiagonal(blocks), eye),
    }[kind]
    table = np.random.default_rng(2).poisson(mean + 9 * eye) * (1 if zeros is None else ~zeros)
    fiber = fiber_of(table, model, zeros)
    pair = Pair.of(fiber, laid_on(as_table(table, zeros), against))
    newton, left = Ratio(Refit.of(pair), GO), []
    scaled = ScaledRatio(Scaling.of(pair), 5000, lambda: left.append(1) or newton, GO)
    tables = fw.sample(table, model, 40, structural_zeros=zeros, rng=1)
    for other in map(fiber.arrangement.apply, tables):
        assert scaled(other.ravel()) == pytest.approx(newton(other.ravel()), abs=1e-10)
    assert mean < 0.1 or not left


def test_a_ratio_on_a_large_core_is_the_difference_of_deviances():
    table = np.random.default_rng(4).poisson(0.15 + 20 * np.eye(60))
    small, larger = fw.CommonDiagonal(), fw.QuasiIndependence()
    result = fw.conditional_test(table, small, against=larger, n_samples=2000, rng=1)
    difference = fw.fit(table, small).deviance - fw.fit(table, larger).deviance
    assert result.statistic == pytest.approx(difference, abs=1e-9)
    assert result.dof == 59
    assert result.moves.startswith("moves of items")
