"""Laws from rook numbers, and the bound on what they lack, against sums in whole numbers."""

from collections import Counter
from decimal import Context, Decimal, localcontext
from fractions import Fraction
from functools import reduce
from itertools import permutations
from math import comb, exp, factorial, log, perm

import numpy as np
import pytest
from grids import quick_for
from scipy.special import logsumexp

from fiberwalk._core.plan import Budget
from fiberwalk._engines.exact.corner import rooks
from fiberwalk._engines.exact.corner.rooks import Group, RookSum
from fiberwalk._engines.exact.corner.series import Series, product
from fiberwalk._limits import OutOfReachError

# Of the logs of weights, which are floats.
ROUNDING = 1e-11


def whole_numbers(values):
    return np.array(list(values), dtype=object)


def holding(group, count):
    """The signed ways to choose k matches in a group, of which `count` are to be its only ones."""
    blocks = (
        whole_numbers(comb(a, k) * perm(b, k) for k in range(min(a, b) + 1))
        for a, b in zip(group.rows.tolist(), group.cols.tolist(), strict=True)
    )
    numbers = reduce(np.convolve, blocks)
    return whole_numbers((-1) ** (k + count) * comb(k, count) * r for k, r in enumerate(numbers))


def matchings(followed, partner, fixed, total):
    """For each change of the followed group's sum that can occur, how many matchings have it."""
    rest = reduce(np.convolve, [holding(g, g.held) for g in fixed], whole_numbers([1]))
    finishes, found = whole_numbers(factorial(total - k) for k in range(total + 1)), {}
    most = followed.held + partner.held if partner else int(followed.sizes.sum())
    for count in range(most + 1):
        terms = np.convolve(rest, holding(followed, count))
        if partner:
            terms = np.convolve(terms, holding(partner, most - count))
        found[count - followed.held] = terms @ finishes[: len(terms)]
    return {change: ways for change, ways in found.items() if ways}


def random_problem(rng, total, most_blocks):
    """A table, the group of each diagonal cell, and the arguments of `RookSum` for them."""
    size = rng.integers(2, most_blocks + 1)
    chances = np.outer(*rng.uniform(0.1, 1, (2, size))) * rng.choice([0.02, 1, 30]) ** np.eye(size)
    table = rng.multinomial(total, chances.ravel() / chances.sum()).reshape(size, size)
    label = np.append(0, rng.integers(-1, rng.integers(1, 5), size - 1))
    followed, *others = (
        Group(table.sum(1)[cells], table.sum(0)[cells], int(table.diagonal()[cells].sum()))
        for cells in (label == own for own in np.unique(label[label >= 0]))
    )
    partner = others.pop(0) if others and rng.random() < 0.5 else None
    return table, label, (followed, partner, others, total)


@pytest.mark.parametrize("seed", quick_for(range(30), [0, 1]))
def test_the_formula_counts_the_matchings(seed):
    table, label, problem = random_problem(np.random.default_rng(seed), 7, 5)
    rows, cols = (np.repeat(range(len(table)), table.sum(axis)) for axis in (1, 0))
    is_match = np.array(list(permutations(cols))) == rows
    changes = np.array(
        [
            (is_match & (label[rows] == own)).sum(axis=1) - table.diagonal()[label == own].sum()
            for own in np.unique(label[label >= 0])
        ]
    )
    if problem[1]:
        changes[1] += changes[0]
    assert matchings(*problem) == Counter(changes[0, ~changes[1:].any(axis=0)].tolist())


def assert_bounded(problem, counts, tilt, depth):
    changes, logs = RookSum(*problem).law(tilt, depth, Budget(np.inf))
    # The weights are over n!, once the matches that a group of one block must hold are taken out.
    *_, fixed, total = problem
    alone = [(int(g.rows[0]), int(g.cols[0]), g.held) for g in fixed if len(g.rows) == 1]
    scale = factorial(total - sum(held for *_, held in alone))
    for a, b, held in alone:
        scale *= comb(a, held) * perm(b, held)
    true = {change: log(ways) - log(scale) for change, ways in counts.items()}
    found = dict(zip(changes.astype(int).tolist(), logs, strict=True))
    assert found.keys() <= true.keys()
    gaps = np.array([found.get(change, -np.inf) - weight for change, weight in true.items()])
    assert gaps.max() < ROUNDING
    tilted = np.array([weight + tilt * change for change, weight in true.items()])
    # Each weight may be rounded, which must not hide the loss of a rare one in a deep window.
    lost = -np.expm1(np.minimum(gaps + ROUNDING, 0))
    assert np.exp(tilted - logsumexp(tilted)) @ lost <= exp(-depth)


@pytest.mark.parametrize("seed", quick_for(range(40), [0, 1, 2]))
def test_weights_are_lower_bounds_that_lack_no_more_than_the_depth_allows(seed):
    rng = np.random.default_rng(seed)
    *_, problem = random_problem(rng, int(rng.choice([3, 12, 40, 120])), 12)
    counts = matchings(*problem)
    for tilt, depth in (0, 2), (0, 300), (rng.normal(0, 3), 30), (-40, 10), (40, 60):
        assert_bounded(problem, counts, tilt, depth)


@pytest.mark.parametrize("seed", quick_for(range(20), [0]))
def test_the_bound_holds_at_a_poor_choice_of_point(monkeypatch, seed):
    """Then more cancels than was guessed, so that the sum must see this and start again."""
    rng, best = np.random.default_rng(seed), RookSum._best_point
    *_, problem = random_problem(rng, 60, 6)

    def poor(self, majorant, tilt):
        point = best(self, majorant, tilt)
        return majorant.at(point.log_x - 3, point.log_t)

    monkeypatch.setattr(RookSum, "_best_point", poor)
    assert_bounded(problem, matchings(*problem), rng.normal(), 20)


def test_a_sum_beyond_its_budget_is_refused_before_it_starts(monkeypatch):
    monkeypatch.delattr(rooks.RookSum, "_weights")
    blocks = Group(np.full(4, 5000), np.full(4, 5000), 5000)
    with pytest.raises(OutOfReachError, match="too large for rook numbers"):
        RookSum(blocks, None, [], 20_000).law(0.0, 30.0, Budget(1e10))


@pytest.mark.parametrize("digits", [5, 40])
def test_products_are_rounded_by_a_share_of_the_whole(digits):
    rng = np.random.default_rng(0)
    factors = [
        Series(k, whole_numbers(Decimal(x) for x in np.exp(rng.normal(0, 30, 3 + k))))
        for k in range(7)
    ]
    true = reduce(np.convolve, [whole_numbers(map(Fraction, f.terms)) for f in factors])
    with localcontext(Context(digits)):
        found = product(factors).on(21, 21 + len(true))
    error = sum(abs(Fraction(term) - exact) for term, exact in zip(found, true, strict=True))
    assert 0 < error / true.sum() < Fraction(2 * len(factors) * len(true), 10**digits)
