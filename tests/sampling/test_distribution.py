"""One test that every sampler must pass, and wrong samplers must fail: visit frequencies against a
plain enumeration of the fiber."""

from functools import cache

import numpy as np
import pytest
from grids import quick_for
from oracle import fiber, frequency_pvalue, random_problem
from scipy import stats
from scipy.special import gammaln

import fiberwalk as fw
from fiberwalk._engines.sampled.moves import proposals
from fiberwalk._native.sampled import chains, moves

# Some 300 such tests run, so a sound sampler fails one for about one seed in 3,000.
LEVEL = 1e-6
SQUARE = [[2, 1, 0, 1], [0, 1, 2, 0], [1, 0, 1, 2], [1, 2, 0, 1]]
BAND = [[1, 2, 0, 0], [2, 1, 2, 0], [0, 2, 1, 2], [0, 0, 2, 1]]
RING = np.array([[0, 0, 1, 1], [1, 0, 0, 1], [1, 1, 0, 0], [0, 1, 1, 0]], dtype=bool)
CLASSES = np.array([[1, 0, 0, 2], [1, 0, 0, 2], [0, 2, 2, 1], [1, 1, 1, 0]])

FAMILIES = {
    "independence": ([[3, 0, 2], [1, 2, 1], [0, 2, 2]], fw.Independence()),
    "independence, dense": ([[30, 21], [18, 25], [4, 9]], fw.Independence()),
    "change point": (SQUARE, fw.ChangePoint([(1, 2), (3, 3)])),
    "change point, one width": (SQUARE, fw.ChangePoint([(1, 2), (3, 2)])),
    "change point, dense": (
        [[9, 14, 8], [12, 7, 11], [6, 10, 15]],
        fw.ChangePoint([(1, 1), (2, 2)]),
    ),
    "block diagonal": (SQUARE, fw.BlockDiagonal(list("abca"))),
    "block diagonal, a line in none": (SQUARE, fw.BlockDiagonal(["a", "b", None, "c"])),
    "common block diagonal": (SQUARE, fw.CommonBlockDiagonal(list("abcc"), list("aabc"))),
    "common, two blocks and none": (
        SQUARE,
        fw.CommonBlockDiagonal(list("abab"), ["a", "b", None, None]),
    ),
    "general block diagonal": (
        SQUARE,
        fw.GeneralBlockDiagonal(list("abcd"), groups={"a": 1, "b": 2, "c": 1, "d": 2}),
    ),
    "quasi-independence": (SQUARE, fw.QuasiIndependence()),
    "quasi-independence, dense": ([[5, 40, 31], [36, 2, 44], [29, 38, 7]], fw.QuasiIndependence()),
    "common diagonal": (SQUARE, fw.CommonDiagonal()),
    "common diagonal, Type IV only": ([[3, 3, 0], [0, 0, 6], [0, 0, 0]], fw.CommonDiagonal()),
    "common diagonal, transposed": ([[3, 0, 0], [3, 0, 0], [0, 6, 0]], fw.CommonDiagonal()),
    "common diagonal, dense": (
        [[25, 30, 40], [20, 28, 45]],
        fw.CommonBlockDiagonal(["a", "b"], ["a", "b", None]),
    ),
    "zero diagonal": (np.array(SQUARE) * (1 - np.eye(4)), fw.Independence(), np.eye(4)),
}
OTHERS = {
    "quasi-symmetry": (np.array(SQUARE) + 1, fw.QuasiSymmetry()),
    "quasi-symmetry, one long cycle": (3 * np.roll(np.eye(4), 1, 1), fw.QuasiSymmetry()),
    "quasi-symmetry, an empty row": (
        np.triu(np.full((4, 4), 2), 1) + np.diag([3, 2, 0], -1),
        fw.QuasiSymmetry(),
    ),
    "one long loop": (~RING * np.array(SQUARE).T * 2 + ~RING, fw.Independence(), RING),
    "levels": (
        [[3, 1, 0, 1], [1, 2, 2, 0], [0, 1, 3, 2], [2, 0, 1, 2]],
        fw.Subtables.from_levels(BAND),
    ),
    "levels with classes": (SQUARE, fw.Subtables.from_levels(CLASSES)),
    "overlapping masks": (SQUARE, fw.Subtables([np.tri(4), np.tri(4)[::-1]])),
    "blocks and zeros": (
        np.array(SQUARE) * (1 - np.eye(4)) * 2,
        fw.CommonBlockDiagonal(list("aabc")),
        np.eye(4),
    ),
}
PROBLEMS = FAMILIES | OTHERS
QUICK_FAMILIES = [
    "independence",
    "change point",
    "block diagonal",
    "general block diagonal",
    "common diagonal, Type IV only",
    "zero diagonal",
]
QUICK_OTHERS = ["quasi-symmetry", "overlapping masks"]


@cache
def law(name):
    return fiber(*PROBLEMS[name])


