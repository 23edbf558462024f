"""Listing and counting the cycles of a graph, each in one direction.

A set of vertices is an integer, whose bit v says whether it holds vertex v. A graph is the set of
neighbours of each vertex. `-1 << v` is the set of all vertices from v on.
"""

from collections import Counter
from collections.abc import Iterator
from math import inf

import numpy as np

from fiberwalk._model.basis.moves import NoBasisError
from fiberwalk._types import Mask

# No formula counts the cycles of a general graph. A count gives up after some seconds' steps.
MAX_SEARCH_STEPS = 2_000_000
_TOO_MANY = "its moves follow the cycles among the allowed cells, and there are too many to count"


def bit_rows(adjacent: Mask) -> list[int]:
    """Each row of a Boolean matrix, as a set."""
    packed = np.packbits(adjacent, axis=1, bitorder="little")
    return [int.from_bytes(row.tobytes(), "little") for row in packed]


def cycles(
    neighbours: list[int], *, chordless: bool = False, shortest: int = 3, steps: float = inf
) -> Iterator[tuple[int, ...]]:
    """The cycles of `shortest` vertices or more, by a depth-first search of at most `steps` steps.

    To be found only once, a cycle starts at its least vertex, and its second vertex is less than
    its last. A chord is an edge between two vertices of a cycle that are not next to each other.
    """
    for start, beside_start in enumerate(neighbours):
        later = -1 << (start + 1)
        # A neighbour of the start, anywhere but second or last, would make a chord.
        may_be_inner = later & ~beside_start if chordless else later
        for second in _vertices(beside_start & later):
            may_be_last = beside_start & (-1 << (second + 1))
            # Each entry is a path, and the vertices that it may not go on to.
            stack: list[tuple[tuple[int, ...], int]] = [((start, second), 1 << second)]
            while stack:
                path, barred = stack.pop()
                onward = neighbours[path[-1]] & ~barred
                steps -= 1
                if len(path) + 1 >= shortest:
                    for last in _vertices(onward & may_be_last):
                        steps -= 1
                        yield (*path, last)
                if steps < 0:
                    raise NoBasisError(_TOO_MANY)
                if chordless:
                    barred |= onward  # To reach one of these later would make a chord.
                if may_be_last & ~barred:
                    for vertex in _vertices(onward & may_be_inner):
                        stack.append(((*path, vertex), barred | 1 << vertex))


def count_cycles(neighbours: list[int]) -> int:
    """The number of cycles, by growing paths from each cycle's least vertex, an edge at a time.

    Paths that have the same vertices and the same end can go on in the same ways. So only their
    number is kept, which is far less work than listing them.
    """
    total = steps = 0
    for start, beside_start in enumerate(neighbours):
        later = -1 << (start + 1)
        paths = Counter((1 << vertex, vertex) for vertex in _vertices(beside_start & later))
        while paths:
            longer: Counter[tuple[int, int]] = Counter()
            for (visited, end), ways in paths.items():
                if not beside_start & later & ~visited:
                    continue  # No way back to the start is left.
                for vertex in _vertices(neighbours[end] & later & ~visited):
                    longer[visited | 1 << vertex, vertex] += ways
                    if beside_start >> vertex & 1:
                        total += ways
                    steps += 1
                if steps > MAX_SEARCH_STEPS:
                    raise NoBasisError(_TOO_MANY)
            paths = longer
    return total // 2  # Each cycle was found in both directions.


def _vertices(bits: int) -> Iterator[int]:
    while bits:
        lowest = bits & -bits
        yield lowest.bit_length() - 1
        bits ^= lowest
