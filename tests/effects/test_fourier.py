"""Fourier inversion: its bounds must hold the true weights between them, at any depth."""

import json
import warnings
from pathlib import Path

import mpmath
import numpy as np
import oracle
import pytest
from effect_oracle import Listed, assert_agrees
from scipy.special import logsumexp
from scipy.stats import poisson

import fiberwalk as fw
from fiberwalk._core.law.scores import Scores, Units, in_units
from fiberwalk._core.law.sums import FixedEffectError, SumOfScores, sums_of
from fiberwalk._core.plan import Budget
from fiberwalk._core.run.control import Control
from fiberwalk._core.run.pool import Pool
from fiberwalk._engines.exact.fourier.law import FourierPlan, log_chance_of_sums
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._questions.options import laid_on

LARGE = json.loads(Path(__file__).with_name("large_effects.json").read_text())


def quick_and_slow(quick, slow):
    later = (pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, quick + slow))
    return pytest.mark.parametrize("seed", [*range(quick), *later])


def fiber_of(table, model, zeros=None):
    checked = fw.Table(table, structural_zeros=zeros)
    return Fiber.of(checked.counts, laid_on(checked, model))


@pytest.mark.parametrize("depth", [3, 25])
@quick_and_slow(10, 30)
def test_the_chance_of_a_fiber_is_bounded_from_below_and_closely(seed, depth):
    table, model, zeros, *_ = cheap_problem(np.random.default_rng(seed))
    fiber = fiber_of(table, model, zeros)
    tables, _ = oracle.fiber(table, model, zeros)
    means, free = fiber.arrangement.undo(fiber.expected), fiber.arrangement.undo(fiber.free)
    true = logsumexp(poisson.logpmf(tables[:, free], means[free]).sum(axis=1))
    assert -1e-13 < true - log_chance_of_sums(fiber, np.inf, depth) < 4 * np.exp(-depth)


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


@quick_and_slow(25, 75)
def test_a_window_bounds_each_weight_and_what_it_lacks(seed):
    rng = np.random.default_rng(seed)
    assert_windows_hold(rng, *cheap_problem(rng))


@quick_and_slow(3, 9)
def test_the_same_where_most_terms_are_dropped(seed):
    """With so many items, shallow windows leave out real mass by aliasing and by dropping."""
    rng, model = np.random.default_rng(seed), fw.Independence()
    shape, n = [((3, 3), 70), ((2, 4), 150), ((3, 2), 400)][seed % 3]
    table = rng.multinomial(n, rng.dirichlet(np.full(np.prod(shape), 3))).reshape(shape)
    scores = np.outer(np.cumsum(rng.choice([1, 2, 30], shape[0])), np.arange(shape[1]))
    assert_windows_hold(rng, table, model, None, scores, *plan_of(table, scores, model))


def assert_windows_hold(rng, table, model, zeros, scores, plan, unit):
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


@pytest.mark.parametrize("n", [10**3, 10**5, 10**7, 10**9])
def test_the_bounds_cover_rounding_at_large_counts(n, vector_path):
    """Plain doubles would be wrong by about n / 1e16 here, which the lower bounds would show."""
    table = np.array([[3, 1], [2, 4]]) * (n // 10) + [[7, 3], [1, 0]]
    design = laid_on(fw.Table(table), fw.Independence())
    first_cell = Scores(np.array([[1.0, 0], [0, 0]]), Units(1.0, 0.0, 1.0))
    total = SumOfScores(table[None], design, first_cell)
    plan = FourierPlan(total, Budget(np.inf), Pool(1), Control())
    window = plan.window(total.centre, 29)
    assert window.log_missing < window.log_mass(total.centre) - (26 if n < 10**9 else 21)

    with mpmath.workdps(40):

        def log_weight(change):
            cells = table + int(change) * np.array([[1, -1], [-1, 1]])
            return -sum(mpmath.loggamma(count + 1) for count in cells.ravel().tolist())

        places = np.linspace(0, len(window.values) - 1, 40).astype(int)
        values, logs, observed = window.values[places], window.logs[places], log_weight(0)
        true = np.array([float(log_weight(v) - observed + total.centre * v) for v in values])
        margins = [*table.sum(axis=0).tolist(), *table.sum(axis=1).tolist()]
        dealt = sum(mpmath.loggamma(m + 1) for m in margins) - mpmath.loggamma(int(table.sum()) + 1)
        log_chance = float(observed + dealt)
    (own,) = window.logs[window.tied]
    assert own - plan.log_total() == pytest.approx(log_chance, rel=1e-14, abs=1e-10)
    # Beside the observed value's weight, each is within the claimed bound. So is that weight.
    error = np.abs(np.exp(logs - own + total.centre * values) - np.exp(true))
    stored = 4e-16 * (np.abs(logs) + abs(own)) * np.exp(true)
    assert (error <= 2 * np.exp(window.log_missing_each - own) + stored).all()


def random_options(rng):
    return {
        "alternative": str(rng.choice(["two-sided", "two-sided", "less", "greater"])),
        "two_sided": str(rng.choice(["central", "probability"])),
        "confidence_level": float(rng.choice([0.95, 0.5, 0.999999])),
    }


@quick_and_slow(20, 100)
def test_effects_agree_with_a_list_of_the_tables(seed, force):
    force("Fourier", "TwoByTwo")
    table, model, zeros, scores, *_ = cheap_problem(np.random.default_rng(1000 + seed))
    checked = fw.Table(table, structural_zeros=zeros)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fw.TableNotice)
        result = fw.effect_test(checked, scores, model, method="exact")
    assert_agrees(result, Listed.of(table, scores, model, zeros), rtol=1e-9)


