"""Cycles of a graph, each in one direction. A set of vertices is the bits of an integer."""

from collections import Counter
from collections.abc import Iterator
from math import inf

import numpy as np

from fiberwalk._basis.moves import NoBasisError
from fiberwalk._types import Mask

# No formula counts the cycles of a general graph. A count gives up after some seconds' steps.
MAX_SEARCH_STEPS = 2_000_000
_TOO_MANY = "its moves follow the cycles among the allowed cells, and there are too many to count"


def bit_rows(adjacent: Mask) -> list[int]:
    packed = np.packbits(adjacent, axis=1, bitorder="little")
    return [int.from_bytes(row.tobytes(), "little") for row in packed]


def cycles(
    neighbours: list[int], *, chordless: bool = False, shortest: int = 3, steps: float = inf
) -> Iterator[tuple[int, ...]]:
    """Each cycle starts at its least vertex, and goes first to the lesser neighbour."""
    for start, near in enumerate(neighbours):
        later = -1 << (start + 1)
        inner = later & ~near if chordless else later
        for second in _vertices(near & later):
            ends = near & (-1 << (second + 1))
            stack: list[tuple[tuple[int, ...], int]] = [((start, second), 1 << second)]
            while stack:
                path, barred = stack.pop()
                options = neighbours[path[-1]] & ~barred
                steps -= 1
                if len(path) + 1 >= shortest:
                    for last in _vertices(options & ends):
                        steps -= 1
                        yield (*path, last)
                if steps < 0:
                    raise NoBasisError(_TOO_MANY)
                if chordless:
                    barred |= options
                if ends & ~barred:
                    stack += [((*path, v), barred | 1 << v) for v in _vertices(options & inner)]


def count_cycles(neighbours: list[int]) -> int:
    """Paths with the same vertices and the same end go on alike, so they are counted together."""
    total = steps = 0
    for start, near in enumerate(neighbours):
        later = -1 << (start + 1)
        paths = Counter((1 << v, v) for v in _vertices(near & later))
        while paths:
            longer: Counter[tuple[int, int]] = Counter()
            for (seen, end), ways in paths.items():
                if not near & later & ~seen:
                    continue
                for v in _vertices(neighbours[end] & later & ~seen):
                    longer[seen | 1 << v, v] += ways
                    total += ways * (near >> v & 1)
                    steps += 1
                if steps > MAX_SEARCH_STEPS:
                    raise NoBasisError(_TOO_MANY)
            paths = longer
    return total // 2


def _vertices(bits: int) -> Iterator[int]:
    while bits:
        lowest = bits & -bits
        yield lowest.bit_length() - 1
        bits ^= lowest
