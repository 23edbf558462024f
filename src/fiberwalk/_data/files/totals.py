"""Recognising and checking a row and a column of totals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fiberwalk._data import suspicions
from fiberwalk._data.files.cells import JOINT
from fiberwalk._data.files.messages import advised, quote, refusal
from fiberwalk._types import Ints, Mask
from fiberwalk.messages import Message, Setting

# A line with a smaller total than this round figure is too often the sum of the others by chance.
# It is then kept with a notice, and not refused.
_LEAST_REFUSED_SUM = 10

# Names the place in the file of a row (axis 0) or a column (axis 1), in the middle of a sentence.
Place = Callable[[int, int], str]


def is_total_label(label: str) -> bool:
    return any(map(suspicions.is_total_label, label.split(JOINT)))


def may_be_total_label(label: str) -> bool:
    return any(map(suspicions.may_be_total_label, label.split(JOINT)))


@dataclass(frozen=True)
class _Candidate:
    index: int
    # Whether the label says that these are totals.
    labelled: bool
    # The first position at which it is not the sum of the others, its count there, and the sum.
    mismatch: tuple[int, int, int] | None


def find_totals(
    counts: Ints,
    given: Mask,
    labels: Sequence[Sequence[str] | None],
    place: Place,
    option: str | None,
    notices: list[str],
) -> list[Mask]:
    """Which rows and which columns to keep. `given` marks the cells that hold a number."""
    keep = [np.ones(size, bool) for size in counts.shape]
    if option == "none":
        return keep
    asked = [option in ("row", "both"), option in ("column", "both")]
    views = (counts, given), (counts.T, given.T)
    found = [_candidate(*views[axis], labels[axis], asked[axis]) for axis in (0, 1)]
    choice = "both" if all(found) else "row" if found[0] else "column"
    for axis, total in enumerate(found):
        if total is None:
            continue
        names, noun = labels[axis], ("row", "column")[axis]
        name = f"{noun} {quote(names[total.index])}" if names and names[total.index] else noun
        name = f"{name} ({place(axis, total.index)})"
        more = [
            k for k, text in enumerate(names or ()) if k != total.index and is_total_label(text)
        ]
        if names and more and (option is None or asked[axis]):
            raise refusal(
                f"The {noun} {quote(names[more[0]])} ({place(axis, more[0])}) may be a subtotal.",
                "Remove it, or keep every line as counts with {totals=none}.",
            )
        wrong = ""
        if total.mismatch:
            k, has, should = total.mismatch
            others = labels[1 - axis]
            where = quote(others[k]) if others else place(1 - axis, k)
            wrong = f"has {has:,} at {where}, where the other {noun}s add up to {should:,}"
        if option is not None and not asked[axis]:
            kept = f"Kept the {name}, which looks like totals, as "
            notices.append(Message(kept, Setting("totals", option), " asks."))
        elif asked[axis] or (total.labelled and not wrong):
            keep[axis][total.index] = False
            state = f", though it {wrong}" if wrong else ", which add up"
            notices.append(f"Dropped the {name} as totals{state}.")
        elif wrong:
            raise refusal(
                f"The {name} looks like totals, but {wrong}.",
                "Correct the file, or drop them with {totals}, or keep them with {totals=none}.",
                totals=choice,
            )
        elif views[axis][0][total.index].sum() < _LEAST_REFUSED_SUM:
            guess = f"Kept the {name} as counts, though it is the sum of the other {noun}s."
            notices.append(advised(guess, "If it holds totals, use {totals}.", totals=choice))
        else:
            raise refusal(
                f"The {name} is the sum of the other {noun}s, but is not labelled as totals.",
                "Use {totals} to drop totals, or {totals=none} if these are counts.",
                totals=choice,
            )
    _notice_subtotals(counts, keep, found, place, notices)
    return keep


def _notice_subtotals(
    counts: Ints, keep: list[Mask], seen: list[_Candidate | None], place: Place, notices: list[str]
) -> None:
    """Lines that add up their neighbours, whatever they are called."""
    kept = [np.flatnonzero(lines).tolist() for lines in keep]
    for total in suspicions.totals(counts[np.ix_(*keep)], *map(tuple, kept)):
        index, known = kept[total.axis][total.index], seen[total.axis]
        if known is None or known.index != index:
            noun = ("row", "column")[total.axis]
            guess = f"Counted the {noun} ({place(total.axis, index)}), which is the sum of others."
            notices.append(advised(guess, "If it holds subtotals, remove all such lines."))
            return


def _candidate(
    counts: Ints, given: Mask, labels: Sequence[str] | None, asked: bool
) -> _Candidate | None:
    """The row most likely to hold totals."""
    size = len(counts)
    if size < 2:
        return None
    sums, grand = counts.sum(axis=0), int(counts.sum())

    def check(i: int, labelled: bool) -> _Candidate:
        # A total may be left blank, as the grand total often is.
        wrong = np.flatnonzero((2 * counts[i] != sums) & (given[i] | (not labelled)))
        if labelled and not given[i].any():
            wrong = np.flatnonzero(sums)
        if not wrong.size:
            return _Candidate(i, labelled, None)
        k = int(wrong[0])
        return _Candidate(i, labelled, (k, int(counts[i, k]), int(sums[k] - counts[i, k])))

    named = [check(i, True) for i, name in enumerate(labels or ()) if may_be_total_label(name)]
    named.reverse()
    for total in named:
        certain = labels is not None and is_total_label(labels[total.index])
        if not total.mismatch and (certain or (grand and size > 2)):
            return total
    for total in named:
        # Totals are half of the sum over all lines, so these may be totals with a mistake in them.
        near = size > 2 and 0.45 * grand < counts[total.index].sum() < 0.55 * grand
        if labels and (is_total_label(labels[total.index]) or near):
            return total
    if np.count_nonzero(counts.any(axis=1)) > 2 and counts.shape[1] > 1:
        for i in size - 1, 0:
            total = check(i, labels is not None and not labels[i])
            if not total.mismatch:
                return total
    return check(size - 1, False) if asked else None
