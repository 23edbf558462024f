"""The estimator for very small p-values, against exact sums and closed forms."""

import json
import pickle
from concurrent.futures import ProcessPoolExecutor
from math import lgamma, log
from pathlib import Path

import numpy as np
import oracle
import pytest
from scipy import stats

import fiberwalk as fw
from fiberwalk._core.costs import tails as costs
from fiberwalk._data.table import as_table
from fiberwalk._engines.sampled.tail import repeats
from fiberwalk._engines.sampled.tail.outliers import log_outlier_chance
from fiberwalk._engines.sampled.tail.population import Population, Problem
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._native.core.scorers import Term
from fiberwalk._questions.options import laid_on

REFERENCE = json.loads((Path(__file__).parents[1] / "tails.json").read_text())
TWO_SIDED = json.loads((Path(__file__).parents[1] / "two_tails.json").read_text())

SMALL = [[14, 2, 1], [1, 12, 2], [0, 3, 11]]
# Too large to sum, and no sampled table is as extreme.
WIDE = [[60, 20, 15, 25], [20, 50, 25, 20], [22, 17, 45, 24], [17, 24, 20, 46]]


def tail(table, *arguments, **options):
    return fw.conditional_test(table, *arguments, **{"method": "tail", "rng": 1} | options)


def quick(table, *arguments, **options):
    return tail(table, *arguments, **{"relative_precision": 0.2, "workers": 1} | options)


def assert_agrees(result, log10_exact):
    error = result.stderr / result.pvalue
    assert result.method == "tail"
    assert 0 < error <= 0.25
    assert abs(result.log10_pvalue - log10_exact) * log(10) < 4.5 * error


@pytest.fixture(scope="module")
def small():
    return quick(SMALL)


def test_it_agrees_with_the_listed_fiber(small):
    tables, weights = oracle.fiber(SMALL, fw.Independence())
    fit, _ = oracle.fit(SMALL, fw.Independence())
    values = oracle.statistic("pearson", tables, fit)
    assert_agrees(small, np.log10(oracle.tail(values, weights, small.statistic)[0]))
    low, high = small.confidence_interval()
    assert low < small.pvalue < high < 3 * low
    assert small.pvalue_bound is None
    assert len(small.tail_curve) >= 5
    for value, height in small.tail_curve:
        assert height == pytest.approx(np.log10(weights[values >= value].sum()), abs=1)


def test_the_null_distribution_is_the_plain_sample(small):
    plain = fw.conditional_test(SMALL, n_samples=small.n_samples, rng=1)
    np.testing.assert_array_equal(small.null_distribution, plain.null_distribution)


def test_the_report_and_the_stored_result(small):
    assert f"p = {small.pvalue:.1e}"[:5] in str(small)
    assert "tail: independent repeats" in str(small)
    stored = json.loads(json.dumps(small.to_dict()))
    assert (stored["method"], stored["pvalue"]) == ("tail", small.pvalue)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(small)).tail_curve, small.tail_curve)


def test_the_top_of_the_fiber_is_all_ties():
    """Six tables are as extreme: the permutations of the diagonal."""
    result = quick(8 * np.eye(3, dtype=int))
    assert_agrees(result, (log(6) + 3 * lgamma(9) - lgamma(25)) / log(10))
    assert result.mid_pvalue == pytest.approx(result.pvalue / 2, abs=0)


def test_a_tail_with_two_sides_below_the_smallest_float():
    result = quick([[900, 100], [100, 900]])
    exact = log(2) + np.logaddexp.reduce(stats.hypergeom.logpmf(range(900, 1001), 2000, 1000, 1000))
    assert_agrees(result, exact / log(10))
    assert result.log10_pvalue < -300
    assert result.pvalue == result.pvalue_bound == 1e-300
    assert result.confidence_interval() == (0, 1e-300)
    assert "log10 p = -3" in str(result)


def test_a_cell_with_a_small_fit_holds_a_tail_that_the_observed_table_is_far_from():
    table = [[75, 25, 0], [25, 75, 2], [2, 1, 0]]
    exact = fw.conditional_test(table, method="exact")
    assert exact.pvalue > 1e5 * exact.asymptotic_pvalue
    assert_agrees(quick(table), exact.log10_pvalue)


