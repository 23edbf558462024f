"""The moves for general subtables, and the checks that chains reach rare cells."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import oracle
import pytest
from grids import quick_for
from scipy import special, stats

import fiberwalk as fw
from fiberwalk._data.labels import Axes
from fiberwalk._engines.sampled.moves import general, short
from fiberwalk._model import lattice
from fiberwalk._model.fit.fiber import Fiber

LEVEL = 1e-6
HARD = json.loads(Path(__file__).with_name("hard_chains.json").read_text())
BAND = np.array(HARD["band_with_outlier"]["table"])
# R's occupationalStatus (Goodman, 1979).
OCCUPATIONS = [
    [50, 19, 26, 8, 7, 11, 6, 2],
    [16, 40, 34, 18, 11, 20, 8, 3],
    [12, 35, 65, 66, 35, 88, 23, 21],
    [11, 20, 58, 110, 40, 183, 64, 32],
    [2, 8, 12, 23, 25, 46, 28, 12],
    [12, 28, 102, 162, 90, 554, 230, 177],
    [0, 6, 19, 40, 21, 158, 143, 71],
    [0, 3, 14, 32, 15, 126, 91, 106],
]
# Under levels |i - j| no basic move keeps the sums.
SMALL = {
    "outlier": [
        [2, 2, 0, 0, 0],
        [1, 2, 2, 0, 0],
        [0, 1, 3, 1, 0],
        [1, 0, 2, 2, 2],
        [0, 0, 0, 2, 2],
    ],
    "full": [[2, 1, 1, 1], [1, 2, 1, 1], [1, 2, 1, 1], [1, 1, 2, 2]],
}


@pytest.fixture(autouse=True)
def without_4ti2(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))


def distance(table):
    return np.abs(np.subtract.outer(range(len(table)), range(len(table))))


def by_distance(table):
    return fw.Subtables.from_levels(distance(table))


def fiber_of(table, model):
    table = np.array(table)
    return Fiber.of(table, model._design(Axes(table.shape)))


@cache
def law(name):
    return oracle.fiber(SMALL[name], by_distance(SMALL[name]))


def frequencies(name, method):
    table = SMALL[name]
    sampled = fw.sample(table, by_distance(table), 2500, method=method, thin=300, rng=2)
    assert len(law(name)[0]) > 20
    return oracle.frequency_pvalue(sampled, *law(name))


def take_only(monkeypatch, moves_of):
    def parts(fiber, basis):
        return [general._Part.of_list(moves_of(fiber, basis), 1.0)]

    monkeypatch.setattr(general, "_lattice_parts", parts)


def carries(fiber, basis):
    leading = general.leading_cells(basis.echelon, basis.order)
    fitted = fiber.fit.expected.ravel()
    return general.carries(basis.echelon, leading, basis.moves, fitted, basis.weights)


def paired_swaps(fiber, basis):
    return short.paired_swaps(fiber.design, fiber.fit.expected * fiber.fit.free)


@pytest.mark.parametrize("name", quick_for(SMALL, ["outlier"]))
@pytest.mark.parametrize("method", ["metropolis", "collapsed"])
@pytest.mark.parametrize("as_if_large", [False, True])
def test_all_the_moves_together(name, method, as_if_large, monkeypatch):
    if as_if_large:
        monkeypatch.setattr(general, "_MOST_SIEVED", 0)
        monkeypatch.setattr(general, "_MOST_REDUCED", 0)
    assert frequencies(name, method) > LEVEL


@pytest.mark.parametrize(("name", "moves_of"), [("outlier", carries), ("full", paired_swaps)])
def test_each_kind_of_move_alone(name, moves_of, monkeypatch):
    take_only(monkeypatch, moves_of)
    assert frequencies(name, "collapsed") > LEVEL


@pytest.mark.parametrize("moves_of", [carries, paired_swaps])
def test_moves_keep_every_sum(moves_of):
    fiber = fiber_of(BAND, by_distance(BAND))
    moves = moves_of(fiber, general._Basis.of(fiber))
    assert moves.shape[0] > 100
    assert not (moves @ by_distance(BAND).configuration(BAND.shape).T).count_nonzero()


@pytest.mark.parametrize("seed", quick_for(range(5), [0]))
def test_an_outlier_reaches_every_cell_at_its_distance(seed):
    """The chances are from a saddlepoint expansion, which is close at these counts."""
    chances = [110, 165, 30, 40, 37, 24, 44, 62, 119, 54, 46, 83, 74, 114]
    tables = fw.sample(BAND, by_distance(BAND), 400, rng=seed)
    places = tables[:, distance(BAND) == 11].argmax(axis=1)
    expected = 400 * np.divide(chances, sum(chances))
    assert stats.chisquare(np.bincount(places, minlength=14), expected).pvalue > LEVEL
    assert stats.binomtest(int(np.diff(places >= 7).sum()), 399, 0.495).pvalue > LEVEL


def test_an_outlier_that_is_kept_on_one_side_is_noticed(monkeypatch):
    """It moves freely there, and each cell that it misses has a fit below 0.2."""
    above = np.flatnonzero(np.triu(distance(BAND) == 11))

    def one_sided(fiber, basis):
        assert fiber.fit.expected.flat[above].max() < 0.2
        moves = short.stacked(carries(fiber, basis), basis.moves)
        return moves[np.flatnonzero(abs(moves[:, above]).sum(axis=1) == 0)]

    take_only(monkeypatch, one_sided)
    with pytest.warns(fw.MixingWarning, match="7 cells or block sums never changed"):
        fw.sample(BAND, by_distance(BAND), 10, rng=1)


@pytest.mark.slow
def test_an_outlier_that_seldom_changes_sides_is_thinned_for_or_warned_of(monkeypatch, recwarn):
    above = np.flatnonzero(np.triu(distance(BAND) == 11))

    def few_crossings(fiber, basis):
        moves = short.stacked(carries(fiber, basis), *[basis.moves] * 3)
        crosses = moves[:, above].sum(axis=1) != 0
        return moves[np.append(np.flatnonzero(~crosses), np.flatnonzero(crosses)[0])]

    take_only(monkeypatch, few_crossings)
    side = fw.sample(BAND, by_distance(BAND), 200, rng=1).reshape(200, -1)[:, above].sum(axis=1)
    assert (
        recwarn.list or stats.binomtest(np.count_nonzero(np.diff(side)), 199, 0.495).pvalue > LEVEL
    )


def test_sampled_tables_are_nearly_independent_in_every_cell():
    tables = fw.sample(OCCUPATIONS, fw.QuasiIndependence(), 2500, method="collapsed", rng=1)
    cells = stats.zscore(tables[:, distance(OCCUPATIONS) > 0])
    # A correlation of 0.03 is allowed, and the standard error of each estimate is 0.02.
    assert (cells[1:] * cells[:-1]).mean(axis=0).max() < 0.03 + 4.5 * 0.02


@pytest.mark.parametrize("thin", [None, 40_000])
def test_a_failed_pilot_run_is_followed_by_a_short_run(thin, monkeypatch):
    """Unless the caller has chosen its length."""
    monkeypatch.setattr("fiberwalk._core.costs.budgets.PILOT_ROUND", 1e7)
    monkeypatch.setattr("fiberwalk._core.costs.budgets.SAMPLING", 1e5)
    monkeypatch.setattr("fiberwalk._core.costs.budgets.FAILED_BURN_IN", 1e5)
    table, options = np.full((3, 3), 10**8), {"method": "metropolis", "n_samples": 100, "rng": 1}
    with pytest.warns(fw.MixingWarning, match="were still alike"):
        result = fw.conditional_test(table, thin=thin, **options)
    assert result.thin == thin if thin else result.thin < 20
    assert (result.burn_in < 10_000) == (thin is None)


@pytest.mark.parametrize("method", ["auto", "exact", "direct", "collapsed", "metropolis"])
def test_overlapping_masks_with_two_tables(method):
    case = HARD["overlapping_masks"]
    size = None if method in ("auto", "exact") else 2000
    model = fw.Subtables(case["masks"])
    result = fw.conditional_test(case["table"], model, method=method, n_samples=size, rng=1)
    assert result.statistic == pytest.approx(case["expect"]["statistic"])
    assert result.pvalue == pytest.approx(case["expect"]["pvalue"], abs=1e-9 + 4.5 * result.stderr)


@pytest.mark.parametrize("count", [20, 23])
def test_two_tables_planted_among_many_random_masks(count):
    """So many masks leave almost no chance of a third table."""
    rng = np.random.default_rng(count)
    pair = stats.random_table([12] * 6, [12] * 6).rvs(2, random_state=rng).astype(int)
    masks = rng.random((2000, 6, 6)) < 0.4
    masks = masks[(masks * (pair[0] - pair[1])).sum(axis=(1, 2)) == 0][:count]
    weights = 1 / special.factorial(pair).prod(axis=(1, 2))
    result = fw.conditional_test(pair[weights.argmin()], fw.Subtables(masks), statistic="fisher")
    assert result.method == "exact"
    assert result.pvalue == pytest.approx(weights.min() / weights.sum())


def test_bases_of_many_masks_span_the_same_lattice():
    rng = np.random.default_rng(3)
    model = fw.Subtables(rng.random((16, 6, 6)) < 0.4)
    design, cells = fiber_of(np.full((6, 6), 5), model).design, np.arange(36)
    allowance = lattice.Allowance()
    assert lattice.echelon_basis(design, cells, allowance) is None
    exact = lattice.exact_echelon_basis(design, cells, 2**40)
    small = lattice.small_basis(design, cells, allowance)
    small = lattice.reduced_basis(small, np.ones(36), allowance).toarray()
    assert exact.shape == small.shape == (25 - 16, 36)
    assert not (model.configuration((6, 6)) @ np.vstack([exact, small]).T).any()
    assert np.abs(small).max() < 100
    # Each basis is made of whole multiples of the other.
    times = np.rint(np.linalg.lstsq(small.T, exact.T, rcond=None)[0].T).astype(np.int64)
    assert np.array_equal(times @ small, exact)
    for move in exact.astype(object):
        first = np.flatnonzero(move)[0]
        small = small - np.outer(small[:, first] // move[first], move)
    assert not small.any()


@pytest.mark.slow
@pytest.mark.parametrize("masks", [0, 12])
def test_a_full_table_with_no_basic_move_mixes(masks):
    rng = np.random.default_rng(7)
    table = rng.poisson(30, (10, 10) if masks else (23, 23))
    model = fw.Subtables(rng.random((masks, 10, 10)) < 0.4) if masks else by_distance(table)
    result = fw.conditional_test(table, model, method="collapsed", rng=1)
    error = np.sqrt(2 * result.dof / result.ess)
    assert abs(result.null_distribution.mean() - result.dof) < 4.5 * error + 0.005 * result.dof
