"""Which column goes with each row, for the models that have a diagonal.

A label on one side only is as if the other side had an empty line for it. Such a line holds no
count in any table of the fiber, so it is never added, and results keep the table's own shape.
"""

import numpy as np

from fiberwalk._data.labels import ABSENT, Axes, partners
from fiberwalk._data.wording import named
from fiberwalk._types import Ints
from fiberwalk.messages import Message, Part


def row_partners(col_partners: Ints, width: int) -> Ints:
    """For each column its row, or ABSENT, given each row's column."""
    rows = np.full(width, ABSENT)
    paired = np.flatnonzero(col_partners != ABSENT)
    rows[col_partners[paired]] = paired
    return rows


def unpaired_notices(axes: Axes, by_position: list[str | Part]) -> list[Message]:
    """Names the labels that have no partner. `by_position` says how to pair by position."""
    cols = partners(axes)
    if cols is None:
        return []
    clauses = []
    for side, found, noun, other in (
        (axes.rows, cols, "row", "column"),
        (axes.cols, row_partners(cols, axes.shape[1]), "column", "row"),
    ):
        if alone := [(side or ())[k] for k in np.flatnonzero(found == ABSENT)]:
            clauses.append(
                f"{named(noun, alone)} {'has' if len(alone) == 1 else 'have'} no {other}"
            )
    if not clauses:
        return []
    remedy: list[str | Part] = ["If two labels mean the same, spell them alike."]
    if axes.shape[0] == axes.shape[1]:
        remedy += [" To pair by position, ", *by_position, "."]
    else:
        remedy += [" To pair by position, make the table square and ", *by_position, "."]
    return [
        Message(
            f"Paired rows with columns by label. The {', and the '.join(clauses)}. ",
            "Each missing partner counts as an empty line.",
            remedy=remedy,
        )
    ]
