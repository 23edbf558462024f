"""The short ways for quasi-symmetry, against the general ones and against enumeration."""

import numpy as np
import oracle
import pytest
from grids import quick_for
from scipy.special import xlogy

import fiberwalk as fw
from fiberwalk._data.table import as_table
from fiberwalk._model.fit import large
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._model.fit.ratio import Mirrored, Pair, Refit
from fiberwalk._native.core.ratio import MirroredRatio, Ratio
from fiberwalk._questions.options import laid_on

GO = np.zeros(1, dtype=np.int64)
SYMMETRY = fw.QuasiSymmetry()


def problem(seed):
    """Often on the boundary, with empty lines, zeros, and columns that are shuffled or missing."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(4, 12))
    means = rng.choice([0.1, 0.25, 0.6, 5, 3000]) * np.tri(size) + rng.choice([0.05, 0.3])
    table = rng.poisson(means) + np.diag(rng.poisson(rng.choice([1, 30]), size))
    zeros = (table == 0) & (rng.random(table.shape) < rng.choice([0, 0.3]))
    rows, cols = (rng.permutation(size)[: size - rng.integers(2)] for _ in range(2))
    names, kept = np.array(list("abcdefghijkl")), np.ix_(rows, cols)
    labelled = fw.Table(table[kept], row_labels=names[rows], col_labels=names[cols])
    return as_table(labelled, zeros[kept])


def fiber_of(table, model):
    return Fiber.of(table.counts, laid_on(table, model))


@pytest.mark.parametrize("seeds", [range(15), pytest.param(range(15, 300), marks=pytest.mark.slow)])
def test_the_graph_gives_the_support_and_the_rank(seeds, monkeypatch):
    general = [fiber_of(problem(seed), SYMMETRY) for seed in seeds]
    monkeypatch.setattr(large, "FEWEST_CELLS", 0)
    for seed, expected in zip(seeds, general, strict=True):
        fiber = fiber_of(problem(seed), SYMMETRY)
        assert fiber.dof == expected.dof, seed
        np.testing.assert_allclose(fiber.expected, expected.expected, rtol=1e-10, err_msg=str(seed))


def test_a_sparse_table_needs_no_linear_program(monkeypatch):
    monkeypatch.setattr("scipy.optimize.linprog", None)
    table = 9 * np.eye(60, dtype=int)
    table[np.arange(59), np.arange(1, 60)] = table[39, 0] = 1
    fit = fw.fit(table, SYMMETRY)
    assert fit.dof == 1
    np.testing.assert_allclose(fit.expected_freq.diagonal(1), [0.5] * 39 + [1] * 20)


@pytest.mark.parametrize("seeds", [range(10), pytest.param(range(10, 200), marks=pytest.mark.slow)])
def test_the_ratio_from_occupied_cells_is_newtons(seeds, monkeypatch):
    served = 0
    for seed in seeds:
        table, model = problem(seed), [fw.Independence(), fw.QuasiIndependence()][seed % 2]
        fiber = fiber_of(table, model)
        pair = Pair.of(fiber, laid_on(table, SYMMETRY))
        newton, dof = Ratio(Refit.of(pair), GO), pair.dof()
        with monkeypatch.context() as patch:
            patch.setattr(large, "FEWEST_CELLS", 0)
            layout = Mirrored.of(pair)
            assert pair.dof() == dof, seed
        if layout is not None:
            served += 1
            flat = fiber.table.ravel()
            found = MirroredRatio(layout, GO)(flat)
            assert found == pytest.approx(newton(flat), rel=1e-11, abs=1e-10), seed
    assert served > len(seeds) / 2


def long_cycle(size, count):
    """Each category gives `count` to the next, and the last gives 1 to the first."""
    table = np.diag(np.full(size - 1, count), 1) + np.diag(np.arange(size - 1) % 2, -1)
    table[-1, 0] = 1
    return table + np.eye(size, dtype=int)


@pytest.mark.parametrize("size", [50, 200])
@pytest.mark.parametrize("count", [30, 9000])
def test_the_ratio_of_a_long_cycle_with_one_light_arc(size, count):
    """Conjugate gradients are at their slowest here, and the first steps overshoot.

    To within 1e-60, the fit sends one whole count back round the cycle.
    """
    table = as_table(long_cycle(size, count), None)
    fiber, back = fiber_of(table, fw.Independence()), table.counts.diagonal(-1)
    links = count * np.log(count / (count - 1)) + xlogy(back, back / (back + 1))
    deviance = 2 * (links + np.log((count - 1) / (back + 1))).sum()
    ratio = MirroredRatio(Mirrored.of(Pair.of(fiber, laid_on(table, SYMMETRY))), GO)
    difference = fw.fit(table, fw.Independence()).deviance - deviance
    assert ratio(fiber.table.ravel()) == pytest.approx(difference, rel=1e-12)


def test_a_count_whose_fit_is_too_small_for_a_float_is_refused():
    with pytest.raises(ValueError, match="cannot be fitted accurately"):
        fw.fit(long_cycle(45, 10**9), SYMMETRY)


@pytest.mark.parametrize("seed", quick_for(range(8), [0]))
def test_the_pvalue_agrees_with_enumeration(seed, monkeypatch):
    """Many tables have equal ratios, and their ties must survive the rounding."""
    monkeypatch.setattr(large, "FEWEST_CELLS", 0)
    rng, model = np.random.default_rng(seed), fw.QuasiIndependence()
    table = np.eye(4, dtype=int) + rng.multinomial(9, (1 - np.eye(4)).ravel() / 12).reshape(4, 4)
    result = fw.conditional_test(table, model, against=SYMMETRY, method="exact")
    monkeypatch.undo()
    tables, chances = oracle.fiber(table, model)
    ratios = np.array([fw.fit(t, model).deviance - fw.fit(t, SYMMETRY).deviance for t in tables])
    assert result.pvalue == pytest.approx(chances[ratios > result.statistic - 1e-8].sum(), rel=1e-9)
