"""Slow, plain twins of the product. They use nothing of it but `model.configuration`."""

import json
from functools import cache
from pathlib import Path

import numpy as np
from scipy import stats
from scipy.optimize import linprog
from scipy.special import gammaln, xlogy

import fiberwalk as fw

CASES = {c["name"]: c for c in json.loads(Path(__file__).with_name("cases.json").read_text())}
SEASONS = ["winter"] * 2 + ["spring"] * 3 + ["summer"] * 3 + ["autumn"] * 3 + ["winter"]


def case_arguments(name):
    case = CASES[name]
    cells = np.array(case["table"], dtype=float)
    arguments = {"table": np.nan_to_num(cells), "model": _model(**case["model"])}
    if np.isnan(cells).any():
        arguments["structural_zeros"] = np.isnan(cells)
    if "against" in case:
        return arguments | {"against": _model(**case["against"])}
    return arguments | {"statistic": case["statistic"]}


def _model(kind, **options):
    if kind == "levels":
        return fw.Subtables.from_levels(options["levels"])
    return getattr(fw, kind.title().replace("_", ""))(**options)


def configuration(model, shape, zeros=None):
    a = model.configuration(shape).toarray()
    return a if zeros is None else np.vstack([a, np.ravel(zeros).astype(int)])


def fiber(table, model, zeros=None):
    """Every table with the same sums, as an array (n, R, C), and the probability of each."""
    table = np.asarray(table, dtype=int)
    a = configuration(model, table.shape, zeros)
    partial, left = np.zeros((1, 0), dtype=int), (a @ table.ravel())[None]
    for cell in range(table.size):
        sums = a[:, cell] > 0
        options = left[:, sums].min(axis=1) + 1
        parent = np.repeat(np.arange(len(left)), options)
        count = np.concatenate([np.arange(k) for k in options])
        partial = np.column_stack([partial[parent], count])
        left = left[parent] - np.outer(count, a[:, cell])
        alive = ~left[:, ~a[:, cell + 1 :].any(axis=1)].any(axis=1)
        partial, left = partial[alive], left[alive]
    logs = -gammaln(partial + 1).sum(axis=1)
    weights = np.exp(logs - logs.max())
    return partial.reshape(-1, *table.shape), weights / weights.sum()


def fit(table, model, zeros=None):
    """Expected counts and degrees of freedom: a linear program a cell, then Newton's method."""
    x = np.asarray(table, dtype=float).ravel()
    a = configuration(model, np.shape(table), zeros)
    support = x > 0
    for cell in np.flatnonzero(x == 0):
        support[cell] = linprog(-np.eye(len(x))[cell], A_eq=a, b_eq=a @ x).fun < -1e-7
    m, a = np.zeros(len(x)), a[:, support]
    m[support] = x.sum() / max(support.sum(), 1)
    for _ in range(60):
        root = np.sqrt(m[support])
        step = np.linalg.lstsq((a * root).T, (x - m)[support] / root, rcond=1e-10)[0] @ a
        m[support] *= np.exp(step / max(1, np.abs(step).max(initial=0)))
    rank = np.linalg.matrix_rank(a) if support.any() else 0
    return m.reshape(np.shape(table)), int(support.sum() - rank)


def statistic(name, tables, m):
    x, m = tables[..., m > 0].astype(float), m[m > 0]
    return {
        "pearson": lambda: (x - m) ** 2 / m,
        "deviance": lambda: 2 * xlogy(x, x / m),
        "probability": lambda: gammaln(x + 1),
        "freeman-tukey": lambda: 4 * (np.sqrt(x) - np.sqrt(m)) ** 2,
        "cressie-read": lambda: 1.8 * x * ((x / m) ** (2 / 3) - 1),
    }[name]().sum(axis=-1)


def tail(values, weights, observed):
    """The p-value and the mid-p-value."""
    tied = np.abs(values - observed) < 1e-8
    above = weights[(values > observed) & ~tied].sum()
    return above + weights[tied].sum(), above + weights[tied].sum() / 2


def frequency_pvalue(sampled, tables, weights):
    """A chi-square test that independent draws follow the law. 0 if one is outside the fiber."""
    index = {table.tobytes(): k for k, table in enumerate(tables.astype(np.int64))}
    visits = [index.get(table.tobytes(), -1) for table in sampled]
    if min(visits) < 0:
        return 0.0
    order = np.argsort(weights)
    seen = np.bincount(visits, minlength=len(tables))[order]
    expected = weights[order] * len(sampled)
    # Rare tables are pooled with their neighbours in probability.
    pool, mass, pools = 0, 0.0, []
    for value in expected:
        pools.append(pool)
        mass += value
        if mass >= 20:
            pool, mass = pool + 1, 0.0
    pools = np.minimum(pools, pool - 1)
    return stats.chisquare(np.bincount(pools, seen), np.bincount(pools, expected)).pvalue


def random_model(rng, shape):
    rows, cols = shape
    kind = rng.integers(7 if rows == cols else 4)
    if kind == 0:
        heights, widths = (np.sort(rng.integers(1, size, 2)) for size in shape)
        return fw.ChangePoint(sorted(set(zip(heights.tolist(), widths.tolist(), strict=True))))
    if kind == 1:
        lines = ([0, *rng.choice([0, 1, 2, 3, None], size - 1)] for size in shape)
        groups = dict(enumerate(rng.integers(rng.integers(1, 4), size=4)))
        return fw.GeneralBlockDiagonal(*lines, groups=groups)
    if kind == 2:
        return fw.Subtables(rng.random((rng.integers(1, 3), rows, cols)) < 0.4)
    if kind == 3:
        return fw.Independence()
    return [fw.QuasiIndependence(), fw.CommonDiagonal(), fw.QuasiSymmetry()][kind - 4]


@cache
def random_problem(seed, most=16):
    """A small table, a model, and in a third of cases structural zeros."""
    rng = np.random.default_rng(seed)
    shape = [(3, 3), (4, 4), (3, 4), (4, 3), (2, 5), (4, 4), (4, 5)][rng.integers(7)]
    zeros = rng.random(shape) < 0.2 if rng.random() < 1 / 3 else None
    chance = rng.gamma(2, size=shape) * (1 if zeros is None else ~zeros)
    table = rng.multinomial(rng.integers(6, most), chance.ravel() / chance.sum()).reshape(shape)
    return table, random_model(rng, shape), zeros
