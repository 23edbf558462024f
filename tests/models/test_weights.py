"""Designs whose sums have any whole weights, through a model that is not public."""

import json
from functools import reduce
from pathlib import Path

import numpy as np
import oracle
import pytest

import fiberwalk as fw
from fiberwalk._model.design import Design

CASES = {c["name"]: c for c in json.loads(Path(__file__).with_name("scores.json").read_text())}
JOB = np.array(CASES["job_row_effects"]["table"])


class Scores(fw.Model):
    def __init__(self, *matrices):
        self.matrices = np.array(matrices, dtype=np.int64)

    def _design(self, axes):
        return reduce(Design.join, (Design.of_sum(m, k) for k, m in enumerate(self.matrices)))


def products(shape):
    return np.outer(np.arange(shape[0]) + 1, np.arange(shape[1]) + 1)


def model_of(case):
    rows, cols = shape = np.shape(case["table"])
    kinds = {
        "uniform_association": [products(shape)],
        "common_diagonal": [np.eye(rows, cols)],
        "row_effects": [np.outer(row, np.arange(cols) + 1) for row in np.eye(rows)],
    }
    return Scores(*(matrix for part in case["model"] for matrix in kinds[part["kind"]]))


def problem(seed):
    """Small and often on the boundary, with negative scores, equivalent lines, masks and zeros."""
    rng = np.random.default_rng(seed)
    shape = [(3, 3), (3, 4), (4, 4), (2, 5)][rng.integers(4)]
    zeros = rng.random(shape) < 0.15 if seed % 3 == 0 else None
    chance = rng.gamma(2, size=shape) * (1 if zeros is None else ~zeros)
    table = rng.multinomial(rng.integers(7, 15), chance.ravel() / chance.sum()).reshape(shape)
    kinds = [
        products(shape),
        np.outer(rng.integers(-2, 3, shape[0]), rng.integers(-1, 3, shape[1])),
        rng.integers(-2, 3, shape),
        rng.integers(-1, 2, shape) * (rng.random(shape) < 0.4),
        -3 * np.eye(*shape),
        rng.random(shape) < 0.3,
    ]
    chosen = [seed % 5, rng.integers(6)][: rng.integers(1, 3)]
    return table, Scores(*(kinds[k] for k in chosen)), zeros


def fiber(table, model, zeros=None):
    """The tables with these margins that have these sums too, and their probabilities."""
    tables, weights = oracle.fiber(table, fw.Independence(), zeros)
    kept = ~np.einsum("nij,qij->nq", tables - table, model.matrices).any(axis=1)
    return tables[kept], weights[kept] / weights[kept].sum()


def test_the_configuration_has_the_weights():
    model = Scores(products((3, 4)) - 5, -2 * np.eye(3, 4))
    sums = model.configuration(model.matrices.shape[1:]).toarray()[-len(model.matrices) :]
    np.testing.assert_array_equal(sums.reshape(model.matrices.shape), model.matrices)


@pytest.mark.parametrize("seeds", [range(30), pytest.param(range(30, 300), marks=pytest.mark.slow)])
def test_the_fit_and_the_exact_pvalue_are_those_of_the_plain_twins(seeds):
    for seed in seeds:
        table, model, zeros = problem(seed)
        expected, dof = oracle.fit(table, model, zeros)
        result = fw.conditional_test(table, model, structural_zeros=zeros, method="exact")
        assert result.dof == dof, seed
        np.testing.assert_allclose(result.expected_freq, expected, rtol=1e-8, err_msg=str(seed))
        tables, weights = fiber(table, model, zeros)
        values, observed = (oracle.statistic("pearson", x, expected) for x in (tables, table))
        # Some fits are tiny, and so are the gaps between values that are not tied.
        assert result.pvalue == pytest.approx(weights[values > observed - 1e-11].sum()), seed


@pytest.mark.parametrize("case", CASES.values(), ids=list(CASES))
def test_reference_values(case):
    expect, model = case["expect"], model_of(case)
    sampled = "stderr" in expect
    options = {"method": "collapsed", "n_samples": 10_000} if sampled else {"method": "exact"}
    result = fw.conditional_test(
        case["table"], model, statistic=case["statistic"], rng=1, **options
    )
    assert (result.statistic, result.dof) == (pytest.approx(expect["statistic"]), expect["dof"])
    error = np.hypot(result.stderr, expect["stderr"]) if sampled else 1e-11
    assert result.pvalue == pytest.approx(expect["pvalue"], abs=4.5 * error)
    assert error < 0.015


@pytest.mark.parametrize("method", ["collapsed", "metropolis"])
def test_chains_follow_the_law(method):
    table = np.array([[3, 1, 1, 0], [1, 2, 1, 1], [0, 2, 1, 2]])
    model = Scores(np.outer([-1, 0, 2], [-2, 0, 0, 1]))
    tables, weights = fiber(table, model)
    assert len(tables) > 20
    sampled = fw.sample(table, model, 3000, method=method, thin=200, rng=1)
    assert oracle.frequency_pvalue(sampled, tables, weights) > 1e-4