@pytest.mark.parametrize("seed", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in (1, 2, 3))])
def test_a_tail_that_only_a_seldom_drawn_move_can_cross(seed, monkeypatch):
    """Nearly all of it has the middle column as it is here, and one move keeps that column.

    Without that move the repeats are skewed, and a round of this size has an error of 10% to 25%.
    """
    monkeypatch.setattr(repeats, "_FEWEST_TABLES", 32)
    table, model = [[122, 0, 202], [170, 2, 9], [38, 0, 9]], fw.CommonDiagonal()
    result = quick(table, model, rng=seed)
    assert_agrees(result, fw.conditional_test(table, model, method="exact").log10_pvalue)
    assert result.stderr < 0.08 * result.pvalue


@pytest.mark.slow
def test_a_lone_count_in_a_large_table_that_otherwise_fits_too_well():
    """All tables with that count are in the tail, and the others that are add nothing."""
    table = np.pad(np.full((5, 5), 6000), (1, 0))
    table[0, 0] = 1
    assert_agrees(fw.conditional_test(table, rng=1), -np.log10(table.sum()))


@pytest.mark.parametrize("seed", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in (1, 2))])
@pytest.mark.parametrize(
    "case", [TWO_SIDED[0], pytest.param(TWO_SIDED[1], marks=pytest.mark.slow)], ids=["5x5", "38x38"]
)
def test_a_ratio_keeps_both_sides_of_its_tail(case, seed):
    """One class dominates, so a flattened law has hardly any table with a heavy diagonal."""
    options = {"against": fw.CommonDiagonal(), "relative_precision": 0.08, "rng": seed}
    assert_agrees(quick(case["table"], **options), np.log10(case["expect"]["pvalue"]))


@pytest.mark.parametrize("losing", [0, 1], ids=["cold", "hot"])
def test_a_schedule_that_loses_mass_gives_way_to_the_other(monkeypatch, losing):
    advance = Population.advance

    def leaky(self, walk, target):
        advance(self, walk, target)
        # Only the hot schedule has a beta below 1, and only the cold one a ramp at a beta of 1.
        self.log_mass -= 0.05 * (target.beta == 1 and target.exponent > 0, target.beta < 1)[losing]

    monkeypatch.setattr(Population, "advance", leaky)
    assert_agrees(tail(SMALL, workers=1), fw.conditional_test(SMALL).log10_pvalue)


@pytest.mark.slow
@pytest.mark.parametrize("scale", [np.square, np.exp, lambda gap: -np.exp(-gap)])
def test_a_function_with_two_sides_on_any_scale(scale):
    table = np.array([[150, 20, 4], [18, 22, 3], [5, 2, 4]])
    centre = table.sum(axis=0) @ table.sum(axis=1) / table.sum()
    statistic = lambda tables: scale(abs(np.einsum("kii->k", tables) - centre))  # noqa: E731
    exact = fw.conditional_test(table, statistic=statistic, method="exact")
    assert_agrees(quick(table, statistic=statistic), exact.log10_pvalue)


@pytest.mark.parametrize(
    "table",
    [
        [[3, 0, 3], [0, 0, 0], [1, 1, 5], [3, 0, 1]],
        [[60, 9, 1, 0], [12, 20, 2, 0], [1, 0, 1, 2]],
        [[1, 0, 0], [0, 40, 40], [0, 40, 40]],
        [[900, 100], [100, 900]],
    ],
)
def test_the_scans_tail_is_sampled_from_its_corners(table):
    exact = fw.scan_change_point(table, method="exact")
    found = fw.scan_change_point(table, method="tail", relative_precision=0.01, rng=1)
    assert_agrees(found, exact.log10_pvalue)
    assert found.stderr < 0.01 * found.pvalue
    assert found.mid_pvalue == pytest.approx(exact.mid_pvalue, rel=0.06, abs=0)


