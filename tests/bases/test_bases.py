"""Markov bases against 4ti2, the paper's displays and closed forms."""

import pickle
from itertools import islice, product
from math import comb, factorial

import numpy as np
import pytest
from algebra import (
    all_basic_moves,
    listed,
    masks_of,
    needs_4ti2,
    random_change_point,
    random_general_blocks,
    random_labels,
    random_shape,
    run_4ti2,
    unjoined,
    up_to_sign,
)

import fiberwalk as fw
from fiberwalk._model.basis import cycles, loops

SEASONS = list("aabbbcccddda")
CROSSING = fw.Subtables([np.eye(4), np.eye(4, k=1) + np.eye(4, k=-1)])


@pytest.fixture
def rng():
    return np.random.default_rng(2011)


@pytest.fixture
def no_4ti2(monkeypatch):
    monkeypatch.setenv("PATH", "")


def alone(model, shape, zeros=None):
    """The basis that the package finds with no program to call."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PATH", "")
        return listed(model, shape, zeros)


def assert_equals_4ti2(model, shape, zeros=None):
    assert up_to_sign(alone(model, shape, zeros)) == up_to_sign(run_4ti2(model, shape, zeros))


@pytest.mark.slow
@needs_4ti2
class TestAgainst4ti2:
    def test_theorem_1(self, rng):
        for _ in range(25):
            shape = random_shape(rng, most=6)
            assert_equals_4ti2(random_change_point(rng, shape), shape)

    def test_proposition_1(self, rng):
        for _ in range(25):
            shape = random_shape(rng, 3)
            assert_equals_4ti2(fw.BlockDiagonal(*random_labels(rng, shape)), shape)

    @pytest.mark.parametrize("size", [3, 4, 5])
    def test_square_models(self, size):
        shape = size, size
        for model in fw.Independence(), fw.QuasiIndependence(), fw.QuasiSymmetry():
            assert_equals_4ti2(model, shape)
        model = fw.CommonDiagonal()
        assert not unjoined(alone(model, shape), run_4ti2(model, shape))

    def test_theorem_3(self, rng):
        for _ in range(15):
            shape = random_shape(rng, 3)
            model = fw.CommonBlockDiagonal(*random_labels(rng, shape))
            assert not unjoined(alone(model, shape), run_4ti2(model, shape))

    def test_corollary_1(self, rng):
        for _ in range(25):
            shape = random_shape(rng, 3)
            model = random_general_blocks(rng, shape)
            assert not unjoined(alone(model, shape), run_4ti2(model, shape))

    def test_coinciding_indices_of_type_iv_are_needed(self):
        moves = listed(fw.CommonDiagonal(), (3, 3))
        square_free = moves[np.abs(moves).max(axis=1) == 1]
        assert unjoined(square_free, run_4ti2(fw.CommonDiagonal(), (3, 3)))

    def test_triangles_do_not_suffice_for_quasi_symmetry(self):
        moves = listed(fw.QuasiSymmetry(), (4, 4))
        triangles = moves[np.abs(moves).sum(axis=1) == 6]
        assert len(unjoined(triangles, run_4ti2(fw.QuasiSymmetry(), (4, 4)))) == 3

    def test_loops_round_structural_zeros(self, rng):
        for _ in range(30):
            shape = random_shape(rng, 3, 7)
            assert_equals_4ti2(fw.Independence(), shape, rng.random(shape) < rng.uniform(0.2, 0.6))

    @pytest.mark.slow
    @pytest.mark.parametrize("model", [fw.QuasiIndependence(), fw.QuasiSymmetry()])
    def test_square_models_with_zeros(self, rng, model):
        for size in [4, 5, 6] * 4:
            assert_equals_4ti2(model, (size, size), rng.random((size, size)) < 0.12)

    def test_a_step_of_zeros(self, rng):
        for _ in range(20):
            shape = random_shape(rng, 3, 6)
            depth = masks_of(random_change_point(rng, shape), shape).sum(axis=0)
            zeros = depth == rng.choice(np.unique(depth))
            assert_equals_4ti2(fw.Subtables.from_levels(depth), shape, zeros)

    @pytest.mark.slow
    def test_a_group_of_zeros_and_zeros_outside_the_blocks(self, rng):
        for k in range(20):
            shape = random_shape(rng, 4)
            model = random_general_blocks(rng, shape)
            masks = masks_of(model, shape)
            zeros = masks[-1] if k % 4 else ~masks.any(axis=0)
            moves = listed(model, shape, zeros)
            assert not unjoined(moves, run_4ti2(model, shape, zeros))

    def test_a_lifted_basis(self):
        band = np.minimum(abs(np.subtract.outer([0, 0, 1, 2, 3], range(4))), 2)
        model = fw.Subtables.from_levels(band)
        assert "lifted" in fw.markov_basis(model, band.shape).counts
        moves, expected = listed(model, band.shape), run_4ti2(model, band.shape)
        assert len(moves) == len(expected)
        assert not unjoined(moves, expected)

    @pytest.mark.slow
    def test_lifted_bases_connect_and_are_minimal(self, rng):
        lifted = 0
        for k in range(20):
            core, shape = random_shape(rng, 3, 4), random_shape(rng, 4)
            rows, cols = (rng.permutation(n) % m for n, m in zip(shape, core, strict=True))
            masks = (rng.random((3, *core)) < [[[0.4]], [[0.3]], [[0.12]]])[:, rows][:, :, cols]
            model, zeros = fw.Subtables(masks[: 1 + k % 2]), masks[2] if k % 3 == 0 else None
            moves, expected = listed(model, shape, zeros), run_4ti2(model, shape, zeros)
            assert not unjoined(moves, expected)
            if "lifted" in fw.markov_basis(model, shape, structural_zeros=zeros).counts:
                assert len(moves) == len(expected)
                lifted += 1
        assert lifted >= 3

    def test_triangular_subtables(self, rng):
        for _ in range(12):
            shape = random_shape(rng, 4)
            mask = rng.random(shape[0])[:, None] < rng.random(shape[1])
            assert_equals_4ti2(fw.Subtables(mask), shape)

    def test_basic_moves_suffice(self, rng):
        masks = [rng.random(random_shape(rng, 1, 4)) < rng.random() for _ in range(50)]
        two_blocks = np.array([[1, 1, 0], [0, 0, 1], [1, 1, 0]])
        masks += [two_blocks, np.eye(2), np.zeros((3, 3)), np.ones((3, 3)), np.tri(4)]
        for fill, base in product((0, 1), (two_blocks, np.tri(3), np.eye(2))):
            masks += [np.pad(base, pad, constant_values=fill) for pad in ([(0, 1), (0, 0)], (0, 1))]
        for mask in masks:
            degrees = np.abs(run_4ti2(fw.Subtables(mask), mask.shape)).sum(axis=1) // 2
            assert fw.basic_moves_suffice(mask) == (degrees == 2).all(), mask


def test_the_second_example():
    own = fw.markov_basis(fw.BlockDiagonal(SEASONS), (12, 12))
    assert own.counts == {"I": 1926, "II": 2916}
    assert len(listed(fw.BlockDiagonal(SEASONS), (12, 12))) == 1926 + 2916
    common = fw.markov_basis(fw.CommonBlockDiagonal(SEASONS), (12, 12))
    assert common.counts == {"I": 1926, "II": 2916, "III": 17496, "IV": 300348}


def test_types_iii_and_iv_are_the_papers_displays():
    labels, shape = np.array([0, 0, 1, 2]), (4, 4)
    inside = labels[:, None] == labels
    three = [[1, 0, -1], [0, -1, 1], [-1, 1, 0]]
    four = [[1, 0, -1, 0], [0, 1, 0, -1], [0, -1, 1, 0], [-1, 0, 0, 1]]
    expected = {"III": [], "IV": []}
    for kind, display, diagonal in ("III", three, [0, 4]), ("IV", four, [0, 9]):
        display = np.array(display)
        wanted = np.isin(np.arange(display.size), diagonal).reshape(display.shape)
        choices = [np.array(lines) for lines in product(range(4), repeat=len(display))]
        row_choices = [i for i in choices if labels[i[0]] != labels[i[-2]]]
        if kind == "IV":
            row_choices = [i for i in row_choices if (labels[i[::2]] == labels[i[1::2]]).all()]
        for i, j in product(row_choices, choices):
            if (inside[i][:, j] == wanted)[display != 0].all():
                move = np.zeros(shape, dtype=np.int64)
                np.add.at(move, np.ix_(i, j), display)
                expected[kind] += [move.ravel(), move.T.ravel()]
    basis = fw.markov_basis(fw.CommonBlockDiagonal(labels), shape)
    moves = np.split(basis.to_array(), np.cumsum(list(basis.counts.values())))
    by_type = dict(zip(basis.counts, moves, strict=False))
    for kind in expected:
        assert up_to_sign(by_type[kind]) == up_to_sign(expected[kind])


def test_type_i_is_every_basic_move(rng):
    for make in [random_change_point, random_general_blocks] * 15:
        shape = random_shape(rng, most=6)
        model = make(rng, shape)
        count = fw.markov_basis(model, shape).counts.get("I", 0)
        assert up_to_sign(listed(model, shape)[:count]) == up_to_sign(all_basic_moves(model, shape))


def test_large_bases_are_counted_and_lazy():
    n, shape = 1000, (1000, 1000)
    blocks = fw.CommonBlockDiagonal(np.arange(n) // 100)
    assert fw.markov_basis(fw.Independence(), shape).size == comb(n, 2) ** 2
    assert fw.markov_basis(fw.ChangePoint([(1, 1)]), shape).size == comb(n, 2) ** 2 - 999**2
    assert fw.markov_basis(fw.QuasiIndependence(), shape).counts == {
        "I": comb(n, 2) * comb(n - 2, 2),
        "II": comb(n, 3),
    }
    basis = fw.markov_basis(blocks, shape)
    assert type(basis.size) is int
    assert basis.size > 2**64
    assert [np.abs(move).sum() for move in islice(basis, 3)] == [4, 4, 4]


def test_quasi_symmetry_has_a_move_for_every_cycle():
    basis = fw.markov_basis(fw.QuasiSymmetry(), (40, 40))
    assert basis.size == sum(comb(40, k) * factorial(k - 1) // 2 for k in range(3, 41))
    assert "e+46 moves" in repr(basis)
    with pytest.raises(ValueError, match="limit"):
        basis.to_array()


def test_one_long_loop():
    allowed = np.eye(600, dtype=bool) | np.roll(np.eye(600, dtype=bool), 1, axis=1)
    (move,) = fw.markov_basis(fw.Independence(), (600, 600), structural_zeros=~allowed)
    assert np.array_equal(np.abs(move), allowed)


@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (5, 1)])
def test_an_empty_basis(shape, tmp_path):
    basis = fw.markov_basis(fw.Independence(), shape)
    assert (basis.size, basis.counts, list(basis)) == (0, {}, [])
    assert basis.to_array().shape == (0, np.prod(shape))
    basis.write(tmp_path / "empty")
    assert (tmp_path / "empty").read_text() == f"0 {np.prod(shape)}\n"


def test_all_forms_agree(tmp_path):
    basis = fw.markov_basis(fw.CommonBlockDiagonal([0, 1, 2], [0, 1, 2, None]), (3.0, 4.0))
    array = basis.to_array()
    assert basis.shape == (3, 4)
    assert array.dtype == next(iter(basis)).dtype == np.int64
    assert np.array_equal(list(basis), array.reshape(-1, 3, 4))
    assert np.array_equal(pickle.loads(pickle.dumps(basis)).to_array(), array)
    basis.write(tmp_path / "a.mar")
    assert (tmp_path / "a.mar").read_text().startswith(f"{len(array)} 12\n")
    assert np.array_equal(np.loadtxt(tmp_path / "a.mar", skiprows=1), array)


def test_a_table_gives_its_labels_and_zeros():
    zeros = np.eye(3, dtype=bool)
    table = fw.Table(1 - zeros, list("abc"), list("cab"), structural_zeros=zeros)
    assert np.array_equal(np.abs(list(fw.markov_basis(fw.Independence(), table))), [~zeros])
    by_name = fw.BlockDiagonal({"a": 0, "b": 1, "c": 2})
    (move,) = fw.markov_basis(by_name, fw.Table(table.counts, list("abc"), list("cab")))
    assert np.array_equal(move == 0, np.roll(zeros, 1, axis=1))


def test_listing_too_much_is_refused(tmp_path):
    basis = fw.markov_basis(fw.Independence(), (100, 100))
    with pytest.raises(ValueError, match="Iterate over the basis"):
        basis.to_array()
    with pytest.raises(ValueError, match="Iterate over the basis"):
        basis.write(tmp_path / "large")
    assert not list(tmp_path.iterdir())


@pytest.mark.usefixtures("no_4ti2")
def test_no_basis_without_4ti2():
    with pytest.raises(ValueError, match=r"4ti2 is not installed.*`conditional_test`"):
        fw.markov_basis(CROSSING, (4, 4))


@pytest.mark.parametrize("size", [12, 40])
def test_no_basis_beyond_the_reach_of_4ti2(rng, size):
    with pytest.raises(ValueError, match=r"beyond the reach.*`conditional_test`"):
        fw.markov_basis(fw.Subtables(rng.random((size, size)) < 0.5), (size, size))


@pytest.mark.parametrize("model", [fw.Independence(), fw.QuasiSymmetry()])
def test_counting_cycles_gives_up(rng, monkeypatch, model):
    for module in cycles, loops:
        monkeypatch.setattr(module, "MAX_SEARCH_STEPS", 1000)
    with pytest.raises(ValueError, match=r"too many to count.*`conditional_test`"):
        fw.markov_basis(model, (30, 30), structural_zeros=rng.random((30, 30)) < 0.3)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: fw.markov_basis(fw.Independence, (2, 2)), TypeError, "`model` is a class"),
        (lambda: fw.markov_basis(fw.Independence(), 4), TypeError, "`shape`"),
        (lambda: fw.markov_basis(fw.Independence(), (0, 2)), ValueError, "`shape`"),
        (lambda: fw.markov_basis(fw.CommonDiagonal(), (2, 3)), ValueError, "square"),
        (
            lambda: fw.markov_basis(fw.Independence(), (2, 3), structural_zeros=np.eye(2)),
            ValueError,
            "`structural_zeros` has shape",
        ),
        (lambda: fw.markov_basis(fw.Independence(), (2, 2)).write(1), TypeError, "`path`"),
        (lambda: fw.basic_moves_suffice([[0, 2]]), ValueError, "`mask`"),
        (lambda: fw.basic_moves_suffice([[]]), ValueError, "`mask` has no cells"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
