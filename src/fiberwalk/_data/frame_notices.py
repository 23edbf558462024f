"""What to say about a frame or an array that may hold more than counts."""

import re
from collections.abc import Hashable

import numpy as np

from fiberwalk._data import suspicions
from fiberwalk._data.frames import Labelled
from fiberwalk._data.labels import LINES, Axes, partners
from fiberwalk._data.wording import FROM_ONE, TABLE, named, quoted
from fiberwalk._types import Ints, Labels
from fiberwalk.messages import Message, Phrase

_TOTAL_LABELS = {"all", "total", "totals", "sum"}
_READ_LONG = Phrase(
    "name its columns in `read_table(table, rows=..., cols=..., count=...)`",
    r="cross-tabulate it with xtabs()",
)


def frame_notices(counts: Ints, axes: Axes, frame: Labelled, has_columns: bool) -> list[Message]:
    """`has_columns` says that each column is a variable, as in a frame, and so may be labels."""
    rows, cols = axes.labels(0), axes.labels(1)
    notices = totals_notices(counts, rows, cols)
    if counts.shape[1] == 1 and rows and isinstance(rows[0], tuple) and len(rows[0]) > 1:
        problem = " has one column of counts and several labels for each row, as in long form."
        return [Message(TABLE, problem, remedy=["If each line is a cell, ", _READ_LONG, "."])]
    if frame.label_columns and rows and _look_like_counts(rows) and partners(axes) is None:
        notices.append(
            Message(
                f"Took the {named('column', frame.label_columns)} of ",
                TABLE,
                " as row labels, because the numbers there are stored as text.",
                remedy="If they are counts, cast them to integers.",
            )
        )
    if has_columns and (found := suspicions.label_columns(counts, rows, cols)):
        notices.append(_label_notice(found, cols, counts.shape[1], frame))
    return notices


def totals_notices(
    counts: Ints, rows: Labels | None = None, cols: Labels | None = None
) -> list[Message]:
    found = suspicions.totals(counts, rows, cols)
    if not found:
        return []
    lines = [[total.index for total in found if total.axis == axis] for axis in (0, 1)]
    names = [_lines(LINES[axis], lines[axis], (rows, cols)[axis]) for axis in (0, 1) if lines[axis]]
    one = len(found) == 1
    reason = "it is the sum of other lines" if one else "they are sums of other lines"
    return [
        Message(
            "Counted ",
            names[0],
            Message(" and ", names[1]) if len(names) > 1 else "",
            " of ",
            TABLE,
            f", which {'looks' if one else 'look'} like totals",
            f": {reason}." if all(total.parts for total in found) else ".",
            remedy="If so, pass the table without its totals.",
        )
    ]


def _label_notice(found: list[int], cols: Labels | None, width: int, frame: Labelled) -> Message:
    looks = "looks" if len(found) == 1 else "look"
    problem = (
        "Counted ",
        _lines("column", found, cols),
        " of ",
        TABLE,
        f", which {looks} like labels, codes or doses.",
    )
    if len(found) == width:
        tabulate = Phrase("`read_table(table, rows=..., cols=...)`", r="table()")
        return Message(*problem, remedy=["If each line is one observation, use ", tabulate, "."])
    if len(found) == width - 1 and (len(found) > 1 or isinstance(frame.rows, tuple)):
        return Message(*problem, remedy=["If the table is in long form, ", _READ_LONG, "."])
    names = [cols[j] for j in found] if cols else found
    return Message(*problem, remedy=["If so, ", _as_row_labels(names, frame), "."])


def _as_row_labels(names: list[int] | list[Hashable], frame: Labelled) -> Phrase:
    them = "it" if len(names) == 1 else "them"
    in_r = f"move {them} to the row names, or leave {them} out"
    if not frame.has_index:
        return Phrase(f"cast {them} to text to label the rows, or drop {them}", r=in_r)
    append = ", append=True" if isinstance(frame.rows, tuple) else ""
    return Phrase(f"pass `table.set_index({names!r}{append})`", r=in_r)


def _lines(noun: str, indices: list[int], labels: Labels | None) -> Message:
    if labels is not None:
        return Message("the " + named(noun, [labels[k] for k in indices]))
    numbers = ", ".join(str(k + 1) for k in indices[:6]) + ", ..." * (len(indices) > 6)
    return Message(f"{noun}{'s' * (len(indices) > 1)} {numbers}", FROM_ONE)


def _look_like_counts(labels: Labels) -> bool:
    texts = [label[-1] if isinstance(label, tuple) else label for label in labels]
    numbers = [isinstance(text, str) and re.fullmatch(r"[\d,. ]+", text) for text in texts]
    if 2 * sum(map(bool, numbers)) <= len(texts):
        return False
    # Codes in rising order are labels plainly enough.
    codes = [int(text) for text in map(str, texts) if text.isdecimal() and len(text) < 19]
    return len(codes) < len(texts) or not (np.diff(codes) >= 0).all()


def refuse_text_columns(frame: Labelled) -> None:
    """A column of text is never counts. Say what to do with it, before a cell of it is refused."""
    values = frame.values
    if frame.label_columns and values.shape[1] == 1:
        raise TypeError(
            Message(
                TABLE,
                f" has the {named('column', frame.label_columns)} of labels and only one other, as"
                " in long form.",
                remedy=["If each line is a cell, ", _READ_LONG, "."],
            )
        )
    if getattr(values, "dtype", None) != np.dtype(object) or not isinstance(frame.cols, tuple):
        return
    texts = [
        (name, tuple(column[:100]))
        for name, column in zip(frame.cols, values.T, strict=True)
        if len(column) and all(isinstance(value, str) for value in column[:100])
    ]
    if not texts:
        return
    names = [name for name, _ in texts]
    problem = TABLE, f" must hold numbers, but has text in the {named('column', names)}."
    if any(_look_like_counts(column) for _, column in texts):
        raise TypeError(Message(*problem, remedy="If the text is counts, convert it to numbers."))
    to_labels = _as_row_labels(names, frame) if frame.has_index else "put it first"
    remedy = (
        "If it labels the rows, ",
        to_labels,
        ". If the table is in long form, ",
        _READ_LONG,
        ".",
    )
    raise TypeError(Message(*problem, remedy=remedy))


def refuse_margins(counts: Ints, rows: Labels | None, cols: Labels | None) -> None:
    """The totals that pandas adds are certain enough to refuse."""

    def last(labels: Labels | None) -> str:
        label = labels[-1] if labels else ""
        return str(label[0] if isinstance(label, tuple) else label)

    def sums_the_rest(x: Ints) -> bool:
        return len(x) > 1 and np.array_equal(x[-1], x[:-1].sum(axis=0))

    row, col = last(rows), last(cols)
    in_row, in_col = sums_the_rest(counts), sums_the_rest(counts.T)
    # Numbers are left to the notice: rows and columns both numbered 0 to 2 end alike by nature.
    alike = row == col != "" and not row.isdecimal() and min(counts.shape) > 2
    if (
        (in_row and row.lower() in _TOTAL_LABELS)
        or (in_col and col.lower() in _TOTAL_LABELS)
        or (in_row and in_col and alike)
    ):
        raise ValueError(
            Message(
                TABLE,
                f" ends in totals labelled {quoted(row if in_row else col)}, as ",
                Phrase("`margins=True`", r="addmargins()"),
                " adds.",
                remedy=[
                    "Cross-tabulate without margins. If these are real counts, ",
                    Phrase("pass `Table(table)`", r="rename them"),
                    ".",
                ],
            )
        )