def test_a_function_is_served_and_not_kept():
    table = [[20, 2, 1], [3, 6, 15]]
    statistic = lambda tables: tables[:, 0, 0]  # noqa: E731
    result = quick(table, statistic=statistic)
    assert_agrees(result, np.log10(stats.hypergeom.sf(19, 47, 23, 23)))
    assert pickle.loads(pickle.dumps(result)).pvalue == result.pvalue


def test_a_large_pvalue_can_be_asked_of_it_too():
    table = [[5, 3, 4], [2, 6, 4], [4, 4, 4]]
    assert_agrees(quick(table), fw.conditional_test(table).log10_pvalue)


def test_one_seed_gives_one_result(small):
    assert quick(SMALL, workers=3).to_dict() == small.to_dict()


@pytest.mark.slow
def test_an_executor_gives_the_same_result(small):
    with ProcessPoolExecutor(2) as executor:
        assert quick(SMALL, executor=executor).to_dict() == small.to_dict()


@pytest.mark.slow
@pytest.mark.parametrize("case", REFERENCE, ids=lambda case: case["name"])
def test_default_options_give_the_reference_values(case):
    model, expect = oracle._model(**case["model"]), case["expect"]
    result = fw.conditional_test(case["table"], model, statistic=case["statistic"], rng=1)
    error = np.hypot(result.stderr, expect["stderr"]) + 1e-9 * result.pvalue
    assert result.stderr <= 0.25 * result.pvalue
    assert abs(result.pvalue - expect["pvalue"]) < 4 * error


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "verification")
    import tails

    return tails


@pytest.mark.slow
def test_errors_are_honest_on_random_fibers(script):
    """The short form of verification/tails.py."""
    scores = np.array([script.examine(index).score for index in range(24)])
    assert 0.5 < np.sqrt(np.mean(scores**2)) < 1.6


@pytest.mark.slow
def test_a_tail_of_outliers_that_all_repeats_miss_gives_a_bound(script):
    """The repeats agree on about 3e-19, and outliers in one cell alone have a chance of 3e-17."""
    result = fw.conditional_test(script.planted(50, 30, 12, 20), rng=1)
    assert result.method == "direct"
    assert result.pvalue_bound is not None
    assert "outlying counts" in result.advice
    assert result.advice.settings == {"statistic": "deviance"}


@pytest.mark.slow
def test_outliers_give_a_warning_where_an_estimate_was_asked_for(script, monkeypatch):
    monkeypatch.setattr(costs, "BY_NAME", 2e9)
    with pytest.warns(fw.MixingWarning, match="outlying counts"):
        result = tail(script.planted(20, 20, 8, 24))
    assert result.pvalue_bound is not None


@pytest.mark.slow
def test_outliers_are_found_on_a_smaller_table(script):
    table = script.planted(8, 100, 8, 55)
    assert_agrees(quick(table), np.log10(script.outlier_bound(table, 1000)[0]))


@pytest.mark.slow
def test_a_large_sparse_table_has_an_estimate_under_the_deviance(script):
    assert quick(script.planted(20, 20, 8, 24), statistic="deviance").method == "tail"


@pytest.mark.parametrize("recipe", [(11, 50, 6, 30), (20, 20, 5, 17), (50, 30, 12, 20)])
def test_the_formula_for_outliers_is_near_their_sampled_chance(script, recipe):
    table = script.planted(*recipe)
    plain = fw.conditional_test(table, n_samples=20_000, rng=1)
    fiber = Fiber.of(table, laid_on(as_table(table), fw.Independence()))
    found = log_outlier_chance(fiber, Term.PEARSON, plain.null_distribution, plain.statistic)
    assert found == pytest.approx(log(script.outlier_bound(table, 1000)[0]), abs=log(4))


def test_it_is_used_only_by_default_or_when_asked():
    assert fw.conditional_test(WIDE, rng=1).method == "tail"
    for options in {"n_samples": 1000}, {"precision": 0.01}, {"method": "direct"}:
        result = fw.conditional_test(WIDE, rng=1, **options)
        assert (result.method, result.advice) == ("direct", None)
        assert result.pvalue_bound is not None
    assert fw.conditional_tests([WIDE], rng=1)[0].method == "bound"
    assert fw.conditional_tests([SMALL], method="tail", rng=1)[0].method == "tail"


