"""`cell_tests` and adjusted residuals, against enumeration, exact arithmetic and R."""

import json
import shutil
import subprocess
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import mpmath
import numpy as np
import oracle
import pandas as pd
import pytest
from grids import quick_for
from scipy import stats

import fiberwalk as fw
from fiberwalk._core.run.control import Control
from fiberwalk._core.statistics import residuals
from fiberwalk._core.statistics.residuals import CellResiduals
from fiberwalk._core.tally.tally import Tally
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._native.core.scorers import Keeper
from fiberwalk._native.sampled.draw import Drawer
from fiberwalk._questions.options import laid_on

SCHOOL = fw.datasets.school_clothing(), fw.ChangePoint([(3, 1), (5, 2)])
SQUARE = [[3, 1, 0, 1], [1, 2, 1, 0], [0, 1, 2, 1], [1, 0, 1, 2]]


@cache
def square_by_enumeration(model):
    return by_enumeration(SQUARE, model)


def by_enumeration(table, model, zeros=None):
    """Residuals, p-values and adjusted p-values, from the hat matrix and a list of the tables."""
    tables, weights = oracle.fiber(table, model, zeros)
    expected = oracle.fit(table, model, zeros)[0].ravel()
    weighted = (oracle.configuration(model, np.shape(table), zeros) * np.sqrt(expected)).T
    remainder = 1 - (weighted @ np.linalg.pinv(weighted, rcond=1e-9)).diagonal()
    variance = np.where((expected > 0) & (remainder > 1e-9), expected * remainder, np.nan)
    observed = (np.ravel(table) - expected) / np.sqrt(variance)
    sizes = np.abs(tables.reshape(len(tables), -1) - expected) / np.sqrt(variance)
    own = weights @ (sizes >= np.abs(observed) - 1e-8)
    largest = np.nan_to_num(sizes).max(axis=1, keepdims=True)
    adjusted = weights @ (largest >= np.abs(observed) - 1e-8)
    return np.where(np.isnan(observed), np.nan, [observed, own, adjusted]).reshape(
        3, *np.shape(table)
    )


@pytest.mark.parametrize("seed", quick_for(range(300, 380), range(300, 306)))
def test_exact_cell_tests_against_enumeration(seed):
    table, model, zeros = oracle.random_problem(seed)
    cells = fw.cell_tests(table, model, structural_zeros=zeros, method="exact")
    found = cells.residuals, cells.pvalues, cells.adjusted_pvalues
    np.testing.assert_allclose(found, by_enumeration(table, model, zeros), rtol=1e-9, atol=1e-10)
    fitted = fw.fit(table, model, structural_zeros=zeros)
    np.testing.assert_array_equal(fitted.adjusted_residuals, cells.residuals)


@pytest.mark.parametrize("method", ["direct", "collapsed", "metropolis"])
def test_sampled_cell_tests_are_within_their_errors(method):
    model = fw.CommonBlockDiagonal([1, 1, 2, 2])
    _, own, adjusted = square_by_enumeration(model)
    cells = fw.cell_tests(SQUARE, model, method=method, n_samples=20_000, rng=1)
    assert (np.abs(cells.pvalues - own) < 4.5 * cells.stderr).all()
    assert (np.abs(cells.adjusted_pvalues - adjusted) < 4.5 * cells.adjusted_stderr).all()
    assert cells.stderr.max() < 0.015


def sampled_briefly(table, model, zeros=None):
    with warnings.catch_warnings(action="ignore", category=fw.MixingWarning):
        options = {"method": "collapsed", "n_samples": 40, "workers": 1, "rng": 1}
        return fw.cell_tests(table, model, structural_zeros=zeros, **options)


def assert_kinds_are_true(cells, own, adjusted):
    """Given the logs of the true p-values."""
    for logs, kinds, errors, truth in (
        (cells.log10_pvalues, cells.pvalue_kinds, cells.stderr, own),
        (
            cells.log10_adjusted_pvalues,
            cells.adjusted_pvalue_kinds,
            cells.adjusted_stderr,
            adjusted,
        ),
    ):
        exact, proved = kinds == "exact", kinds == "proved bound"
        np.testing.assert_allclose(logs[exact], truth[exact], rtol=1e-10, atol=1e-10)
        assert (logs[proved] >= truth[proved] - 1e-12).all()
        assert ((errors == 0) == exact).all()


