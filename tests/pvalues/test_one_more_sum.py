"""A likelihood ratio for one more sum has a tail on both sides of that sum's law."""

from math import comb, factorial, log, perm

import numpy as np
import pytest
from grids import quick_for
from scipy.special import logsumexp

import fiberwalk as fw

LAWS = "LawNetwork", "RookNumbers", "NestedRectangles", "Fourier"
DOMINANT = [
    [168, 27, 5, 6, 0],
    [25, 29, 5, 1, 1],
    [12, 3, 5, 0, 0],
    [6, 1, 0, 2, 0],
    [1, 0, 0, 0, 0],
]
BLOCKS = ["a", "a", "b", "c"]
CORNER = np.outer([1, 1, 0, 0], [0, 1, 1, 0]).astype(bool)
PAIRS = [
    (fw.Independence(), fw.CommonDiagonal()),
    (fw.Independence(), fw.CommonBlockDiagonal(BLOCKS)),
    (fw.ChangePoint([(1, 2)]), fw.ChangePoint([(1, 2), (3, 3)])),
    (fw.CommonDiagonal(), fw.Subtables([np.eye(4, dtype=bool), CORNER])),
    (fw.Independence(), fw.Subtables([np.tri(4, dtype=bool)])),
]


def test_a_dominant_class_keeps_both_sides():
    """By rook numbers in whole numbers: 6.75e-12 on the observed side, and 9.6e-12 on the other."""
    result = fw.conditional_test(DOMINANT, against=fw.CommonDiagonal())
    assert result.method == "exact"
    assert result.pvalue == pytest.approx(1.634963943176694e-11, rel=1e-8, abs=0)
    assert result.null_distribution.mean() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("seed", quick_for(range(60), range(5)))
@pytest.mark.parametrize("windows", [False, True])
def test_random_fibers_agree_with_enumeration(force, seed, windows):
    rng = np.random.default_rng(seed)
    model, against = PAIRS[seed % len(PAIRS)]
    chances = np.outer(*rng.dirichlet([1.5] * 4, 2)) * rng.lognormal(0, 1.5, (4, 4))
    table = rng.multinomial(22, chances.ravel() / chances.sum()).reshape(4, 4) + np.eye(
        4, dtype=int
    )
    zeros = (table == 0) & (rng.random((4, 4)) < 0.3) if seed % 2 else None
    options = {"against": against, "structural_zeros": zeros, "method": "exact"}
    force("Enumeration")
    listed = fw.conditional_test(table, model, **options)
    force("OneMoreSum", *LAWS, "TwoByTwo", "Enumeration", windows=windows)
    summed = fw.conditional_test(table, model, **options)
    expected = pytest.approx((listed.pvalue, listed.mid_pvalue), rel=1e-8, abs=0)
    assert (summed.pvalue, summed.mid_pvalue) == expected


def trace_law(table):
    """The log chance of each trace under independence, from rook numbers in whole numbers."""
    rooks, total = np.ones(1, dtype=object), int(table.sum())
    for a, b in zip(table.sum(axis=1).tolist(), table.sum(axis=0).tolist(), strict=True):
        block = [comb(a, k) * perm(b, k) for k in range(min(a, b) + 1)]
        rooks = np.convolve(rooks, np.array(block, dtype=object))
    hits = np.zeros(0, dtype=object)
    for k in reversed(range(len(rooks))):  # Horner's rule in (t - 1).
        hits = np.append(0, hits) - np.append(hits, 0)
        hits[0] += rooks[k] * factorial(total - k)
    return {s: log(ways) - log(factorial(total)) for s, ways in enumerate(hits) if ways}


def ratio_of_trace(table, trace):
    """By proportional scaling to the margins and the trace."""
    rows, cols, total = table.sum(axis=1), table.sum(axis=0), table.sum()
    null = np.outer(rows, cols) / total
    fit, diagonal = null.copy(), np.eye(len(table), dtype=bool)
    for _ in range(400):
        fit[diagonal] *= max(trace, 1e-9) / fit[diagonal].sum()
        fit[~diagonal] *= max(total - trace, 1e-9) / fit[~diagonal].sum()
        fit *= (rows / fit.sum(axis=1))[:, None]
        fit *= cols / fit.sum(axis=0)
    return 2 * (fit * np.log(np.maximum(fit, 1e-300) / null)).sum()


@pytest.mark.parametrize("seed", quick_for(range(16), [0]))
def test_far_tails_with_uneven_margins_agree_with_whole_numbers(seed):
    rng = np.random.default_rng(seed)
    size, boost = rng.integers(3, 9), [2.5, 0.3, 8, 40][seed % 4]
    shares = np.arange(1, size + 1) ** -rng.uniform(1, 2.5)
    chances = np.outer(shares, shares) * boost ** np.eye(size)
    table = rng.multinomial(200, chances.ravel() / chances.sum()).reshape(size, size) + 1
    law, observed = trace_law(table), ratio_of_trace(table, table.trace())
    tail = logsumexp([chance for s, chance in law.items() if ratio_of_trace(table, s) >= observed])
    result = fw.conditional_test(table, against=fw.CommonDiagonal(), method="exact")
    assert result.log10_pvalue * np.log(10) == pytest.approx(tail, abs=1e-8)
