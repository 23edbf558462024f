"""The proved bounds of far tails, against enumeration."""

import numpy as np
import oracle
import pytest
from scipy import stats
from scipy.special import logsumexp

import fiberwalk as fw
from fiberwalk._core.job import Job
from fiberwalk._core.law.scores import Units
from fiberwalk._core.law.tilted import Scored
from fiberwalk._core.run.control import Control
from fiberwalk._core.statistics.cell_sums import CELL_STATISTICS, CellStatistic
from fiberwalk._core.statistics.ratio import LikelihoodRatio
from fiberwalk._core.statistics.scan import Scan
from fiberwalk._data.table import as_table
from fiberwalk._engines.exact.bounds import log_effect_bound, log_tail_bound
from fiberwalk._engines.exact.bounds.denominator import log_chance_of_fiber
from fiberwalk._engines.exact.bounds.laws import log_hypergeometric_tails
from fiberwalk._model.design import Design
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._model.fit.ratio import Pair
from fiberwalk._native.exact.bounds import tilted_cells
from fiberwalk._questions.options import laid_on

HAIR_AND_EYES = [[68, 20, 15, 5], [119, 84, 54, 29], [26, 17, 14, 14], [7, 94, 10, 16]]
# Shapes, and the most items with which their fibers are soon listed.
SIZES = [((2, 2), 900), ((2, 3), 150), ((3, 3), 45), ((3, 3), 45), ((2, 5), 40), ((3, 4), 26)]
SIZES += [((4, 4), 18), ((4, 4), 18)]


def fiber_of(table, model=None, zeros=None):
    checked = as_table(table, zeros)
    return Fiber.of(checked.counts, laid_on(checked, model or fw.Independence()))


def job_of(fiber, reader):
    return Job(fiber, reader, None, Control(False))


def cell_job(fiber, name):
    return job_of(fiber, CellStatistic(fiber, name))


def ratio_job(fiber, larger):
    return job_of(fiber, LikelihoodRatio(fiber, Pair.of(fiber, larger), Control(False)))


def scored(fiber, scores):
    return Scored(fiber, fiber.arrangement.apply(1.0 * scores), Units(1.0, 1e-12, np.ptp(scores)))


