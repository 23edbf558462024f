"""Bases of the lattice of all moves. They span the moves, but are not Markov bases.

Each starts from the loops that keep the margins, and is then restricted by one sum at a time.
A basis is the rows of a sparse matrix, and touches only the flat cells of the core that are given.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fiberwalk._limits import OutOfReachError
from fiberwalk._model.design import Design
from fiberwalk._native.model.reduction import reduce_basis
from fiberwalk._types import Floats, Ints
from fiberwalk.messages import Message, Option

# Entries up to the first, times multipliers up to the second, leave 7 bits of an int64 for sums.
_LARGEST_ENTRY, _LARGEST_MULTIPLIER = 2**20, 2**36
# A basis is reduced on the way if it has an entry beyond the first of these round figures, unless
# it has more moves than the second. They change which basis is found, and not its lattice.
_SMALL_ENTRY, _MOST_REDUCED = 32, 1000
# Costs in nanoseconds: all the work on bases for one chain, unless the caller has asked for a long
# run; and one entry in the reduction of a basis.
_MOST_WORK, _REDUCED_ENTRY = 8e9, 0.7


def _cutting_cost(cells: int, entries: int, changed: int) -> float:
    """Of making a basis keep one more sum, which so many of its moves change."""
    return 2 * cells + 25 * entries + 1500 * changed


class NoBasisError(ValueError):
    """No basis can be found at a reasonable cost."""


@dataclass
class Allowance:
    """The nanoseconds that work on bases may still take."""

    left: float = _MOST_WORK


def echelon_basis(design: Design, cells: Ints, allowance: Allowance) -> Any | None:
    """A basis in which each move's first cell, in the order of `cells`, comes after that of the
    move before. So the last cells are the pivots, which most moves pass through.

    None if its entries grow too large, as they do where many subtables overlap, or if the
    allowance runs out.
    """
    basis = _fundamental_cycles(design.level.shape, cells)
    for inside in _sums(design, basis):
        basis = _restricted(basis, inside, allowance)
        if basis is None or _largest(basis) > _LARGEST_ENTRY:
            return None
    return basis


def exact_echelon_basis(design: Design, cells: Ints, largest: int) -> Ints:
    """An echelon basis of a small core as a dense array, however large the numbers on the way.

    Raises OutOfReachError if even the smallest such basis has an entry beyond `largest`.
    """
    quick = echelon_basis(design, cells, Allowance())
    if quick is not None and _largest(quick) <= largest:
        return quick.toarray()
    cycles = _fundamental_cycles(design.level.shape, cells)
    moves = cycles.toarray()[:, cells].astype(object)
    for inside in _sums(design, cycles):
        weights = inside[cells]
        change = moves[:, weights != 0] @ weights[weights != 0].astype(object)
        if change.any():
            fewer = np.zeros_like(moves[1:])
            for new, old, times in _kernel_of(change):
                fewer[new] += times * moves[old]
            moves = _hermite_form(fewer)
    if np.abs(moves).max(initial=0) > largest:
        raise OutOfReachError("its moves have entries too large to list its fiber")
    basis = np.zeros((len(moves), design.level.size), dtype=np.int64)
    basis[:, cells] = moves
    return basis


def small_basis(design: Design, cells: Ints, allowance: Allowance) -> Any:
    """A basis in no particular form, whose entries stay small however the subtables overlap.

    Raises NoBasisError if the allowance is not enough for that.
    """
    basis = _fundamental_cycles(design.level.shape, cells)
    for inside in _sums(design, basis):
        basis = _restricted(basis, inside, allowance)
        if basis is not None and _largest(basis) > _SMALL_ENTRY and basis.shape[0] <= _MOST_REDUCED:
            basis = reduced_basis(basis, np.ones(design.level.size), allowance)
        if basis is None or _largest(basis) > _LARGEST_ENTRY:
            longer = "Set ", Option("thin"), " to allow a longer search, or use fewer subtables."
            fewer = "Use fewer subtables, or merge rare categories."
            raise NoBasisError(
                Message(
                    Option("model"),
                    " has so many subtables, in so large a table, that its moves cannot be found.",
                    remedy=longer if allowance.left < 0 else fewer,
                )
            )
    return basis


def reduced_basis(basis: Any, weights: Floats, allowance: Allowance) -> Any:
    """A basis of the same lattice whose moves are short and nearly orthogonal, by LLL reduction,
    as far as the allowance goes.

    Length is the weighted sum of squares. The cost grows with the cube of the number of moves.
    """
    from scipy.sparse import csr_array

    cells = np.unique(basis.indices)
    moves = basis[:, cells].toarray()
    moves = np.ascontiguousarray(moves[np.argsort(moves**2.0 @ weights[cells], kind="stable")])
    for _ in range(20):  # Each call starts afresh from the whole numbers, which clears rounding.
        most_work = int(min(allowance.left / _REDUCED_ENTRY, 2**62))
        if most_work < len(moves) * moves.size:
            break
        exchanges, work = reduce_basis(moves, weights[cells], 1000 + 100 * len(moves), most_work)
        allowance.left -= work * _REDUCED_ENTRY
        if not exchanges:
            break
    rows, cols = np.nonzero(moves)
    return csr_array((moves[rows, cols], (rows, cells[cols])), shape=basis.shape)


def _largest(basis: Any) -> int:
    return int(np.abs(basis.data).max(initial=0))


def _sums(design: Design, basis: Any) -> Iterator[Ints]:
    """The weights, on the flat core, of each sum that the basis touches."""
    if not design.names:
        return
    members = design.weights.columns(design.level.ravel()).sparse().tocsr()
    touched = np.bincount(basis.indices, minlength=design.level.size)
    for q in np.flatnonzero(abs(members) @ touched):
        inside, mine = np.zeros(design.level.size, np.int64), slice(*members.indptr[q : q + 2])
        inside[members.indices[mine]] = members.data[mine]
        yield inside


def _restricted(basis: Any, inside: Ints, allowance: Allowance) -> Any | None:
    """A basis of the moves that also keep one more sum. None if it might overflow, or is
    beyond the allowance."""
    from scipy.sparse import csr_array

    change = basis @ inside
    changed, kept = np.flatnonzero(change), np.flatnonzero(change == 0)
    allowance.left -= _cutting_cost(len(inside), basis.nnz, len(changed))
    if allowance.left < 0:
        return None
    if not len(changed):
        return basis
    new, old, times = np.array(_kernel_of(change[changed]), dtype=object).reshape(-1, 3).T
    if np.abs(times).max(initial=0) > _LARGEST_MULTIPLIER:
        return None
    # The last of the changed moves is used up, and the others keep their order.
    new = np.append(changed[new.astype(np.int64)], kept - (kept > changed[-1]))
    old = np.append(changed[old.astype(np.int64)], kept)
    times = np.append(times.astype(np.int64), np.ones_like(kept))
    fewer = csr_array(csr_array((times, (new, old)), shape=(len(change) - 1, len(change))) @ basis)
    fewer.eliminate_zeros()
    return fewer


def _hermite_form(moves: Any) -> Any:
    """An echelon basis with each move's first cell made as small as it can be in earlier moves."""
    for k, move in enumerate(moves):
        first = np.flatnonzero(move)[0]
        times = (2 * moves[:k, first] + move[first]) // (2 * move[first])
        for earlier in np.flatnonzero(times):
            moves[earlier] -= times[earlier] * move
    return moves


