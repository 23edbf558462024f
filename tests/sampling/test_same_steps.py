"""The specialised Metropolis loop takes the steps that the public primitives would."""

from math import log

import numpy as np
import pytest

import fiberwalk as fw
from fiberwalk._native.core import primitives
from fiberwalk._native.core.scorers import CellSum, CellTerms, Term
from fiberwalk._native.sampled.chains import BasicMetropolis
from fiberwalk._native.sampled.moves import Rectangles

BASIC_MOVE = np.array([1, 1, -1, -1])
NO_STOP = np.zeros(1, dtype=np.int64)


@pytest.mark.parametrize("scored", [False, True])
@pytest.mark.parametrize(
    "table",
    [
        fw.datasets.school_clothing().counts,
        fw.datasets.royal_birthdays().counts,
        np.random.default_rng(1).poisson(3, (2, 200)) + 1,
        np.random.default_rng(2).poisson(1e8, (3, 3)),
    ],
    ids=["school", "sparse", "wide", "large counts"],
)
def test_the_specialised_loop_takes_the_steps_of_the_primitives(table, scored):
    expected = fw.fit(table).expected_freq.ravel()
    walked, copy = table.flatten(), table.flatten()
    moves = Rectangles(np.array([[0, *table.shape]]), table.shape[1])
    chain = BasicMetropolis(walked, moves, np.random.SFC64(3).state["state"]["state"], 1)
    scorer = CellSum(CellTerms(Term.PEARSON, expected))
    scorer(walked)
    taken = 0
    for _ in range(8):
        steps, pearson = chain.upcoming(), []
        for *cells, word in steps:
            move = copy, np.array(cells), BASIC_MOVE, 1
            if log(word / 2**64) < primitives.loglik_delta(*move):
                assert primitives.is_feasible(*move)
                primitives.apply_move(*move)
                taken += 1
            pearson.append(((copy - expected) ** 2 / expected).sum())
        if scored:
            scores = np.empty(len(steps))
            chain.run(scorer, scores, NO_STOP)
            assert scores == pytest.approx(pearson, rel=1e-9)
        else:
            chain.advance(len(steps), NO_STOP)
        assert (walked == copy).all()
    assert chain.accepted == taken > 100


@pytest.mark.parametrize("count", [0, 7, 10**5, 10**10])
@pytest.mark.parametrize("entries", [[1, -1], [2, -1, -1], [24, -24], [47, -1], [60, -60]])
def test_the_likelihood_ratio_against_factorials(count, entries):
    mpmath = pytest.importorskip("mpmath")
    table = count + np.arange(60, 60 + len(entries))
    with mpmath.workdps(40):
        logs = [
            mpmath.loggamma(int(x) + 1) - mpmath.loggamma(int(x + z) + 1)
            for x, z in zip(table, entries, strict=True)
        ]
        exact = mpmath.fsum(logs)
    assert fw.kernels.loglik_delta(table, entries) == pytest.approx(float(exact), abs=1e-11)
    ratio = fw.kernels.likelihood_ratio(table, entries)
    assert ratio == pytest.approx(float(mpmath.exp(exact)), rel=1e-11, abs=0)


def test_an_infeasible_step_has_a_ratio_of_zero():
    assert fw.kernels.likelihood_ratio([3, 1], [1, -1], step=2) == 0