@pytest.mark.parametrize("seed", quick_for(range(300, 420), range(300, 312)))
def test_exact_pvalues_and_bounds_beside_a_sample(seed):
    table, model, zeros = oracle.random_problem(seed)
    _, own, adjusted = by_enumeration(table, model, zeros)
    assert_kinds_are_true(sampled_briefly(table, model, zeros), np.log10(own), np.log10(adjusted))


@pytest.mark.parametrize(
    ("table", "model", "kinds"),
    [
        ([[2000, 1, 5], [1, 2000, 7]], fw.Independence(), {"exact"}),
        ([[30, 1, 0], [2, 9, 1], [0, 1, 8]], fw.Independence(), {"exact"}),
        ([[40, 2, 1], [1, 30, 2], [9, 1, 12]], fw.ChangePoint([(2, 1)]), {"exact", "proved bound"}),
        ([[5, 900, 30], [40, 7, 800], [700, 50, 0]], fw.QuasiSymmetry(), {"proved bound"}),
        (
            [[0, 90, 1, 2], [1, 0, 80, 1], [70, 1, 0, 2]],
            fw.Subtables(np.eye(3, 4)),
            {"proved bound"},
        ),
    ],
)
def test_far_cells_have_exact_pvalues_or_proved_bounds(table, model, kinds):
    exact, cells = fw.cell_tests(table, model, method="exact"), sampled_briefly(table, model)
    assert_kinds_are_true(cells, exact.log10_pvalues, exact.log10_adjusted_pvalues)
    assert kinds <= set(cells.pvalue_kinds.ravel())
    assert "proved bound" in cells.adjusted_pvalue_kinds
    assert "(proved)" in str(cells)


def test_the_adjusted_bound_allows_for_cells_with_other_laws():
    """A cell with a small fit reaches a large residual far more easily than the others."""
    table = [[60, 10, 1], [10, 60, 1], [1, 1, 0]]
    cells, exact = sampled_briefly(table, fw.Independence()), fw.cell_tests(table, method="exact")
    truth = exact.adjusted_pvalues[0, 0]
    assert 1000 * cells.pvalues[0, 0] < truth <= cells.adjusted_pvalues[0, 0] < 1.1 * truth


def test_a_cell_of_a_huge_table_has_its_exact_pvalue():
    table = np.array([[10**9 + 300_000, 10**9, 10**9], [10**9, 10**9, 10**9]])
    cells = fw.cell_tests(table, n_samples=99, rng=1)
    # At these counts the law is normal to about four digits.
    assert cells.pvalues == pytest.approx(2 * stats.norm.sf(abs(cells.residuals)), rel=1e-3)


def test_a_pvalue_below_the_smallest_float_is_printed():
    cells = fw.cell_tests([[2000, 1], [1, 2000]])
    truth = mpmath.log10(2 * (1 + 2001**2) / mpmath.binomial(4002, 2001))
    assert cells.log10_pvalues == pytest.approx(np.full((2, 2), float(truth)), abs=1e-9)
    assert (cells.pvalues == 1e-300).all()
    assert f"p = {mpmath.nstr(10**truth, 3)}," in str(cells)


def test_a_tiny_exact_pvalue_is_the_hypergeometric_tail():
    cells = fw.cell_tests([[200, 3], [4, 150]])
    tail = stats.hypergeom.sf(199, 357, 203, 204)
    assert cells.pvalues == pytest.approx(np.full((2, 2), tail), rel=1e-9, abs=0)
    assert cells.adjusted_pvalues == pytest.approx(cells.pvalues, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    "model", [fw.Independence(), fw.CommonDiagonal(), fw.QuasiSymmetry(), fw.ChangePoint([(2, 2)])]
)
def test_residuals_keep_their_digits_beside_huge_counts(model):
    table = np.array([[3 * 10**10, 2, 5, 1], [1, 10**9, 3, 4], [7, 1, 10**8, 2], [2, 3, 1, 6]])
    fitted = fw.fit(table, model)
    a = oracle.configuration(model, table.shape)
    ranks = [np.linalg.matrix_rank(a[: k + 1]) for k in range(len(a))]
    a = a[np.diff(ranks, prepend=0) > 0]
    expected = fitted.expected_freq.ravel()
    with mpmath.workdps(60):
        weighted = mpmath.matrix(a.tolist()) * mpmath.diag([mpmath.sqrt(m) for m in expected])
        hat = weighted.T * (weighted * weighted.T) ** -1 * weighted
        remainder = np.array([float(1 - hat[k, k]) for k in range(16)])
    remainder[remainder < 1e-30] = np.nan
    exact = (table.ravel() - expected) / np.sqrt(expected * remainder)
    np.testing.assert_allclose(fitted.adjusted_residuals.ravel(), exact, rtol=1e-9)