def _fundamental_cycles(shape: tuple[int, ...], cells: Ints) -> Any:
    """The loop that each other cell closes in a spanning forest made of the last cells."""
    from scipy.sparse import csr_array

    height, width = shape
    rows, cols = cells // width, height + cells % width
    # The forest's trees grow by merging. path[v] sums to v's unit vector less that of its root,
    # once rows count positive and columns negative.
    members = {vertex: [vertex] for vertex in range(height + width)}
    root = list(range(height + width))
    tree: list[int] = []
    path = np.zeros((height + width, min(height + width, len(cells))), dtype=np.int8)
    for k, row, col in zip(
        range(len(cells) - 1, -1, -1), rows[::-1].tolist(), cols[::-1].tolist(), strict=True
    ):
        if root[row] == root[col]:
            continue
        link = path[col] - path[row]
        link[len(tree)] = 1
        tree.append(k)
        if len(members[root[row]]) > len(members[root[col]]):
            row, col, link = col, row, -link
        moved = members.pop(root[row])
        path[moved] += link
        members[root[col]] += moved
        for vertex in moved:
            root[vertex] = root[col]
        if len(members) == 1:
            break
    others = np.delete(np.arange(len(cells)), tree)
    paths = csr_array(path[:, : len(tree)])
    loops = (paths[cols[others]] - paths[rows[others]]).tocoo()
    values = np.concatenate([np.ones(len(others), dtype=np.int64), loops.data])
    moves = np.concatenate([np.arange(len(others)), loops.row])
    places = cells[np.concatenate([others, np.array(tree, dtype=np.int64)[loops.col]])]
    return csr_array((values, (moves, places)), shape=(len(others), height * width))


def _kernel_of(change: Ints) -> list[tuple[int, int, int]]:
    """An echelon basis of the integer vectors orthogonal to `change`, as (row, column, entry).

    Going backwards, `bezout` holds multiples of the later coordinates that add up to their greatest
    common divisor. Each coordinate is cancelled against that.
    """
    entries: list[tuple[int, int, int]] = []
    bezout: dict[int, int] = {}
    divisor, move = 0, len(change) - 1
    for k, value in zip(range(len(change) - 1, -1, -1), change[::-1].tolist(), strict=True):
        if value and not divisor:
            bezout, divisor = {k: 1}, value
            continue
        move -= 1
        if not value:
            entries.append((move, k, 1))
            continue
        common, x, y = (divisor, 0, 1) if value % divisor == 0 else _extended_gcd(value, divisor)
        entries.append((move, k, divisor // common))
        entries += [(move, j, -(value // common) * c) for j, c in bezout.items()]
        if x:
            bezout, divisor = {k: x} | {j: y * c for j, c in bezout.items()}, common
    return entries


def _extended_gcd(a: int, b: int) -> tuple[int, int, int]:
    """(g, x, y) with g = x a + y b a greatest common divisor."""
    if b == 0:
        return a, 1, 0
    g, x, y = _extended_gcd(b, a % b)
    return g, y, x - (a // b) * y
