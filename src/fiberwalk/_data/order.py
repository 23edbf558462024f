"""Labels whose order is only the alphabet's, as cross-tabulating text leaves it.

Trends and change points take the order of the lines as their meaning, and "high", "low", "medium"
gives them a plausible wrong answer.
"""

import re
from collections.abc import Sequence

from fiberwalk._data.labels import LINES, Axes
from fiberwalk._data.wording import named
from fiberwalk.messages import Message, Option, Part

_NUMBER = r"\d+(?:\.\d+)?"
# A letter or a Roman numeral by itself, as in "grade B" or "stage IV".
_RANK = r"\b(?:[A-Za-z]|[IVX]+)\b"


def order_notices(axes: Axes, axis: int, scores: str | None = None) -> list[Message]:
    """`scores` is the option that can give each label its place, if there is one."""
    labels = axes.labels(axis) or ()
    texts = [label for label in labels if isinstance(label, str)]
    # The order of two lines only sets the sign.
    if len(texts) < max(len(labels), 3) or not _is_alphabetical(texts) or _is_ranked(texts):
        return []
    by_label: list[str | Part] = [", or give ", Option(scores), " by label"] if scores else []
    return [
        Message(
            f"Took the {named(LINES[axis], texts)} in that order, which is the alphabet's.",
            remedy=["If their own order is another, reorder or number them", *by_label, "."],
        )
    ]


def _is_alphabetical(texts: Sequence[str]) -> bool:
    """By code point, as Python sorts, or whatever the case, as R does."""
    return list(texts) in (sorted(texts), sorted(texts, key=str.casefold))


def _is_ranked(texts: Sequence[str]) -> bool:
    """Whether the labels carry numbers or letters that confirm their order."""
    numbers = [[float(found) for found in re.findall(_NUMBER, text)] for text in texts]
    if all(numbers):
        return numbers == sorted(numbers)
    return all(re.search(_RANK, text) for text in texts)
