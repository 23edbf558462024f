"""Only the differences between the scores of cells that can hold a count may matter."""

import numpy as np
import pytest
from effect_oracle import Listed, assert_agrees
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import fiberwalk as fw

TABLE = np.array([[6, 3, 1, 1], [2, 4, 3, 1], [1, 2, 4, 3], [1, 1, 3, 5]])
ROWS, COLS = np.array([0, 1, 3, 7]), np.array([0, 2, 3, 9])
SMALL = np.array([[3, 1, 0], [1, 2, 1], [0, 2, 1], [1, 0, 3]])
SHIFTS = st.sampled_from([0, 0.1, -1 / 3, 2024, 5e7, -1e9])
SCALES = st.sampled_from([1, -1, 0.1, -0.3, 1 / 3, 2.5, np.pi, 1e6])


def tables(*shape):
    return arrays(np.int64, shape, elements=st.integers(0, 2), fill=st.nothing())


def whole_scores(count):
    return st.lists(st.integers(0, 7), min_size=count, max_size=count).map(np.array).filter(np.ptp)


def assert_same(result, plain, scale=1.0, rtol=1e-6):
    assert result.method == plain.method == "exact"
    assert result.pvalue == pytest.approx(plain.pvalue, rel=1e-9)
    assert result.mid_pvalue == pytest.approx(plain.mid_pvalue, rel=1e-9)
    found = [scale * result.estimate, *sorted(scale * end for end in result.interval)]
    np.testing.assert_allclose(found, [plain.estimate, *plain.interval], rtol, 1e-7)


@pytest.mark.parametrize("shift", [0, 5e7, -1e12])
@pytest.mark.parametrize("scale", [1, 10])
def test_scores_far_from_zero(shift, scale):
    rows, cols = ROWS / scale + shift, COLS + shift
    result = fw.trend_test(TABLE, rows, cols)
    assert result.pvalue == pytest.approx(0.005156932632, rel=1e-9)
    assert_same(result, fw.trend_test(TABLE, ROWS, COLS), 1 / scale, 1e-9)
    np.testing.assert_array_equal(result.scores, np.outer(rows, cols))
    assert result.statistic == pytest.approx(rows @ TABLE @ cols)


@pytest.mark.parametrize("score", [1e12, -1e90, np.pi])
@pytest.mark.parametrize("place", [0, 4])
def test_the_score_of_an_empty_row(score, place):
    table, rows = np.insert(TABLE, place, 0, axis=0), np.insert(ROWS / 10, place, score)
    for result in fw.trend_test(table, rows, COLS), fw.effect_test(table, np.outer(rows, COLS)):
        assert result.pvalue == pytest.approx(0.005156932632, rel=1e-9)


@settings(max_examples=40, deadline=None)
@given(tables(3, 3), whole_scores(3), whole_scores(3), SHIFTS, SHIFTS, SCALES, SCALES)
def test_shifted_scaled_and_reversed_lines(table, rows, cols, row_shift, col_shift, up, across):
    assume(table.any())
    plain = fw.trend_test(table, rows, cols)
    assert_agrees(plain, Listed.of(table, np.outer(rows, cols), fw.Independence()))
    moved = fw.trend_test(table, up * rows + row_shift, across * cols + col_shift)
    assert_same(moved, plain, up * across, rtol=1e-5)
    assert_same(fw.trend_test(table[::-1], rows[::-1], cols), plain)


@settings(max_examples=40, deadline=None)
@given(tables(3, 4), whole_scores(12), tables(3, 4), st.lists(SHIFTS, min_size=7, max_size=7))
def test_a_shifted_matrix_with_structural_zeros(table, scores, chance, shifts):
    scores = scores.reshape(3, 4) / 10
    table[1:, 1:3], scores[1:, 1:3] = 1, [[0.3, 0], [0, 0.1]]  # So that the sum can vary.
    zeros = (chance == 0) & (table == 0)
    dead = zeros | ~np.outer(table.any(axis=1), table.any(axis=0))
    shifts = np.maximum(shifts, -5e7)
    moved = np.where(dead, 1e15 / 7, scores + np.add.outer(shifts[:3], shifts[3:]))
    result = fw.effect_test(table, moved, structural_zeros=zeros)
    assert_agrees(result, Listed.of(table, scores, fw.Independence(), zeros), rtol=1e-5)


