"""What the figures hold. How they look is checked by eye."""

import io
import re
import sys

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import fiberwalk as fw

SCHOOL, ROYAL = fw.datasets.school_clothing(), fw.datasets.royal_birthdays()
CORNERS = fw.ChangePoint([(3, 1), (5, 2)])


@pytest.fixture
def ax():
    return Figure().add_subplot()


def keys(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def line(ax, start):
    (found,) = [x for x in ax.lines if x.get_label().startswith(start)]
    return found.get_xydata()


def drawn_edges(collection):
    """The outlined sides of cells, as the (row, column) of their midpoints."""
    edges = set()
    for start, end in collection.get_segments():
        length = round(np.abs(end - start).sum())
        edges |= {tuple((start + (end - start) / length * (k + 0.5))[::-1]) for k in range(length)}
    return edges


def edges_of(mask):
    cells = set(map(tuple, np.argwhere(mask)))
    steps = (0, 1), (1, 0), (0, -1), (-1, 0)
    return {
        (i + a / 2, j + b / 2) for i, j in cells for a, b in steps if (i + a, j + b) not in cells
    }


def test_a_value_far_in_the_tail_leaves_the_distribution_legible(ax):
    result = fw.conditional_test(SCHOOL, CORNERS, n_samples=20_000, rng=1)
    assert result.plot(ax=ax) is ax
    heights, edges, _ = ax.patches[0].get_data()
    assert heights @ np.diff(edges) == pytest.approx(1, abs=0.002)
    assert np.ptp(edges) > 0.5 * np.ptp(ax.get_xlim())
    x, density = line(ax, "chi-square, 19 df").T
    np.testing.assert_allclose(density, stats.chi2.pdf(x, 19))
    assert edges[-1] < line(ax, "observed")[0, 0] == ax.get_xticks()[-1] < ax.get_xlim()[1]
    assert ax.get_xticklabels()[-1].get_text() == "153.67"
    assert "p < 0.00015" in ax.get_title()


def test_a_proved_bound_is_drawn_as_one(ax):
    result = fw.conditional_test(500 + 4000 * np.eye(8))
    assert result.proved_bound
    result.plot("tail", ax)
    assert line(ax, "observed").tolist() == [[result.statistic, result.log10_pvalue]]
    assert keys(ax)[-1].endswith("(proved upper bound)")
    for title in ax.get_title(), result.plot("null", Figure().add_subplot()).get_title():
        digits, power = re.search(r"p < (.*)e(.*) \(a proved bound\)", title).groups()
        assert 0 <= np.log10(float(digits)) + int(power) - result.log10_pvalue < np.log10(1.1)


def test_an_effect_too_clear_for_a_float_keeps_its_logarithm(ax):
    assert "log10 p = -795.335" in fw.effect_test([[2100, 9000], [3200, 1400]]).plot(ax).get_title()


def test_a_value_far_below_is_marked_on_the_left(ax):
    fw.conditional_test(np.full((30, 30), 9), n_samples=500, rng=1).plot(ax=ax)
    assert ax.get_xlim()[0] < line(ax, "observed, 0.00")[0, 0] < ax.patches[0].get_data()[1][0]


def test_a_discrete_distribution_shows_its_probabilities(ax):
    result = fw.conditional_test([[3, 1], [1, 3]])
    result.plot(ax=ax)
    tops = np.array(ax.collections[0].get_segments())[:, 1]
    np.testing.assert_allclose(tops, [[0, 36 / 70], [2, 32 / 70], [8, 2 / 70]], atol=2e-4)
    assert line(ax, "observed")[0, 0] == result.statistic


def test_a_single_value(ax):
    fw.conditional_test([[3, 6]]).plot(ax=ax)
    assert keys(ax) == ["null distribution", "observed, 0.00"]
    assert "no evidence" in ax.get_title()
    assert ax.get_xlim()[0] < 0 < ax.get_xlim()[1]


@pytest.mark.parametrize("statistic", ["probability", lambda x: x[:, 0, 0]])
def test_no_curve_where_chi_square_does_not_apply(ax, statistic):
    fw.conditional_test(SCHOOL, statistic=statistic, n_samples=500, rng=1).plot(ax=ax)
    assert [key.split()[0] for key in keys(ax)] == ["500", "observed,"]


def test_traces(ax):
    with pytest.warns(fw.MixingWarning):
        result = fw.conditional_test(SCHOOL, method="metropolis", n_samples=90, chains=3, rng=1)
    result.plot("trace", ax)
    for k, values in enumerate(result.traces, 1):
        np.testing.assert_array_equal(line(ax, f"chain {k}")[:, 1], values)
    assert "unreliable" in result.plot(ax=Figure().add_subplot()).get_title()
    with pytest.raises(ValueError, match="no trace"):
        fw.conditional_test([[3, 1], [1, 3]]).plot("trace", ax)


def test_residuals_and_blocks_that_are_not_contiguous(ax):
    seasons = np.array(list("wwpppsssaaaw"))
    fit = fw.fit(ROYAL, fw.BlockDiagonal(seasons))
    assert fit.plot(ax) is ax
    np.testing.assert_allclose(ax.images[0].get_array(), fit.residuals)
    blocks = [edges_of(np.outer(seasons == s, seasons == s)) for s in "wpsa"]
    assert drawn_edges(ax.collections[0]) == set().union(*blocks)
    assert tuple(label.get_text() for label in ax.get_yticklabels()) == ROYAL.row_labels


def test_overlapping_masks_and_structural_zeros(ax):
    masks = np.zeros((2, 8, 4), bool)
    masks[0, :4, :2] = masks[1, 2:6, 1:3] = True
    zeros = SCHOOL.counts == 0
    fw.fit(SCHOOL, fw.Subtables(masks), structural_zeros=zeros).plot(ax)
    assert list(map(drawn_edges, ax.collections)) == list(map(edges_of, masks))
    np.testing.assert_array_equal(ax.images[0].get_array().mask, zeros)
    assert keys(ax) == ["subtable 1", "subtable 2", "structural zero"]


def test_scattered_blocks_of_a_large_table_are_grouped_with_their_labels(ax):
    counts = np.random.default_rng(1).poisson(5, (40, 30))
    rows, cols = np.arange(40) % 3, np.arange(30)[::-1] % 3
    fit = fw.fit(fw.Table(counts, range(40), range(30)), fw.CommonBlockDiagonal(rows, cols))
    fit.plot(ax)
    i, j = ([int(t.get_text()) for t in axis.get_ticklabels()] for axis in (ax.yaxis, ax.xaxis))
    assert (list(rows[i]), list(cols[j])) == (sorted(rows), sorted(cols))
    np.testing.assert_allclose(ax.images[0].get_array(), fit.residuals[np.ix_(i, j)])
    assert drawn_edges(ax.collections[0]) == edges_of(rows[i, None] == cols[j])
    assert "grouped by block" in ax.get_xlabel()


def test_quasi_symmetry_gets_an_axis_and_no_grid(ax):
    fw.fit(ROYAL, fw.QuasiSymmetry()).plot(ax)
    assert not ax.collections
    assert keys(ax) == ["axis of symmetry"]


def test_the_surface_marks_the_best_corner(ax):
    result = fw.scan_change_point(SCHOOL, n_samples=100, rng=1)
    result.plot(ax=ax)
    surface = ax.images[0].get_array()
    col, row = map(round, ax.patches[0].get_center())
    assert surface[row, col] == surface.max() == pytest.approx(result.statistic)
    other = result.plot("residuals", Figure().add_subplot())
    assert drawn_edges(other.collections[0]) == edges_of(np.pad(np.ones((5, 1)), [(0, 3), (0, 3)]))


def test_labels_are_never_markup():
    labels = [r"$\nonsense$", "a_b^{", "50% & $1"]

    def statistic(tables):
        return tables[:, 0, 0]

    statistic.__name__ = labels[0]
    table = fw.Table([[5, 1, 2], [1, 4, 3], [2, 2, 6]], labels, labels)
    result = fw.conditional_test(table, statistic=statistic, n_samples=100, rng=1)
    for kind in "null", "residuals", "trace":
        ax = result.plot(kind, Figure().add_subplot())
        ax.figure.savefig(io.BytesIO(), dpi=30)  # Mathtext would raise here.
        with matplotlib.rc_context({"text.usetex": True}):
            ax = result.plot(kind, Figure().add_subplot())
        texts = [t for t in ax.findobj(matplotlib.text.Text) if t.get_text() in labels]
        assert texts
        assert not any(text.get_usetex() for text in texts)


def test_a_data_frame_on_new_axes():
    plt.switch_backend("agg")
    result = fw.conditional_test(SCHOOL.to_pandas(), CORNERS, n_samples=100, rng=1)
    ax = result.plot("residuals")
    plt.close(ax.figure)
    np.testing.assert_allclose(ax.images[0].get_array(), fw.fit(SCHOOL, CORNERS).residuals)


def test_refusals(monkeypatch):
    fit = fw.fit(SCHOOL)
    with pytest.raises(TypeError, match="`ax` must be"):
        fit.plot("residuals")
    monkeypatch.setitem(sys.modules, "matplotlib.axes", None)
    with pytest.raises(ImportError, match=r"fiberwalk\[plot\]"):
        fit.plot()
