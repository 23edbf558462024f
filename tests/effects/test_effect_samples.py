"""Sampled effects, against summed ones, and the tilted chains against enumeration."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import oracle
import pytest
from scipy import optimize, stats

import fiberwalk as fw
from fiberwalk._core.job import Job
from fiberwalk._core.law.scores import Scores, Units
from fiberwalk._core.law.sums import SumOfScores
from fiberwalk._core.run.control import Control
from fiberwalk._engines.planner import choose_sampler
from fiberwalk._engines.sampled.chain import ChainState
from fiberwalk._engines.sampled.sum_draws import ChainDraws, Draws
from fiberwalk._native.core.scorers import Keeper
from fiberwalk._questions.options import checked_options, laid_on

AGREEMENT = np.array([[9, 3, 2], [4, 8, 3], [2, 4, 7]])


def assert_within_errors(sampled, summed):
    figures = [(r.pvalue, r.estimate, *r.interval) for r in (sampled, summed)]
    errors = sampled.stderr, sampled.estimate_stderr, *sampled.interval_stderr
    for found, exact, error in zip(*figures, errors, strict=True):
        assert found == exact or abs(found - exact) < 5 * error


@pytest.mark.slow
@pytest.mark.parametrize("method", ["collapsed", "metropolis"])
@pytest.mark.parametrize(
    ("table", "model"),
    [
        ([[2, 1, 0], [1, 1, 2], [0, 2, 1]], fw.Independence()),
        ([[1, 2, 0, 1], [1, 0, 2, 0], [0, 1, 1, 1], [1, 0, 1, 2]], fw.CommonDiagonal()),
        ([[60, 45], [50, 70]], fw.Independence()),
        # Uneven margins, and counts beyond the list of log factorials.
        ([[9, 1, 14], [3, 2, 40]], fw.Independence()),
        ([[5, 500], [500, 40_000]], fw.Independence()),
    ],
)
def test_tilted_chains_follow_the_tilted_law(table, model, method):
    table, tilt = fw.Table(table), 0.6
    scores = np.triu(np.ones(table.shape), 1) * np.arange(table.shape[1])
    total = SumOfScores(table.counts[None], laid_on(table, model), Scores(scores, Units(1, 0, 3)))
    fiber, options = total.fiber, checked_options(method=method, rng=1)
    sampler = choose_sampler(Job(fiber, total, options, Control()).tilted(tilt))
    state, kept = sampler.first_state(options.seeds, 0), np.zeros((4000, scores.size), np.int64)
    chain = sampler.open(ChainState(state.table.copy(), state.rng))
    keeper, stop = Keeper(kept), Control().stop
    for _ in kept:
        chain.advance(12 * sampler.pilot.slowest_lag, stop)
        chain.run(keeper, np.empty(1), stop)
    drawn = fiber.arrangement.undo(kept.reshape(-1, *table.shape))
    tables, chances = oracle.fiber(table.counts, model)
    tilted = chances * np.exp(tilt * ((tables - table.counts) * scores).sum(axis=(1, 2)))
    assert oracle.frequency_pvalue(drawn, tables, tilted / tilted.sum()) > 1e-4
    assert oracle.frequency_pvalue(drawn, tables, chances) < 1e-8


@pytest.mark.parametrize("method", ["auto", "direct", "collapsed", "metropolis"])
def test_every_method_agrees_with_the_sum(method):
    summed = fw.effect_test(AGREEMENT, np.eye(3))
    sampled = fw.effect_test(AGREEMENT, np.eye(3), method=method, n_samples=20_000, rng=1)
    assert (sampled.method, sampled.n_samples) == (method.replace("auto", "direct"), 20_000)
    assert 0 < sampled.stderr < 0.2 * summed.pvalue
    assert_within_errors(sampled, summed)


@pytest.mark.slow
def test_a_pvalue_far_in_the_tail_has_a_small_relative_error():
    summed = fw.effect_test(8 * AGREEMENT, np.eye(3))
    sampled = fw.effect_test(8 * AGREEMENT, np.eye(3), method="collapsed", n_samples=30_000, rng=2)
    assert summed.pvalue < 1e-15
    assert sampled.pvalue_bound is None
    assert sampled.stderr < 0.3 * sampled.pvalue
    assert_within_errors(sampled, summed)


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_a_null_beyond_the_ladder_gives_a_bound(alternative):
    options = {"alternative": alternative}
    summed = fw.effect_test([[700, 300], [300, 700]], **options)
    sampled = fw.effect_test([[700, 300], [300, 700]], n_samples=1500, rng=3, **options)
    if alternative == "less":
        assert (sampled.pvalue, sampled.pvalue_bound) == (pytest.approx(1), None)
    else:
        assert summed.pvalue < sampled.pvalue_bound == sampled.pvalue < 1e-12
        assert "p < " in str(sampled)


@pytest.mark.parametrize("sign", [1, pytest.param(-1, marks=pytest.mark.slow)])
def test_a_sample_finds_the_end_of_the_range(sign):
    table = np.diag([6, 5, 7]) + np.eye(3, k=1, dtype=int)
    scores = sign * np.outer([1, 2, 3], [1, 2, 3])
    sampled = fw.effect_test(table, scores, method="collapsed", n_samples=30_000, rng=4)
    assert sampled.estimate == sign * np.inf
    assert_within_errors(sampled, fw.effect_test(table, scores))


def test_an_end_that_only_whole_numbers_make():
    """Tables of fractions go further than the observed one, so the fit is not on the boundary."""
    table, model = np.array([[1, 0, 0], [0, 0, 1], [0, 1, 0]]), fw.CommonDiagonal()
    scores = np.array([[1, 1, 0], [0, 0, 1], [1, 0, 0]])
    tables, _ = oracle.fiber(table, model)
    real = optimize.linprog(-scores.ravel(), **equations(table, model))
    assert -real.fun > (table * scores).sum() == (tables * scores).sum(axis=(1, 2)).max()
    result = fw.effect_test(table, scores, model, method="collapsed", n_samples=9000, rng=1)
    assert result.estimate == result.interval[1] == np.inf


def equations(table, model):
    sums = oracle.configuration(model, table.shape)
    return {"A_eq": sums, "b_eq": sums @ table.ravel()}


@pytest.mark.slow
def test_a_sample_that_stops_short_gives_no_estimate(monkeypatch):
    draw = ChainDraws.draw

    def stopping_short(self, tilt, *arguments):
        return Draws(np.minimum(draw(self, min(tilt, 1.5), *arguments).values, 0))

    monkeypatch.setattr(ChainDraws, "draw", stopping_short)
    with pytest.warns(fw.MixingWarning, match="does not reach"):
        result = fw.effect_test(AGREEMENT, np.eye(3), method="collapsed", n_samples=600, rng=1)
    assert np.isnan([result.estimate, result.interval[1]]).all()


@pytest.mark.slow
def test_a_sampled_pvalue_by_probability():
    options = {"two_sided": "probability"}
    sampled = fw.effect_test(AGREEMENT, np.eye(3), n_samples=100_000, rng=5, **options)
    assert_within_errors(sampled, fw.effect_test(AGREEMENT, np.eye(3), **options))
    with pytest.raises(ValueError, match="cannot tell them apart"):
        fw.trend_test(AGREEMENT, np.sqrt([1, 2, 3]), n_samples=5000, rng=5, **options)


@pytest.mark.slow
def test_precision_is_reached():
    result = fw.trend_test([[5, 3, 2], [3, 4, 4]], method="direct", precision=5e-4, rng=6)
    assert result.stderr < 5e-4
    assert result.n_samples > 100_000


@pytest.mark.slow
def test_a_seed_gives_one_result_on_any_workers():
    options = {"method": "collapsed", "n_samples": 6000, "rng": 7}
    alone = fw.trend_test(AGREEMENT, workers=1, **options).to_dict()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        assert fw.trend_test(AGREEMENT, executor=executor, **options).to_dict() == alone


@pytest.mark.slow
def test_errors_are_calibrated():
    summed = fw.trend_test(2 * AGREEMENT, [0, 1, 2.5])
    exact, scores = np.array([np.log(summed.pvalue), summed.estimate, *summed.interval]), []
    for seed in range(40):
        r = fw.trend_test(
            2 * AGREEMENT, [0, 1, 2.5], method="collapsed", n_samples=12_000, rng=seed
        )
        errors = r.stderr / r.pvalue, r.estimate_stderr, *r.interval_stderr
        scores.append(([np.log(r.pvalue), r.estimate, *r.interval] - exact) / errors)
    low, high = stats.chi2.ppf([1e-4, 1 - 1e-4], 40) * [1, 1.15]
    assert all(low < total < high for total in np.square(scores).sum(axis=0))
