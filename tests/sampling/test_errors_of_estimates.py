"""Standard errors, diagnostics, warnings, and the running statistic of a chain."""

import numpy as np
import oracle
import pytest
from oracle import CASES, case_arguments
from scipy import signal, stats

import fiberwalk as fw
from fiberwalk._core.tally.estimate import from_chains
from fiberwalk._core.tally.tally import Tally

SCHOOL = fw.datasets.school_clothing(), fw.ChangePoint([(3, 1), (5, 2)])


def summarise(chains, observed=0.0):
    tallies = [Tally(np.array([observed]), np.zeros(1), bins=2048) for _ in chains]
    for tally, values in zip(tallies, chains, strict=True):
        for part in np.array_split(values, 7):
            tally.add(part[:, None])
    return from_chains(tallies, 1, 1)


@pytest.mark.parametrize("rho", [0, 0.5, 0.95])
@pytest.mark.parametrize("length", [2000, 100_000])
def test_effective_size_of_an_autoregression(rho, length):
    noise = np.random.default_rng(1).normal(size=(32, length + 500))
    estimate = summarise(1e6 + signal.lfilter([1], [1, -rho], noise)[:, 500:], 1e6)
    assert estimate.ess == pytest.approx(32 * length * (1 - rho) / (1 + rho), rel=0.35)
    assert estimate.rhat < 1.05
    # The signs of a Gaussian series have autocorrelation (2 / pi) arcsin(rho^k).
    time = 1 + 4 / np.pi * np.arcsin(rho ** np.arange(1, 2000)).sum()
    assert estimate.stderr == pytest.approx(np.sqrt(time / 4 / (32 * length)), rel=0.2)


def test_rhat_is_the_textbook_one():
    chains = np.random.default_rng(2).normal(size=(4, 8192)) + np.array([[0], [0], [0], [1]])
    halves = chains.reshape(8, -1)
    within = halves.var(axis=1, ddof=1).mean()
    pooled = within * 4095 / 4096 + halves.mean(axis=1).var(ddof=1)
    assert summarise(chains).rhat == pytest.approx(np.sqrt(pooled / within), rel=1e-9)
    assert summarise(chains).ess < 100


@pytest.mark.slow
@pytest.mark.parametrize("method", ["direct", "collapsed", "metropolis"])
def test_stderr_is_calibrated(method):
    case, exact = case_arguments("grouped_blocks"), CASES["grouped_blocks"]["expect"]["pvalue"]
    results = [
        fw.conditional_test(**case, method=method, n_samples=5000, rng=s) for s in range(200)
    ]
    scores = [(result.pvalue - exact) / result.stderr for result in results]
    assert abs(np.mean(scores)) < 0.35
    assert 0.8 < np.std(scores) < 1.25
    covered = sum(low < exact < high for low, high in (r.confidence_interval() for r in results))
    assert covered >= 172


@pytest.mark.parametrize("name", ["pearson", "deviance", "probability", "cressie-read"])
@pytest.mark.parametrize(
    "model", [fw.ChangePoint([(2, 2)]), pytest.param(fw.CommonDiagonal(), marks=pytest.mark.slow)]
)
def test_a_running_statistic_does_not_drift_or_split_ties(name, model):
    table = np.array([[3, 1, 0, 1], [1, 3, 1, 0], [0, 1, 3, 1], [1, 0, 1, 3]])
    options = {"method": "metropolis", "thin": 1, "burn_in": 0, "chains": 1, "rng": 1}
    result = fw.conditional_test(table, model, statistic=name, n_samples=500_000, **options)
    values = result.null_distribution
    possible = np.sort(oracle.statistic(name, oracle.fiber(table, model)[0], result.expected_freq))
    nearest = possible[np.searchsorted(possible, values - 1e-7)]
    assert np.abs(values - nearest).max() < 1e-10
    reached = (nearest > result.statistic - 1e-8).sum()
    assert result.pvalue == (reached + 1) / 500_001


def test_the_chain_on_a_table_too_wide_for_short_indices():
    table = np.random.default_rng(3).poisson(30, (2, 200))
    result = fw.conditional_test(table, method="metropolis", n_samples=1000, rng=1)
    n = table.sum()  # Haldane's exact mean of Pearson's statistic.
    error = result.null_distribution.std() / np.sqrt(result.ess)
    assert abs(result.null_distribution.mean() - 199 * n / (n - 1)) < 4.5 * error


