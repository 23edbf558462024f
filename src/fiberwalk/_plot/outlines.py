"""Where a model's subtables lie, read from its configuration."""

from typing import Any

import numpy as np

import fiberwalk as fw
from fiberwalk._types import Floats, Ints, Mask


def subtables(model: "fw.Model", table: "fw.Table") -> Any:
    """A sparse matrix of subtables × cells."""
    return model.configuration(table)[sum(table.shape) :]


def regions(members: Any, shape: tuple[int, int]) -> Ints:
    """A code for each cell: 0 outside all subtables, and equal for cells in the same ones."""
    # Sums of random keys differ for different sets, bar a chance of 1 in 2**62 for each pair.
    keys = np.random.default_rng(0).integers(1, 2**62, members.shape[0])
    return (members.T.astype(np.int64) @ keys).reshape(shape)


def grouping(codes: Ints) -> tuple[Ints, Ints]:
    """Orders of the rows and the columns that bring scattered blocks together, on the diagonal."""
    inside = codes != 0
    rows = np.lexsort([_first_alike(codes), ~inside.any(axis=1)])
    first_row = np.where(inside.any(axis=0), inside[rows].argmax(axis=0), len(rows))
    return rows, np.lexsort([_first_alike(codes.T), first_row])


def _first_alike(codes: Ints) -> Ints:
    seen: dict[bytes, int] = {}
    return np.array([seen.setdefault(line.tobytes(), i) for i, line in enumerate(codes)])


def borders(codes: Ints | Mask) -> Floats:
    """Straight segments between cells whose codes differ, as (segment, end, x or y)."""
    padded = np.pad(codes, 1)
    across = _runs(padded[1:, 1:-1] != padded[:-1, 1:-1])
    down = _runs((padded[1:-1, 1:] != padded[1:-1, :-1]).T)[..., ::-1]
    return np.concatenate([across, down]) - 0.5


def _runs(edges: Mask) -> Ints:
    line, place = np.nonzero(np.diff(edges, axis=1, prepend=False, append=False))
    return np.column_stack([place, line]).reshape(-1, 2, 2)
