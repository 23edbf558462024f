"""Oracles and random models for the tests of bases. Nothing here uses the package's algebra."""

import shutil
import subprocess
import tempfile
from collections import defaultdict
from itertools import combinations, combinations_with_replacement
from pathlib import Path

import numpy as np
import pytest

import fiberwalk as fw

MARKOV = shutil.which("4ti2-markov") or shutil.which("markov")
needs_4ti2 = pytest.mark.skipif(MARKOV is None, reason="4ti2 is not installed")


def run_4ti2(model, shape, zeros=None, cost=None):
    """4ti2's Markov basis of the full model, or its Gröbner basis for a matrix of costs."""
    allowed = np.ones(np.prod(shape), dtype=bool) if zeros is None else ~zeros.ravel()
    matrix = model.configuration(shape).toarray()[:, allowed]
    if not allowed.any() or np.linalg.matrix_rank(matrix) == allowed.sum():
        return np.zeros((0, allowed.size), dtype=np.int64)
    program, result = Path(MARKOV), "a.mar"
    if cost is not None:
        program, result = program.with_name(program.name.replace("markov", "groebner")), "a.gro"
    with tempfile.TemporaryDirectory() as folder:
        for name, array in ("a.mat", matrix), ("a.cost", cost):
            if array is not None:
                header = "{} {}".format(*array.shape)
                np.savetxt(Path(folder, name), array, "%d", header=header, comments="")
        command = [program, "-p", "64", "-q", "a"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True, timeout=300)
        found = np.loadtxt(Path(folder, result), dtype=np.int64, skiprows=1, ndmin=2)
    moves = np.zeros((len(found), allowed.size), dtype=np.int64)
    moves[:, allowed] = found
    return moves


def up_to_sign(moves):
    return {max(tuple(move), tuple(-move)) for move in moves}


def joins(moves, move):
    """Whether a walk on non-negative tables leads from one half of `move` to the other."""
    steps = np.vstack([moves, -moves])
    start, goal = np.maximum(move, 0), np.maximum(-move, 0).tobytes()
    seen, queue = {start.tobytes()}, [start]
    for table in queue:
        reached = table + steps
        for neighbour in reached[(reached >= 0).all(axis=1)]:
            if (key := neighbour.tobytes()) == goal:
                return True
            if key not in seen:
                seen.add(key)
                queue.append(neighbour)
    return False


def unjoined(moves, targets):
    return [m for m in up_to_sign(targets) - up_to_sign(moves) if not joins(moves, np.array(m))]


def listed(model, shape, zeros=None):
    """A basis as an array, after the checks that every basis must pass."""
    basis = fw.markov_basis(model, shape, structural_zeros=zeros)
    moves = basis.to_array()
    assert sum(1 for _ in basis) == basis.size == sum(basis.counts.values())
    assert len(up_to_sign(moves)) == basis.size
    assert moves.any(axis=1).all()
    assert not (model.configuration(shape) @ moves.T).any()
    assert zeros is None or not moves[:, zeros.ravel()].any()
    return moves


def all_basic_moves(model, shape):
    moves = []
    for rows in combinations(range(shape[0]), 2):
        for cols in combinations(range(shape[1]), 2):
            move = np.zeros(shape, dtype=np.int64)
            move[np.ix_(rows, cols)] = [[1, -1], [-1, 1]]
            moves.append(move.ravel())
    moves = np.array(moves, dtype=np.int64).reshape(-1, np.prod(shape))
    return moves[~(model.configuration(shape) @ moves.T).any(axis=0)]


def fibers(model, shape, total):
    """Every table with this total, grouped by its sums."""
    matrix, groups = model.configuration(shape).toarray(), defaultdict(list)
    for cells in combinations_with_replacement(range(matrix.shape[1]), total):
        table = np.bincount(cells, minlength=matrix.shape[1])
        groups[(matrix @ table).tobytes()].append(table.reshape(shape))
    return list(groups.values())


def random_shape(rng, least=2, most=5):
    return tuple(rng.integers(least, most + 1, size=2).tolist())


def random_change_point(rng, shape):
    count = rng.integers(1, 5)
    heights, widths = (np.sort(rng.integers(1, size + 1, count)).tolist() for size in shape)
    return fw.ChangePoint(sorted(set(zip(heights, widths, strict=True)) - {shape}) or [(1, 1)])


def random_labels(rng, shape):
    """Block labels for rows and columns, in any order, sometimes with lines in no block."""
    blocks = int(rng.integers(2, min(shape) + 1))
    extra = [*range(blocks), None]
    lines = ([*range(blocks), *rng.choice(extra, size - blocks)] for size in shape)
    return [[line[k] for k in rng.permutation(len(line))] for line in lines]


def random_general_blocks(rng, shape):
    groups = {block: rng.choice(["x", "x", "x", "y", "y", None]) for block in range(min(shape))}
    return fw.GeneralBlockDiagonal(*random_labels(rng, shape), groups=groups | {0: "x"})


def masks_of(model, shape):
    return model.configuration(shape).toarray()[sum(shape) :].reshape(-1, *shape).astype(bool)


def shuffled(rng, masks):
    """The masks with their rows and columns in a random order."""
    return masks[:, rng.permutation(masks.shape[1])][:, :, rng.permutation(masks.shape[2])]