def test_short_chains_warn():
    with pytest.warns(fw.MixingWarning, match="not mixed.*effective samples"):
        result = fw.conditional_test(
            *SCHOOL, method="metropolis", n_samples=2000, thin=1, burn_in=0, rng=1
        )
    assert result.ess < 200
    assert "warning" in str(result)


def test_a_chain_that_never_moved_has_no_effective_samples():
    table = [[10**10, 0], [0, 1]]
    with pytest.warns(fw.MixingWarning, match="never moved"):
        result = fw.conditional_test(
            [[10**10, 1], [1, 0]], method="metropolis", n_samples=100, thin=1, burn_in=0, rng=1
        )
    assert result.ess == 0
    assert np.isnan(result.stderr)
    assert result.confidence_interval() == (0, 1)
    assert fw.conditional_test(table).pvalue == pytest.approx(1 / (10**10 + 1), rel=1e-9)


@pytest.mark.parametrize("method", ["metropolis", "collapsed"])
def test_one_table_in_a_fiber_of_positive_dimension(method):
    """The only move takes two counts from a cell, in either direction."""
    table, model = np.ones((3, 2)), fw.CommonBlockDiagonal([0, 1, None], [0, 1])
    assert len(oracle.fiber(table, model)[0]) == 1
    result = fw.conditional_test(table, model, method=method, rng=1)
    assert (result.pvalue, result.stderr, result.warnings) == (1, 0, ())


def test_a_slow_core_is_not_hidden_by_the_refinement():
    table = np.random.default_rng(4).poisson(5, (60, 60))
    model = fw.CommonBlockDiagonal(np.arange(60) // 3)
    with pytest.warns(fw.MixingWarning, match="some cells need about"):
        fw.conditional_test(
            table, model, method="collapsed", n_samples=2000, thin=1, burn_in=0, rng=1
        )


def test_lattice_moves_say_what_they_are_and_warn_when_stuck(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    case = case_arguments("diagonal_and_band") | {
        "method": "collapsed",
        "n_samples": 4000,
        "rng": 1,
    }
    assert "not a Markov basis" in fw.conditional_test(**case).moves

    from fiberwalk._engines.sampled.moves import general

    def two_moves(fiber, basis):
        return [general._Part.of_list(basis.moves[:2], 1.0)]

    monkeypatch.setattr(general, "_lattice_parts", two_moves)
    monkeypatch.setattr("fiberwalk._core.costs.budgets.PILOT_ROUND", 1e7)
    with pytest.warns(fw.MixingWarning):
        assert "Mixing is in doubt" in fw.conditional_test(**case).warnings[0]


def test_a_large_core_with_lattice_moves():
    rng = np.random.default_rng(5)
    zeros, blocks = np.eye(10, dtype=bool), fw.BlockDiagonal(np.arange(10) // 4)
    table = rng.poisson(np.outer(*rng.uniform(10, 60, (2, 10)))) * ~zeros
    result = fw.conditional_test(table, blocks, structural_zeros=zeros, n_samples=4000, rng=1)
    assert "lattice" in result.moves
    error = np.sqrt(2 * result.dof / result.ess)
    assert abs(result.null_distribution.mean() - result.dof) < 4.5 * error
    assert stats.kstest(result.null_distribution[::10], "chi2", [result.dof]).pvalue > 1e-6


def test_collapsed_mixing_does_not_slow_as_counts_grow():
    table, options = np.random.default_rng(6).poisson(20, (5, 5)), {"thin": 20, "burn_in": 2000}
    small, large = (
        fw.conditional_test(
            table * scale, fw.CommonDiagonal(), method="collapsed", n_samples=8000, rng=1, **options
        ).ess
        for scale in (1, 10**8)
    )
    assert large > 0.6 * small


@pytest.mark.parametrize("method", ["direct", "collapsed", "metropolis"])
def test_precision(method):
    case, exact = case_arguments("grouped_blocks"), CASES["grouped_blocks"]["expect"]["pvalue"]
    result = fw.conditional_test(**case, method=method, precision=0.002, rng=1)
    assert 0.001 < result.stderr < 0.002
    assert abs(result.pvalue - exact) < 4.5 * result.stderr
    assert len(result.null_distribution) == result.n_samples


@pytest.mark.parametrize("options", [{"method": "direct"}, {"method": "metropolis", "thin": 1}])
def test_at_most_a_million_values_are_kept(options):
    result = fw.conditional_test(*SCHOOL, n_samples=1_500_001, rng=1, **options)
    assert (result.n_samples, len(result.null_distribution)) == (1_500_001, 1_000_000)