def random_fiber(rng):
    """A design, and all the tables of one of its fibers with their chances."""
    while True:
        shape, most = SIZES[rng.integers(len(SIZES))]
        zeros = rng.random(shape) < 0.15 if rng.random() < 0.3 else np.zeros(shape, dtype=bool)
        chance = (rng.gamma(rng.choice([0.5, 5]), size=shape) + 1e-9) * ~zeros
        if zeros.all(axis=0).any() or zeros.all(axis=1).any():
            continue
        table = rng.multinomial(rng.integers(most // 2, most), chance.ravel() / chance.sum())
        table, model = table.reshape(shape), oracle.random_model(rng, shape)
        is_weighted = rng.random() < 0.2
        model = fw.Independence() if is_weighted else model
        design = laid_on(as_table(table, zeros), model)
        tables, chances = oracle.fiber(table, model, zeros)
        if is_weighted:
            weights = rng.integers(-2, 4, shape)
            design = design.join(Design.of_sum(weights, "weighted"))
            kept = ((tables - table) * weights).sum(axis=(1, 2)) == 0
            tables, chances = tables[kept], chances[kept] / chances[kept].sum()
        if len(tables) > 1:
            return design, tables, chances


def scan_values(tables):
    corner = tables.cumsum(axis=1).cumsum(axis=2).astype(float)
    n, above, left = corner[0, -1, -1], corner[:, :-1, -1:], corner[:, -1:, :-1]
    spread = above * (n - above) * left * (n - left)
    squares = n * (n * corner[:, :-1, :-1] - above * left) ** 2
    return (squares / np.where(spread > 0, spread, np.inf)).max(axis=(1, 2))


def bounds_and_truths(seed):
    """Rows of the kind of test, the log of the bound, and the log of the exact p-value."""
    rng = np.random.default_rng(seed)
    design, tables, chances = random_fiber(rng)
    first = Fiber.of(tables[0], design)
    means = first.arrangement.undo(first.expected)
    rows = []

    def compare(kind, values, bound):
        """At the most extreme table, or another far one."""
        k = np.argsort(-values)[rng.integers(len(values) // 3 + 1) * rng.integers(2)]
        truth = np.log(oracle.tail(values, chances, values[k])[0])
        rows.append((kind, bound(Fiber.of(tables[k], design)), truth))

    for name in CELL_STATISTICS:
        values = oracle.statistic(name, tables, means)
        compare(name, values, lambda fiber, name=name: log_tail_bound([cell_job(fiber, name)]))
    if design.level.size == 1 and min(first.table.shape) > 1:
        compare("scan", scan_values(tables), lambda f: log_tail_bound([job_of(f, Scan(f))]))

    scores = rng.integers(-3, 4, design.shape) if seed % 2 else rng.normal(size=design.shape)
    side = int(rng.choice([-1, 1]))
    values = side * (tables * scores).sum(axis=(1, 2))
    if np.ptp(values) > 1e-6:
        compare("effect", values, lambda fiber: log_effect_bound([scored(fiber, scores)], side))

    larger = design
    for k in range(rng.integers(1, 4)):
        larger = larger.join(Design.of_sum(rng.random(design.shape) < 0.4, k))
    score = ratio_job(first, larger).reader if design.is_zero_one else None
    if score and score.dof:
        scorer = score.scorer(Control(False))
        values = np.array([scorer(first.arrangement.apply(table).ravel()) for table in tables])
        compare("ratio", values, lambda fiber: log_tail_bound([ratio_job(fiber, larger)]))

    # The denominator is part of every bound, and can be checked much more sharply alone.
    free = first.arrangement.undo(first.free)
    truth = logsumexp(stats.poisson.logpmf(tables[:, free], means[free]).sum(axis=1))
    return [*rows, ("denominator", -log_chance_of_fiber(first) + 1e-9, -truth)]


def sharp_kinds(seeds):
    """Checks every bound. Returns the kinds that would have failed, if 20 times too small."""
    rows = [(seed, *row) for seed in seeds for row in bounds_and_truths(seed)]
    assert not [row for row in rows if not row[2] >= row[3] - 1e-12]
    return {kind for _, kind, bound, truth in rows if bound < truth + 3 < 0}


def test_no_bound_is_below_the_exact_pvalue():
    assert sharp_kinds(range(20)) >= {*CELL_STATISTICS, "effect"}


@pytest.mark.slow
@pytest.mark.parametrize("start", range(20, 1020, 250))
def test_no_bound_is_below_the_exact_pvalue_on_a_thousand_fibers(start):
    assert sharp_kinds(range(start, start + 250)) == {*CELL_STATISTICS, "effect", "ratio", "scan"}


@pytest.mark.parametrize("seed", range(6))
def test_strata(seed):
    rng = np.random.default_rng(seed)
    tables = rng.poisson([[25, 3, 8], [4, 20, 6]], (3, 2, 3))
    strata, fibers = fw.Strata(tables), [fiber_of(table) for table in tables]
    name, corner = list(CELL_STATISTICS)[seed % 5], np.array([[1, 0, 0], [0, 0, 0]])
    model = fw.Subtables([corner > 0])
    larger = laid_on(as_table(tables[0]), model)
    pairs = [
        (
            log_tail_bound([cell_job(fiber, name) for fiber in fibers]),
            fw.conditional_test(strata, statistic=name, method="exact"),
        ),
        (
            log_tail_bound([ratio_job(fiber, larger) for fiber in fibers]),
            fw.conditional_test(strata, against=model, method="exact"),
        ),
        (
            log_effect_bound([scored(fiber, corner) for fiber in fibers], 1),
            fw.effect_test(strata, corner, alternative="greater", method="exact"),
        ),
    ]
    for bound, exact in pairs:
        assert np.log(exact.pvalue) <= bound < 0.3 * np.log(exact.pvalue)


@pytest.mark.parametrize("name", CELL_STATISTICS)
@pytest.mark.parametrize(
    ("table", "model"),
    [
        ([[9000, 4000], [3000, 5000]], fw.Independence()),
        ([[10**9, 900], [800, 50]], fw.Independence()),
        ([[320, 10**9, 682], [6, 0, 95], [0, 11, 5]], fw.CommonDiagonal()),
        ([[5, 9000, 3000], [4000, 7, 8000], [7000, 5000, 0]], fw.QuasiIndependence()),
        ([[5, 9000, 3000], [4000, 7, 8000], [7000, 5000, 0]], fw.QuasiSymmetry()),
    ],
)
def test_large_counts(table, model, name):
    exact = fw.conditional_test(table, model, statistic=name, method="exact").log10_pvalue
    bound = log_tail_bound([cell_job(fiber_of(table, model), name)]) / np.log(10)
    assert exact <= bound < 0.6 * exact


def test_a_real_table_has_a_useful_bound():
    """Its p-value is about 1e-20 by Pearson's statistic, whose small fits make the tail heavy."""
    assert -20 < log_tail_bound([cell_job(fiber_of(HAIR_AND_EYES), "pearson")]) / np.log(10) < -12


def test_there_is_no_bound_without_a_far_tail():
    assert log_tail_bound([cell_job(fiber_of([[3, 0], [4, 0]]), "pearson")]) == 0
    assert log_tail_bound([cell_job(fiber_of([[30, 30], [40, 40]]), "pearson")]) == 0
    assert log_effect_bound([scored(fiber_of([[90, 1], [2, 80]]), np.eye(2))], -1) == 0


@pytest.mark.parametrize("growth", [0.1, 0.4])
@pytest.mark.parametrize("name", CELL_STATISTICS)
def test_the_sums_that_skip_counts_err_upwards(name, growth):
    rng = np.random.default_rng(0)
    for _ in range(60):
        mean, threshold = 10 ** rng.uniform(-3, 3.5), 10 ** rng.uniform(0, 4)
        theta, eta = rng.uniform(0, 0.6), rng.normal(0, 0.3)
        x = np.arange(int(mean + 10 ** rng.uniform(0, 4)) + 1)
        logs = stats.poisson.logpmf(x, mean)
        terms = oracle.statistic(name, x[:, None], np.array([mean]))
        terms -= {"deviance": 2, "cressie-read": 1.2}.get(name, 0) * (x - mean)
        terms = -logs if name == "probability" else terms
        logs = logs + theta * np.minimum(terms, threshold) + eta * (x - mean)
        out, one = np.empty((7, 1)), np.ones(1)
        term = CELL_STATISTICS[name].term
        tilted_cells(term, mean * one, x[-1] * one, threshold, theta, eta * one, growth, out)
        assert out[0, 0] >= logsumexp(logs) - 1e-9
        assert out[1, 0] >= logs.max() - 1e-9


def test_hypergeometric_tails():
    rng = np.random.default_rng(0)
    for _ in range(100):
        total = int(10 ** rng.uniform(0.5, 3.5))
        row, col = rng.integers(1, total, 2)
        x = np.arange(max(0, row + col - total), min(row, col) + 1)
        gaps = np.abs(x - row * col / total)
        distance = rng.choice(gaps) - 1e-9
        truth = logsumexp(stats.hypergeom.logpmf(x[gaps >= distance], total, row, col))
        assert log_hypergeometric_tails(total, row, col, distance) == pytest.approx(truth, abs=1e-9)
