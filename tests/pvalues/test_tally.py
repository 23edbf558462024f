"""The tally, against sums that are worked out directly."""

import numpy as np
import pytest
from scipy.special import logsumexp

from fiberwalk._core.tally.records import FirstValues, Quantiles
from fiberwalk._core.tally.tally import Tally

OBSERVED, TOLERANCE = np.array([2.0, 0.0, 4.0]), np.full(3, 1e-9)


def sides(values):
    whole = np.rint(values)
    return np.stack([whole < OBSERVED, whole == OBSERVED, whole > OBSERVED], axis=-1)


@pytest.fixture
def values():
    """Whole numbers, moved by less than the tolerance."""
    rng = np.random.default_rng(1)
    return rng.integers(5, size=(1001, 3)) + rng.uniform(-1e-10, 1e-10, size=(1001, 3))


@pytest.mark.parametrize("size", [1, 3])
def test_tables_without_weights_are_counted(values, size):
    tallies = [Tally(OBSERVED[:size], TOLERANCE[:size], FirstValues(100)) for _ in range(2)]
    for k, part in enumerate(np.array_split(values[:, :size].copy(), 14)):
        tallies[k // 7].add(part)
    assert (Tally.merged(tallies).counts == sides(values).sum(axis=0)[:size]).all()
    assert (tallies[0].record.values() == values[:100, 0]).all()


def test_weights_keep_their_digits_far_below_the_smallest_double(values):
    logs = -1500 * values[:, 0] + np.random.default_rng(2).normal(size=len(values))
    tally = Tally(OBSERVED, TOLERANCE)
    for part in np.array_split(np.arange(len(values)), 5):
        tally.add(values[part], logs[part])
    exact = logsumexp(np.where(sides(values), logs[:, None, None], -np.inf), axis=0)
    assert tally.log_masses == pytest.approx(exact, abs=1e-11)
    assert tally.log_tail == pytest.approx(logsumexp(exact[0, 1:]), abs=1e-11)


def test_quantiles_follow_the_weights():
    values = np.random.default_rng(3).permutation(np.linspace(0, 1, 300_000))
    quantiles = Quantiles()
    for part in np.array_split(values, 300):
        quantiles.add(part, np.log(part + 1e-300))
    # A density of 2x has the quantile function sqrt(u).
    assert quantiles.values()[500::1000] == pytest.approx(
        np.sqrt(np.arange(0.05, 1, 0.1)), abs=0.02
    )
