"""Small tables with huge counts, where unequal statistics can agree to 20 digits."""

import itertools
import subprocess
import sys
from functools import cache

import mpmath
import numpy as np
import pytest
from grids import quick_for

import fiberwalk as fw
from fiberwalk import compat

mp = mpmath.mp.clone()
mp.dps = 70
TERMS = {
    "probability": lambda x, m: mp.loggamma(x + 1),
    "pearson": lambda x, m: (x - m) ** 2 / m,
    "deviance": lambda x, m: 2 * x * mp.log(x / m) if x else 0,
    "freeman-tukey": lambda x, m: 4 * (mp.sqrt(x) - mp.sqrt(m)) ** 2,
    "cressie-read": lambda x, m: 9 * x * (mp.cbrt(x / m) ** 2 - 1) / 5,
}


def beyond(a, b, c, d):
    """The chance of the tables with a larger `a`, over this one's."""
    k = np.arange(min(b, c, 12 * int(min(a, b, c, d) ** 0.5) + 60), dtype=float)
    return np.cumprod((b - k) * (c - k) / ((a + k + 1) * (d + k + 1))).sum()


def lines(table):
    """A table of each line on which only the first 2×2 block changes. Other sums must be small."""
    rows, cols = table.sum(axis=1), table.sum(axis=0)
    outer = [cell for cell in np.ndindex(table.shape) if max(cell) == 2]
    for counts in itertools.product(*(range(min(rows[i], cols[j]) + 1) for i, j in outer)):
        start = np.zeros_like(table)
        for cell, count in zip(outer, counts, strict=True):
            start[cell] = count
        across, down = rows - start.sum(axis=1), cols - start.sum(axis=0)
        if not (across[2:].any() or down[2:].any()):
            a = int(across[0]) * int(down[0]) // int(across.sum())
            start[:2, :2] = [[a, across[0] - a], [down[0] - a, across[1] - down[0] + a]]
            yield start


def in_70_digits(table, name):
    """The p-value and the mid-p value, by bisection from the fit along each line."""
    rows, cols, total = table.sum(axis=1).tolist(), table.sum(axis=0).tolist(), int(table.sum())
    log_factorial = cache(lambda x: mp.loggamma(x + 1))
    log_margins = sum(map(log_factorial, rows + cols)) - log_factorial(total)
    term = cache(lambda i, j, x: TERMS[name](mp.mpf(x), mp.mpf(rows[i]) * cols[j] / total))
    move = np.zeros_like(table)
    move[:2, :2] = [[1, -1], [-1, 1]]

    def value(other):
        return sum(term(i, j, int(x)) for (i, j), x in np.ndenumerate(other))

    observed, tail, tied = value(table), 0, 0
    for start in lines(table):
        while value(start - move) < value(start):
            start = start - move
        while value(start + move) - value(start) < 1e-50:
            start = start + move
        for sign in 1, -1:
            # The least table, or the upper of two, belongs to the upper side.
            inside, outside = (-1 if sign > 0 else 0), 20 * int(total**0.5)
            while outside - inside > 1:
                k = (inside + outside) // 2
                is_extreme = value(start + sign * k * move) > observed - 1e-50 * mp.one
                inside, outside = (inside, k) if is_extreme else (k, outside)
            edge = start + sign * outside * move
            chance = mp.exp(log_margins - sum(map(log_factorial, edge.ravel().tolist())))
            tail += chance * (1 + beyond(*edge[:2, :2][:, ::sign].ravel().tolist()))
            tied += chance * (abs(value(edge) - observed) < 1e-50)
    return float(tail), float(tail - tied / 2)