def numbers(result):
    return [result.log10_pvalue, np.log(result.mid_pvalue), result.estimate, *result.interval]


@quick_and_slow(12, 60)
def test_tables_and_strata_agree_with_the_network(seed, force):
    rng = np.random.default_rng(seed)
    shape, n = [((2, 5), 400), ((3, 3), 120), ((3, 4), 60)][seed % 3]
    scores = np.outer(np.arange(shape[0]), np.arange(shape[1]))
    chances = rng.gamma(9, size=shape) * np.exp(rng.choice([0, 2, -5]) * scores / scores.max())
    counts = rng.multinomial(n, chances.ravel() / chances.sum(), 3).reshape(3, *shape)
    data, options, found = (
        fw.Strata(counts) if seed % 4 == 3 else counts[0],
        random_options(rng),
        [],
    )
    for engine in "Fourier", "LawNetwork":
        force(engine)
        found.append(numbers(fw.effect_test(data, scores, method="exact", **options)))
    np.testing.assert_allclose(*found, rtol=0, atol=1e-9)


def test_values_that_are_equally_likely_on_both_sides_are_tied(force):
    """With rows of equal totals the law is symmetric, so the two p-values are the same."""
    force("Fourier")
    table = [[500, 300, 150, 50], [380, 290, 200, 130]]
    central, by_probability = (
        fw.trend_test(table, method="exact", two_sided=kind) for kind in ("central", "probability")
    )
    assert central.pvalue < 1e-10
    assert by_probability.pvalue == pytest.approx(central.pvalue, rel=1e-9)
    assert by_probability.mid_pvalue == pytest.approx(central.mid_pvalue, rel=1e-9)


def test_an_uneven_law_of_strata_is_left_to_deep_windows(force):
    """Between the teeth of this comb are values too rare for a shallow window to measure."""
    strata = fw.Strata([[[60, 25, 1], [20, 70, 2]], [[55, 30, 1], [25, 60, 1]]])
    scores, found = [[0, 0, 0], [0, 1, 500]], []
    for engines in ["Fourier", "LawNetwork"], ["LawNetwork"]:
        force(*engines)
        found.append(
            numbers(fw.effect_test(strata, scores, two_sided="probability", method="exact"))
        )
    np.testing.assert_allclose(*found, rtol=0, atol=1e-9)
    force("Fourier")
    with pytest.raises(ValueError, match="too uneven"):
        fw.effect_test(strata, scores, two_sided="probability", method="exact")


@quick_and_slow(4, 20)
def test_diagonals_and_their_ratios_agree_with_rook_numbers(seed, force):
    rng = np.random.default_rng(seed)
    chances = np.outer(*rng.gamma(2, size=(2, 4))) * np.exp(rng.choice([0.3, 1, 3]) * np.eye(4))
    table = rng.multinomial(200, chances.ravel() / chances.sum()).reshape(4, 4) + 1
    options, found = random_options(rng), []
    for engine in "Fourier", "RookNumbers":
        force("OneMoreSum", engine)
        effect = fw.effect_test(table, fw.CommonDiagonal(), method="exact", **options)
        ratio = fw.conditional_test(table, against=fw.CommonDiagonal(), method="exact")
        found.append([*numbers(effect), ratio.log10_pvalue, np.log(ratio.mid_pvalue)])
    np.testing.assert_allclose(*found, rtol=0, atol=1e-9)


@pytest.mark.parametrize("n", [300, 6000])
def test_a_further_sum_agrees_with_the_corner_recursion(n, force):
    chances = np.array([[9, 4, 2], [4, 8, 3], [1, 4, 9]]) / 44
    table = np.random.default_rng(n).multinomial(n, chances.ravel()).reshape(3, 3)
    corner, found = np.outer([1, 1, 0], [1, 1, 0]), []
    for engine in "Fourier", "NestedRectangles":
        force(engine)
        result = fw.effect_test(table, corner, fw.ChangePoint([(1, 1)]), method="exact")
        found.append([result.log10_pvalue, result.estimate, *result.interval])
    np.testing.assert_allclose(*found, rtol=0, atol=1e-9)


@pytest.mark.parametrize("case", LARGE, ids=[case["name"] for case in LARGE])
def test_large_effects_are_exact_by_default(case):
    result, expect = fw.effect_test(case["table"], np.array(case["effect"])), case["expect"]
    assert result.method == "exact"
    # The tolerances are those of the digits that are given.
    smaller_tail = result.log10_pvalue - np.log10(2)
    assert smaller_tail == pytest.approx(expect["log10_smaller_tail"], abs=5e-8)
    assert result.estimate == pytest.approx(expect["estimate"], abs=1e-7)
    assert result.interval == pytest.approx(expect["interval"], abs=1e-5)


def test_the_result_does_not_depend_on_the_threads():
    table = LARGE[3]["table"]
    one, three = (numbers(fw.trend_test(table, workers=workers)) for workers in (1, 3))
    assert one == three


@pytest.mark.parametrize("side", [9, 100])
def test_a_table_with_many_columns_is_refused(side, force):
    force("Fourier")
    table = np.random.default_rng(side).poisson(50, (side, side))
    with pytest.raises(ValueError, match=r"too many lines and sums|too long"):
        fw.trend_test(table, method="exact")