def frequencies(name, method, size=8000, **options):
    table, model, *zeros = PROBLEMS[name]
    zeros = zeros[0] if zeros else None
    if method != "direct" and "thin" not in options:
        # The chi-square test needs independent draws, so thin well beyond the default.
        pilot = fw.conditional_test(
            table, model, structural_zeros=zeros, method=method, n_samples=4000, rng=1
        )
        options["thin"] = 20 * max(pilot.thin, 1)
    sampled = fw.sample(table, model, size, structural_zeros=zeros, method=method, rng=2, **options)
    assert len(law(name)[0]) > 2
    return frequency_pvalue(sampled, *law(name))


@pytest.mark.parametrize("name", quick_for(FAMILIES, QUICK_FAMILIES))
@pytest.mark.parametrize("method", ["metropolis", "collapsed"])
def test_chains_on_the_papers_models(name, method):
    assert frequencies(name, method) > LEVEL


@pytest.mark.parametrize("name", quick_for(PROBLEMS, QUICK_FAMILIES + QUICK_OTHERS))
def test_direct(name, vector_path):
    assert frequencies(name, "direct", 30_000) > LEVEL


@pytest.mark.parametrize(
    "name", quick_for(["change point", "common block diagonal"], ["change point"])
)
def test_collapsed_on_every_vector_path(name, vector_path):
    assert frequencies(name, "collapsed") > LEVEL


@pytest.mark.parametrize("name", quick_for(OTHERS, QUICK_OTHERS))
@pytest.mark.parametrize("method", ["metropolis", "collapsed"])
def test_chains_on_other_models(name, method, either_4ti2):
    assert frequencies(name, method) > LEVEL


@pytest.mark.slow
@pytest.mark.parametrize("method", ["metropolis", "collapsed"])
def test_chains_on_random_masks(method, either_4ti2):
    rng, tested = np.random.default_rng(5), 0
    for seed in range(14):
        table, _, zeros = random_problem(seed, most=20)
        model = fw.Subtables(rng.random((rng.integers(1, 3), *table.shape)) < 0.4)
        tables, weights = fiber(table, model, zeros)
        if len(tables) > 2:
            options = {"structural_zeros": zeros, "method": method, "thin": 400, "rng": seed}
            sampled = fw.sample(table, model, 1500, **options)
            assert frequency_pvalue(sampled, tables, weights) > LEVEL, seed
            tested += 1
    assert tested >= 8


@pytest.mark.parametrize("name", ["change point", "common block diagonal"])
def test_a_wrong_acceptance_ratio_fails(name, monkeypatch):
    for kernel in ("Metropolis", "BasicMetropolis"):
        monkeypatch.setattr(chains, kernel, chains.UniformMetropolis)
    assert frequencies(name, "metropolis", thin=200) < LEVEL


@pytest.mark.filterwarnings("ignore::fiberwalk.MixingWarning")
@pytest.mark.parametrize("method", ["metropolis", "collapsed"])
def test_a_chain_without_type_iv_fails(method, monkeypatch):
    make = proposals.Recipe.make

    def without(recipe):
        type_iv = (moves.Kind.TYPE_IV, moves.Kind.TYPE_IV_TRANSPOSED)
        dropped = recipe.kernel is moves.BlockLoops and recipe.arguments[0] in type_iv
        return moves.Moves() if dropped else make(recipe)

    monkeypatch.setattr(proposals.Recipe, "make", without)
    monkeypatch.setattr("fiberwalk._core.costs.budgets.PILOT_ROUND", 1e7)
    assert frequencies("common diagonal, Type IV only", method, thin=200) < LEVEL


@pytest.mark.parametrize("scale", [30, 10**4, 10**9])
@pytest.mark.parametrize(
    ("table", "model", "move"),
    [
        ([[1, 3, 2], [2, 1, 3], [4, 2, 1]], fw.QuasiIndependence(), [0, 1, -1, -1, 0, 1, 1, -1, 0]),
        (
            [[2, 3, 4], [1, 2, 3]],
            fw.CommonBlockDiagonal([0, 1], [0, 1, None]),
            [1, 1, -2, -1, -1, 2],
        ),
    ],
)
def test_heat_bath_at_any_count(table, model, move, scale):
    """Here the fiber is a line, and one step draws from its whole law."""
    table, move = np.array(table) * scale, np.reshape(move, np.shape(table))
    sampled = fw.sample(table, model, 20_000, method="collapsed", thin=1, burn_in=1, rng=3)
    steps = sampled[:, 0, 1] - table[0, 1]
    assert np.array_equal(sampled, table + steps[:, None, None] * move)
    reach = int(9 * steps.std())
    grid = np.arange(-reach, reach) + int(steps.mean())
    line = table.ravel() + grid[:, None] * move.ravel()
    grid, line = grid[line.min(axis=1) >= 0], line[line.min(axis=1) >= 0]
    logs = -gammaln(line + 1.0).sum(axis=1)
    weights = np.exp(logs - logs.max())
    weights /= weights.sum()
    place = steps - grid[0]
    uniform = np.cumsum(weights)[place] - weights[place] * np.random.default_rng(4).random(20_000)
    assert stats.kstest(uniform, "uniform").pvalue > LEVEL
    assert stats.binomtest(int((np.abs(uniform - 0.5) > 0.49).sum()), 20_000, 0.02).pvalue > LEVEL