def test_residuals_against_r():
    if shutil.which("Rscript") is None:
        pytest.skip("R is not installed")
    counts = SCHOOL[0].counts
    script = f"""
        x <- matrix(c({",".join(map(str, counts.ravel()))}), 8, byrow = TRUE)
        i <- c(row(x)); j <- c(col(x))
        fit <- glm(c(x) ~ factor(i) + factor(j) + (i <= 3 & j <= 1) + (i <= 5 & j <= 2),
                   family = poisson, epsilon = 1e-14)
        stdres <- suppressWarnings(chisq.test(x))$stdres
        cat(sprintf("%.15g", c(stdres, rstandard(fit, type = "pearson"))))
    """
    output = subprocess.run(
        ["Rscript", "-"], input=script, capture_output=True, text=True, check=True
    )
    independent, blocks = np.array(output.stdout.split(), dtype=float).reshape(2, 4, 8)
    assert fw.cell_tests(counts, n_samples=9).residuals == pytest.approx(independent.T, rel=1e-10)
    assert fw.fit(*SCHOOL).adjusted_residuals == pytest.approx(blocks.T, rel=1e-6)


def test_a_frame_keeps_its_labels_and_cells_without_a_residual_are_nan():
    frame = pd.DataFrame(SQUARE, index=list("abcd"), columns=list("abcd"))
    frame.loc["e"] = frame["e"] = 0
    cells = fw.cell_tests(frame, fw.QuasiIndependence())
    untested = np.eye(5, dtype=bool)
    untested[4] = untested[:, 4] = True
    for values in cells.residuals, cells.pvalues, cells.adjusted_pvalues, cells.stderr:
        assert list(values.index) == list(values.columns) == list("abcde")
        assert (values.isna().to_numpy() == untested).all()
    assert json.loads(json.dumps(cells.to_dict(), allow_nan=False))["pvalues"][0][0] is None
    assert "0 of 12 have" in str(cells)


@pytest.mark.parametrize("table", [[[0, 0], [0, 0]], [[3, 4]], [[3, 0], [2, 0]]])
def test_a_fiber_of_one_table_has_no_cell_to_test(table):
    cells = fw.cell_tests(table)
    assert np.isnan([cells.residuals, cells.pvalues, cells.adjusted_pvalues]).all()
    assert "0 of 0 have" in str(cells)


def test_an_unresolved_pvalue_prints_as_a_bound():
    cells = fw.cell_tests(*SCHOOL, n_samples=999, rng=1)
    assert cells.adjusted_pvalues.min() == 0.001
    assert "p < 0.003, adjusted p < 0.003" in str(cells)


def test_precision_holds_for_every_cell():
    cells = fw.cell_tests(*SCHOOL, precision=0.002, rng=1)
    assert 0.001 < max(cells.stderr.max(), cells.adjusted_stderr.max()) < 0.002


@pytest.mark.parametrize("method", ["direct", "collapsed"])
def test_a_run_to_a_precision_draws_no_table_that_it_does_not_use(monkeypatch, method):
    drawn, values = [], residuals._CountingEvaluator.values
    monkeypatch.setattr(
        residuals._CountingEvaluator, "values", lambda *a: drawn.append(len(a[1])) or values(*a)
    )
    cells = fw.cell_tests(*SCHOOL, method=method, precision=0.003, rng=1)
    assert sum(drawn) == cells.n_samples > 20_000
    assert 0.002 < max(cells.stderr.max(), cells.adjusted_stderr.max()) < 0.003


