"""The search on a reduced basis, against a plain enumeration and the other exact engines."""

import numpy as np
import oracle
import pytest
from scipy import special, stats

import fiberwalk as fw
from fiberwalk._core.run.control import Control
from fiberwalk._data.table import as_table
from fiberwalk._engines.exact import search
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._questions.options import laid_on


def problem(seed, shape, masks, mean):
    rng = np.random.default_rng(seed)
    return rng.poisson(mean, shape), fw.Subtables(rng.random((masks, *shape)) < 0.4)


def found(table, model, zeros=None):
    checked = as_table(table, zeros)
    fiber = Fiber.of(checked.counts, laid_on(checked, model))
    if not fiber.dof:
        return table[None]
    tables = search.searched(fiber, 0, Control()).tables
    return fiber.arrangement.undo(tables.reshape(-1, *fiber.table.shape))


def planted(size, masks):
    """Two tables with the same sums. So many masks leave almost no chance of a third."""
    rng = np.random.default_rng(masks)
    pair = stats.random_table([2 * size] * size, [2 * size] * size).rvs(2, random_state=rng)
    chosen = rng.random((4000, size, size)) < 0.4
    chosen = chosen[(chosen * (pair[0] - pair[1])).sum(axis=(1, 2)) == 0][:masks]
    return pair.astype(int), fw.Subtables(chosen)


def test_it_finds_the_tables_that_a_plain_enumeration_does(monkeypatch):
    monkeypatch.setattr(search, "_FEWEST_SUBTABLES", 3)
    sizes = []
    for seed in range(12):
        table, model = problem(seed, (4, 4), 3 + seed % 3, 1.3)
        zeros = np.eye(4, k=3, dtype=bool) & (seed % 2 == 1)
        tables = oracle.fiber(table * ~zeros, model, zeros)[0]
        assert sorted(found(table * ~zeros, model, zeros).tolist()) == sorted(
            np.array(tables).tolist()
        )
        sizes.append(len(tables))
    assert sum(sizes) > 5 * len(sizes)


@pytest.mark.parametrize("statistic", ["pearson", lambda x: x[:, 0, 0] * x[:, 1, 2]])
@pytest.mark.parametrize(("shape", "masks", "mean"), [((4, 5), 6, 2), ((4, 4), 8, 2000)])
def test_its_pvalues_are_those_of_the_other_engines(shape, masks, mean, statistic, monkeypatch):
    table, model = problem(1, shape, masks, mean)
    assert len(found(table, model)) > 20
    searched = fw.conditional_test(table, model, statistic=statistic, method="exact")
    monkeypatch.setattr(search, "_MOST_DIMENSIONS", 0)
    walked = fw.conditional_test(table, model, statistic=statistic, method="exact")
    assert searched.pvalue == pytest.approx(walked.pvalue, rel=1e-10)


def test_two_tables_among_sixty_masks_are_summed_and_drawn():
    pair, model = planted(10, 60)
    weights = 1 / special.factorial(pair).prod(axis=(1, 2))
    weights /= weights.sum()
    rarer = pair[weights.argmin()]
    result = fw.conditional_test(rarer, model, statistic="fisher")
    assert result.method == "exact"
    assert result.pvalue == pytest.approx(weights.min())
    assert oracle.frequency_pvalue(fw.sample(rarer, model, 2000, rng=1), pair, weights) > 1e-6


@pytest.mark.parametrize("method", ["auto", "exact", "direct", "collapsed", "metropolis"])
def test_a_lone_table_is_known_for_one(method):
    result = fw.conditional_test(*problem(10, (10, 10), 60, 2), method=method, rng=1)
    assert (result.dof, result.pvalue, len(result.warnings)) == (21, 1, 0)


def test_a_large_fiber_is_refused_before_it_is_searched(monkeypatch):
    table, model = problem(0, (6, 6), 16, 30)
    monkeypatch.delattr(search._Search, "tables")
    assert search.searched(Fiber.of(table, laid_on(as_table(table), model)), 0, Control()) is None


def test_ratios_and_cell_tests_read_its_tables(monkeypatch):
    masks = np.random.default_rng(2).random((7, 4, 5)) < 0.4
    table, model = np.random.default_rng(3).poisson(2, (4, 5)), fw.Subtables(masks[:6])

    def pvalues():
        ratio = fw.conditional_test(table, model, against=fw.Subtables(masks), method="exact")
        return [ratio.pvalue, *fw.cell_tests(table, model, method="exact").pvalues.ravel()]

    assert len(found(table, model)) > 10
    searched = pvalues()
    monkeypatch.setattr(search, "_MOST_DIMENSIONS", 0)
    np.testing.assert_allclose(searched, pvalues(), rtol=1e-9)


def test_an_effect_is_summed_over_its_tables():
    pair, model = planted(10, 60)
    weights = 1 / special.factorial(pair).prod(axis=(1, 2))
    result = fw.effect_test(pair[0], pair[0] > pair[1], model, alternative="greater")
    assert result.pvalue == pytest.approx(weights[0] / weights.sum())
    assert result.method == "exact"