def test_effects_and_adjusted_residuals_are_those_of_weighted_least_squares():
    model = Scores(products(JOB.shape) - 7, np.eye(4) * -2)
    fit, expected = fw.fit(JOB, model), oracle.fit(JOB, model)[0].ravel()
    a = oracle.configuration(model, JOB.shape)[1:]
    covariance = np.linalg.inv(a * expected @ a.T)
    estimates = covariance @ (a * expected) @ np.log(expected)
    wanted = np.column_stack([estimates, np.sqrt(covariance.diagonal())])[-2:]
    np.testing.assert_allclose(list(fit.effects.values()), wanted, rtol=1e-8)
    leverages = expected * np.einsum("ki,kl,li->i", a, covariance, a)
    residuals = (JOB.ravel() - expected) / np.sqrt(expected * (1 - leverages))
    np.testing.assert_allclose(np.ravel(fit.adjusted_residuals), residuals, rtol=1e-8)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_sum_of_zero_is_not_taken_for_an_empty_subtable(sign):
    scores = sign * np.outer([-1, 0, 1], [-1, 0, 1])
    assert fw.fit(np.full((3, 3), 2), Scores(scores)).effects[0].estimate == pytest.approx(0)
    steps = [[2, 1, 0], [0, 2, 1], [0, 0, 2]]
    assert fw.fit(steps, Scores(scores)).effects[0].estimate == sign * np.inf


def test_scores_that_go_by_row_add_nothing():
    result = fw.conditional_test(JOB, Scores(np.outer([-3, 0, 1, 2], np.ones(4))))
    assert (result.dof, result.pvalue) == (9, pytest.approx(fw.conditional_test(JOB).pvalue))


def test_the_unit_of_the_scores_does_not_matter():
    plain, large = (fw.fit(JOB, Scores(products(JOB.shape) * unit)) for unit in (1, -(10**6)))
    assert plain.dof == large.dof == 8
    np.testing.assert_allclose(large.expected_freq, plain.expected_freq, rtol=1e-12)
    assert large.effects[0].estimate * -(10**6) == pytest.approx(plain.effects[0].estimate)


@pytest.mark.parametrize("scores", [np.outer(*[5000 + np.arange(4)] * 2), np.eye(4) * 10**9])
def test_scores_that_rounding_would_hide_are_refused(scores):
    with pytest.raises(ValueError, match="too large, or too nearly dependent"):
        fw.fit(JOB, Scores(scores))


def test_fits_that_underflow_far_from_the_diagonal_keep_their_degrees_of_freedom():
    size = 48
    table = (200 * np.eye(size) + 3 * np.eye(size, k=1) + 2 * np.eye(size, k=-1)).astype(int)
    scores = products(table.shape)
    fit = fw.fit(table, Scores(scores))
    assert (fit.dof, fit.expected_freq[0, -1]) == ((size - 1) ** 2 - 1, 0)
    assert (fit.expected_freq * scores).sum() == pytest.approx((table * scores).sum(), rel=1e-12)
    np.testing.assert_allclose(fit.expected_freq.sum(axis=0), table.sum(axis=0), rtol=1e-12)


def test_a_larger_model_with_scores_is_refused():
    with pytest.raises(ValueError, match="only subtables can be refitted"):
        fw.conditional_test(JOB, against=model_of(CASES["job_row_effects"]))


def test_a_null_with_scores_within_subtables():
    table = np.array([[3, 1, 1, 0], [1, 2, 1, 1], [0, 2, 1, 2], [1, 0, 1, 1]])
    model, larger = Scores(products(table.shape)), fw.QuasiSymmetry()
    result = fw.conditional_test(table, model, against=larger, method="exact")
    (null, null_dof), (fitted, dof) = oracle.fit(table, model), oracle.fit(table, larger)
    deviances = [oracle.statistic("deviance", table, m) for m in (null, fitted)]
    assert result.statistic == pytest.approx(deviances[0] - deviances[1])
    assert result.dof == null_dof - dof


def test_a_markov_basis_connects_the_fiber(either_4ti2):
    table = np.array([[2, 0, 1, 0], [0, 2, 0, 1], [1, 0, 1, 1]])
    model = Scores(np.outer([-1, 0, 1], [-2, 0, 0, 1]))
    if not either_4ti2:
        with pytest.raises(ValueError, match="needs 4ti2"):
            fw.markov_basis(model, table.shape)
        return
    moves = fw.markov_basis(model, table.shape).to_array()
    reached, waiting = set(), [tuple(table.ravel())]
    while waiting:
        reached.add(now := waiting.pop())
        waiting += {tuple(x) for x in now + np.vstack([moves, -moves]) if x.min() >= 0} - reached
    assert reached == {tuple(x.ravel()) for x in fiber(table, model)[0]}


def test_a_fiber_whose_only_direction_underflows_is_not_listed():
    table = np.array([[3, 1, 0, 1], [1, 0, 1, 1]])
    model = Scores([[0, 0, 1, 0], [1, 10_000, -1, -1]], [[2, 2, 4, 2], [-1, -1, -2, -1]])
    with pytest.raises(ValueError, match="below 1e-300"):
        fw.conditional_test(table, model, method="exact")


@pytest.mark.parametrize("method", ["exact", "collapsed"])
def test_an_effect_beside_scores(method):
    table = np.array([[3, 1, 1, 0], [1, 2, 1, 1], [0, 2, 1, 2], [1, 0, 1, 1]])
    model = Scores(products(table.shape) - 5)
    tables, weights = fiber(table, model)
    wanted = weights[np.trace(tables, axis1=1, axis2=2) >= np.trace(table)].sum()
    result = fw.effect_test(table, np.eye(4), model, alternative="greater", method=method, rng=1)
    assert result.pvalue == pytest.approx(wanted, abs=4.5 * result.stderr + 1e-12)
    assert result.stderr < 0.01