def assert_the_list_changes_nothing(monkeypatch, table, model, method, **options):
    options |= {"method": method, "n_samples": 1000, "rng": 1}
    options |= {"burn_in": 1000, "thin": 20} if method == "metropolis" else {}
    listed = fw.cell_tests(table, model, **options)
    monkeypatch.setattr(residuals, "_SPARSE", 0)
    assert listed.to_dict() == fw.cell_tests(table, model, **options).to_dict()
    assert np.nanmin(listed.adjusted_pvalues) < 1


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (fw.CommonDiagonal(), "collapsed"),
        pytest.param(fw.QuasiIndependence(), "collapsed", marks=pytest.mark.slow),
        pytest.param(fw.QuasiSymmetry(), "collapsed", marks=pytest.mark.slow),
        pytest.param(fw.CommonDiagonal(), "metropolis", marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize("diagonal", quick_for([0.3, 3, 40], [3]))
@pytest.mark.filterwarnings("ignore::fiberwalk.MixingWarning")
def test_a_list_of_the_occupied_cells_changes_nothing(monkeypatch, model, method, diagonal):
    table = np.random.default_rng(2).poisson(0.07 + diagonal * np.eye(30))
    assert_the_list_changes_nothing(monkeypatch, table, model, method)


@pytest.mark.parametrize("method", quick_for(["collapsed", "metropolis"], ["metropolis"]))
@pytest.mark.filterwarnings("ignore::fiberwalk.MixingWarning")
def test_an_empty_cell_can_have_the_largest_residual_of_a_sparse_table(monkeypatch, method):
    """Few cells can be occupied, and those have fits of about 2."""
    band = np.abs(np.subtract.outer(range(20), range(20))) <= 1
    table = np.random.default_rng(2).poisson(2.0 * band)
    model = fw.Independence()
    assert_the_list_changes_nothing(monkeypatch, table, model, method, structural_zeros=~band)


@pytest.mark.slow
def test_one_seed_gives_one_result():
    options = {"n_samples": 10_000, "rng": 4}
    alone = fw.cell_tests(*SCHOOL, workers=1, **options).to_dict()
    assert fw.cell_tests(*SCHOOL, workers=3, **options).to_dict() == alone
    with ProcessPoolExecutor(2) as executor:
        assert fw.cell_tests(*SCHOOL, executor=executor, **options).to_dict() == alone


def test_the_plot_marks_the_cells_that_stand_out():
    from matplotlib.figure import Figure

    cells = fw.cell_tests(*SCHOOL, n_samples=5000, rng=1)
    ax = cells.plot(Figure().subplots(), alpha=0.01)
    (marks,) = (found for found in ax.collections if "adjusted p" in found.get_label())
    centres = [path.vertices[:4].mean(axis=0).round()[::-1] for path in marks.get_paths()]
    assert np.array_equal(centres, np.argwhere(cells.adjusted_pvalues <= 0.01))
    np.testing.assert_array_equal(ax.images[0].get_array(), cells.residuals)


@pytest.mark.parametrize("technique", ["shuffle", "hypergeometric", "urn", "binomial"])
@pytest.mark.parametrize("mean", quick_for([0.1, 1, 30], [0.1]))
def test_the_kernels_count_what_the_tables_show(vector_path, technique, mean):
    table = np.random.default_rng(1).poisson(mean, (23, 19 if technique == "urn" else 15))
    fiber = Fiber.of(table, laid_on(fw.Table(table), fw.Independence()))
    reader, count = CellResiduals(fiber), 291
    layout = fiber.row_sums, fiber.col_sums, fiber.row_start, fiber.col_start

    def drawn(scorer):
        drawer, scores = (
            Drawer(*layout, fiber.core, scorer, vector_path, technique),
            np.empty(count),
        )
        drawer.seed(np.random.SFC64(2).state["state"]["state"])
        drawer.run(scores, np.zeros(1, dtype=np.int64))
        return scores

    tables = np.empty((count, fiber.table.size), dtype=np.int64)
    drawn(Keeper(tables))
    rows, cols = (1 - sums / table.sum() for sums in layout[:2])
    spread = np.sqrt(fiber.expected * np.outer(rows, cols)).ravel()
    sizes = np.abs(tables - fiber.expected.ravel()) / spread
    least = np.abs(reader.residuals).ravel() - 1e-8
    grades = (sizes >= least).astype(int) + (sizes.max(axis=1, keepdims=True) >= least)

    evaluator, tally = reader.counting_evaluator(Control()), Tally(*reader.ties())
    scores = drawn(evaluator.scorer)
    tally.add(evaluator.values(scores, 0))
    evaluator.count_rest(tally.counts, last=True)
    assert scores == pytest.approx(sizes.max(axis=1), rel=1e-10)
    assert (tally.counts[1:] == (grades[..., None] == [0, 1, 2]).sum(axis=0)).all()
    grading = reader.evaluator(Control())
    assert (grading.values(drawn(grading.scorer), 0)[:, 1:] == grades).all()