M, S = 24_999_000_000, 200_000
TABLES = {
    "nearly mirrored": [[1255728045, 1255644241], [1255644239, 1255728045]],
    "nearly mirrored, the other way": [[1255644240, 1255728044], [1255728046, 1255644240]],
    "beside the mode": [[M + 1, M + 1], [M - 1, M + 1]],
    "with a small column": [[10**9 + 30_000, 10**9 + 1, 1], [10**9 - 1, 10**9 + 30_000, 1]],
    "mirrored": [[M + S, M], [M + 5, M + S - 5]],
    "at the limit": [[M + S, M + 1], [M - 1, M + S]],
    "at the limit, the other way": [[M, M + S + 1], [M + S - 1, M]],
    "two modes": [[M - 1, M], [M, M - 1]],
    "two modes that nearly tie": [[M - 2, M], [M, M]],
    "a tie that is no symmetry": [[4 * 10**9 - 1, 6 * 10**9], [6 * 10**9, 9 * 10**9 - 1]],
    "millions": [[732437, 731255], [731253, 732437]],
    "a small column, at the limit": [[M + S, M + 1, 1], [M - 1, M + S, 1]],
    "a small column, beside the mode": [[M - 2, M, 1], [M, M, 1]],
    "a small column, mirrored": [[M + S, M, 2], [M, M + S, 2]],
    "a small row too": [[10**9 + 30_000, 10**9 + 1, 0], [10**9 - 1, 10**9 + 30_000, 0], [0, 0, 1]],
}


@pytest.mark.parametrize("name", TERMS)
@pytest.mark.parametrize("case", quick_for(list(TABLES), list(TABLES)[:5]))
def test_against_70_digits(case, name):
    table = np.array(TABLES[case])
    expected = in_70_digits(table, name)
    padded = np.pad(table.T[::-1], 1)
    for given in table, padded:
        result = fw.conditional_test(given, statistic=name, method="exact", workers=1)
        assert (result.pvalue, result.mid_pvalue) == pytest.approx(expected, rel=1e-9)
    found = fw.screen([table, padded], statistic=name, method="exact", workers=1)
    assert found.pvalue == pytest.approx([expected[0]] * 2, rel=1e-9)


@pytest.mark.parametrize(
    ("name", "log_tail"), [("pearson", -1368.500934738061), ("fisher", -1367.325990410099)]
)
def test_tiny_fits_far_in_the_tail(name, log_tail):
    """The values are from a list of the whole fiber, with the statistics of `TERMS`."""
    result = fw.conditional_test([[2, 0, 0], [1, 90, 3], [0, 2, 10**8]], statistic=name)
    assert result.log10_pvalue * np.log(10) == pytest.approx(log_tail, abs=1e-9)


def test_every_front_end_by_default():
    table = TABLES["nearly mirrored"]
    for pvalue in (
        fw.conditional_test(table, statistic="fisher").pvalue,
        fw.screen([table], statistic="fisher").pvalue[0],
        compat.fisher_exact(table).pvalue,
    ):
        assert pvalue == pytest.approx(0.01803053901, abs=6e-12)


@pytest.mark.parametrize("name", TERMS)
@pytest.mark.parametrize(
    "table",
    [
        [[2030, 1990, 1980], [1970, 2010, 2020]],
        [[1020, 2010, 2970], [1980, 3990, 6030]],
        [[310, 295, 295], [290, 305, 305], [300, 300, 300]],
    ],
)
def test_round_margins_keep_their_many_ties(table, name, force):
    """At these counts the network's tolerance still tells every unequal value from a tie."""
    result = fw.conditional_test(table, statistic=name, workers=1)
    force("NetworkSum")
    other = fw.conditional_test(table, statistic=name, method="exact", workers=1)
    assert result.pvalue == pytest.approx(other.pvalue, rel=1e-9)
    tied = result.pvalue - result.mid_pvalue
    assert tied == pytest.approx(other.pvalue - other.mid_pvalue, rel=1e-6)


def test_an_exact_test_of_independence_imports_no_scipy():
    code = """
import sys, fiberwalk as fw
for table in [[3, 6], [2, 19]], [[3, 6, 1], [2, 19, 9000]], [[3, 1, 4, 1], [5, 9, 2, 6]]:
    for statistic in "fisher", "pearson", "deviance":
        result = fw.conditional_test(table, statistic=statistic)
        assert result.method == "exact" and result.mid_pvalue < result.pvalue and result.statistic
        fw.screen([table], statistic=statistic)
assert "scipy" not in sys.modules
"""
    subprocess.run([sys.executable, "-W", "ignore", "-c", code], check=True)
