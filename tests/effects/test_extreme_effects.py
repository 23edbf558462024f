"""Effects at the edges of floating point: tiny p-values, their errors, and near ties."""

from itertools import product
from math import comb, lgamma, prod

import numpy as np
import pytest
from effect_oracle import Listed, assert_agrees
from scipy import stats

import fiberwalk as fw

FAR = [[2100, 9000], [3200, 1400]]


@pytest.mark.parametrize(
    ("table", "pvalue"),
    [
        ([[0, 4446345009], [19, 4446344988]], 1.907348588e-06),
        ([[732437, 731255], [731253, 732437]], 0.1667111749),
        ([[1255728045, 1255644241], [1255644239, 1255728045]], 0.01803053901),
    ],
)
def test_nearly_equal_chances_are_not_ties(table, pvalue):
    assert fw.effect_test(table, two_sided="probability").pvalue == pytest.approx(pvalue, rel=2e-9)


def test_nearly_equal_chances_are_not_ties_over_strata():
    """A stratum of two items has a symmetric law, which leaves the other's slight skew as it is."""
    large, values = [[732437, 731255], [731253, 732437]], np.arange(727_000, 736_000)
    # By ratios of neighbours, which keep far more digits than SciPy's log-factorials.
    steps = (1463692 - values) * (1463690 - values) / ((values + 1.0) * (values + 1))
    chances = np.exp(np.append(0, np.cumsum(np.log(steps))))
    chances = np.convolve(chances / chances.sum(), [0.5, 0.5])
    observed = chances[732437 + 1 - values[0]]
    found = fw.effect_test(fw.Strata([large, np.eye(2)]), two_sided="probability")
    assert found.pvalue == pytest.approx(chances[chances <= observed].sum(), rel=1e-8)


def test_the_logarithm_stays_right_below_every_float():
    result = fw.effect_test(FAR)
    assert (result.pvalue, result.pvalue_bound, result.proved_bound) == (1e-300, 1e-300, False)
    assert result.log10_pvalue == pytest.approx(-795.335, abs=5e-4)
    assert result.to_dict()["log10_pvalue"] == result.log10_pvalue
    assert "exact log10 p = -795.335" in str(result)
    one_side = stats.hypergeom.logcdf(2100, 15700, 11100, 5300) / np.log(10)
    assert fw.effect_test(FAR, alternative="less").log10_pvalue == pytest.approx(one_side)
    fisher = fw.conditional_test(FAR, statistic="fisher").log10_pvalue
    assert fw.effect_test(FAR, two_sided="probability").log10_pvalue == fisher
    assert fw.effect_test([[5, 5], [5, 5]]).log10_pvalue == 0


@pytest.mark.parametrize("count", [400, 620])
def test_a_sampled_error_does_not_underflow(count):
    table = [[count, count // 20], [count // 20, count]]
    summed, sampled = fw.effect_test(table), fw.effect_test(table, n_samples=100_000, rng=1)
    assert summed.log10_pvalue < -170
    assert not sampled.proved_bound
    error = sampled.stderr / sampled.pvalue
    assert 0.01 < error < 0.5
    assert abs(sampled.log10_pvalue - summed.log10_pvalue) * np.log(10) < 5 * error


def test_rare_events_in_huge_groups_keep_their_digits():
    groups, events = [2_814_281, 572_448_390, 380_488_001], [1, 0, 2]
    ways = [0] * 7
    for counts in product(range(4), repeat=3):
        if sum(counts) == 3:
            ways[counts[1] + 2 * counts[2]] += prod(map(comb, groups, counts))
    table = np.column_stack([np.subtract(groups, events), events])
    result = fw.trend_test(table, alternative="greater")
    assert result.pvalue == pytest.approx(sum(ways[4:]) / sum(ways), rel=1e-11)


@pytest.mark.parametrize("scores", [np.arange(3), np.log([1, 2, 3])])
def test_perfect_agreement_needs_no_window_at_the_null(force, scores):
    """Only the observed table is so extreme, and the fiber is far too large to sum."""
    force("LawNetwork", "Enumeration")
    table = 400 * np.eye(3, dtype=int)
    result = fw.trend_test(table, scores, scores, alternative="greater", method="exact")
    expected = (3 * lgamma(401) - lgamma(1201)) / np.log(10)
    assert result.log10_pvalue == pytest.approx(expected, abs=1e-9)


def test_strata_with_few_values_far_apart():
    table, scores = np.array([[2, 1], [1, 2], [0, 3]]), np.outer([0, 1, 20_000], [0, 1])
    one = Listed.of(table, scores, fw.Independence())
    assert_agrees(fw.effect_test(fw.Strata([table] * 2), scores), one + one)