def test_a_handful_of_extreme_tables_gives_a_bound_where_the_tail_costs_too_much(monkeypatch):
    monkeypatch.setattr(costs, "BY_DEFAULT", 1e6)
    table = 25 + 12 * np.eye(5, dtype=int)
    table[:2, :2] += [[9, -9], [-9, 9]]
    plain = fw.conditional_test(table, n_samples=100_000, rng=1)
    assert 1 < plain.pvalue * 100_001 < 16
    assert plain.pvalue_bound is None
    result = fw.conditional_test(table, rng=1)
    assert result.pvalue == plain.pvalue < result.pvalue_bound
    assert "as extreme" in str(result)
    assert result.advice.settings == {"method": "tail"}
    assert not result.warnings


def test_the_pilot_starts_no_walk_that_would_break_the_budget(monkeypatch):
    walk, thresholds = Population.walk, []

    def noted(self, taken):
        thresholds.append(taken.law.threshold)
        return walk(self, taken)

    monkeypatch.setattr(Population, "walk", noted)
    monkeypatch.setattr(Problem, "cost", lambda _, taken: 1e30 if taken.law.reads_statistic else 1)
    result = fw.conditional_test(WIDE, statistic="deviance", rng=1)
    assert result.pvalue_bound is not None
    assert set(thresholds) == {-np.inf}


def test_repeats_that_disagree_give_a_warning_and_a_bound(monkeypatch):
    advance = Population.advance

    def erratic(self, *arguments):
        advance(self, *arguments)
        self.log_mass += 3 * self._rng.normal(size=len(self.log_mass))

    monkeypatch.setattr(Population, "advance", erratic)
    monkeypatch.setattr(costs, "BY_NAME", 1e8)
    with pytest.warns(fw.MixingWarning, match="repeats disagree"):
        result = tail(SMALL)
    assert result.method == "direct"
    assert result.pvalue_bound == pytest.approx(3e-5, rel=0.01)


@pytest.mark.parametrize("method", ["auto", "metropolis"])
def test_relative_precision_is_reached_by_sampling_where_the_pvalue_is_not_small(method):
    table = 25 + 10 * np.eye(5, dtype=int)
    result = fw.conditional_test(table, method=method, relative_precision=0.003, rng=1)
    assert result.method == method.replace("auto", "direct")
    assert 0.0015 < result.stderr / result.pvalue < 0.003


@pytest.mark.slow
def test_relative_precision_is_reached_in_the_tail():
    result = fw.conditional_test(WIDE, relative_precision=0.04, rng=1)
    assert result.method == "tail"
    assert result.stderr < 0.04 * result.pvalue


def test_a_named_sampler_gives_up_on_a_relative_precision(monkeypatch):
    monkeypatch.setattr(costs, "BY_NAME", 1e7)
    with pytest.warns(fw.MixingWarning, match='Use `method="tail"`'):
        result = fw.conditional_test(WIDE, method="direct", relative_precision=0.1, rng=1)
    assert result.pvalue_bound is not None


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"relative_precision": 0.1, "n_samples": 10}, "both say when to stop"),
        ({"relative_precision": 0.1, "precision": 0.1}, "both say when to stop"),
        ({"relative_precision": 5}, "between 0 and 1"),
        ({"relative_precision": 1e-9}, "at least 0.0001"),
        ({"method": "tail", "precision": 0.01}, "give `relative_precision`"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(ValueError, match=words):
        fw.conditional_test(SMALL, **options)


def test_the_plot_shows_the_estimate_beside_the_chi_square_curve(small):
    from matplotlib.figure import Figure

    ax = small.plot("tail", Figure().subplots())
    lines = {line.get_label().split(",")[0]: line.get_xydata() for line in ax.lines}
    np.testing.assert_allclose(lines["observed"], [[small.statistic, small.log10_pvalue]])
    assert lines["chi-square"][-1, 1] == pytest.approx(np.log10(small.asymptotic_pvalue))
    np.testing.assert_array_equal(lines["tail estimator (rough)"][1:-1], small.tail_curve)