@settings(max_examples=25, deadline=None)
@given(tables(3, 3, 2), whole_scores(3), st.permutations(range(3)), SHIFTS)
def test_reordered_strata_and_a_row_that_is_empty_in_all(counts, rows, order, shift):
    assume(counts.any(axis=(1, 2)).all())
    laws = [Listed.of(table, np.outer(rows, [0, 1]), fw.Independence()) for table in counts]
    strata = fw.Strata(np.insert(counts[order], 0, 0, axis=1))
    assert_agrees(fw.trend_test(strata, [1e30, *(rows + shift)]), sum(laws[1:], laws[0]), 1e-6)


@pytest.mark.parametrize("shift", [0, 2024, 1e5])
def test_logarithms_keep_their_ties(shift):
    rows, cols = np.log([1, 2, 3, 6]), np.arange(3)
    listed = Listed.of(SMALL, np.outer(rows, cols), fw.Independence())
    assert_agrees(fw.trend_test(SMALL, rows + shift, cols + 5e7), listed)


def test_nearly_even_scores_are_told_apart():
    rows = np.log(2000 + np.arange(4))
    listed = Listed.of(SMALL, np.outer(2000 * (rows - rows[0]), range(3)), fw.Independence())
    assert fw.trend_test(SMALL, rows).pvalue == pytest.approx(listed.pvalue(), rel=1e-9)


@pytest.mark.parametrize(
    ("rows", "meant"),
    [
        ([0, 0.1 + 0.2, 0.3, 1], [0, 0.3, 0.3, 1]),
        (np.sin(np.arange(4) * np.pi / 2), [0, 1, 0, -1]),
        (np.float32([0.1, 0.2, 0.3, 0.7]), [0.1, 0.2, 0.3, 0.7]),
    ],
)
def test_rounding_does_not_break_ties(rows, meant):
    listed = Listed.of(SMALL, np.outer(meant, range(3)), fw.Independence())
    assert_agrees(fw.trend_test(SMALL, rows), listed)


@pytest.mark.parametrize(
    "rows",
    [
        [0, 0.1, 0.3, 1e12],
        [0, 1, 3, 1e17],
        [*np.log([1, 2, 3]), 1e12],
        np.log([1, 2, 3, 6]) + 1e12,
        ROWS / 10 + 1e15,
        100 * ROWS + 10**18,
    ],
)
def test_scores_that_cannot_be_told_apart_are_refused(rows):
    with pytest.raises(ValueError, match="`row_scores` and `col_scores` cannot be told apart"):
        fw.trend_test(SMALL, rows)
    with pytest.raises(ValueError, match="`effect` cannot be told apart"):
        fw.effect_test(SMALL, np.outer(rows, [0, 1, 1]))


def test_a_shifted_mask_is_still_summed_as_one():
    table = 3 + 9 * np.eye(8, dtype=int) + np.arange(64).reshape(8, 8) % 5
    moved = np.eye(8) + np.add.outer(np.arange(8) * 1e6, np.arange(8) / 10)
    assert_same(fw.effect_test(table, moved), fw.effect_test(table, np.eye(8)))


def test_a_sample_does_not_depend_on_a_shift():
    options = {"method": "collapsed", "n_samples": 2000, "rng": 1, "workers": 1}
    plain = fw.trend_test(TABLE, ROWS, COLS, **options)
    moved = fw.trend_test(TABLE, ROWS + 5e7, COLS - 0.1, **options)
    assert moved.pvalue == plain.pvalue
