"""What the user meant by an effect: its scores, the model beside it, and what to call it."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fiberwalk._arguments import is_iterable
from fiberwalk._core.law.scores import IndistinctScoresError, Scores, in_units
from fiberwalk._core.law.tilted import is_spanned
from fiberwalk._data.counts import as_array, cell_namer, first_true
from fiberwalk._data.frames import series_index
from fiberwalk._data.labels import ABSENT, LINES, Axes, as_label, placement, positions
from fiberwalk._data.strata import Strata
from fiberwalk._data.table import Table, is_one_table, labelled, matrix_axes
from fiberwalk._data.wording import named, quoted, size_phrase
from fiberwalk._model.base import Model, check_model, design_of
from fiberwalk._model.design import Design
from fiberwalk._model.fit.effects import baseline_subtables
from fiberwalk._model.fit.information import Constraints, rank
from fiberwalk._questions.report import key_text
from fiberwalk._questions.tables import stack_of
from fiberwalk._types import Floats, Ints, Mask
from fiberwalk.messages import Message, Option, Phrase, Setting

EFFECT, MODEL = Option("effect"), Option("model")
# Larger scores could overflow when they are multiplied and summed.
_LARGEST_SCORE = 1e100


@dataclass(frozen=True, eq=False)
class Addition:
    """The term that is added to a model."""

    scores: Floats
    # The model without the term, before any structural zeros.
    design: Design
    name: str
    # The scores of the rows and of the columns, if `scores` is their product.
    lines: tuple[Floats, Floats] | None = None


def live_scores(term: Addition, table: Table | Strata) -> Scores | None:
    """In the law's units, for the cells that can hold a count. None if the margins fix S."""
    counts = stack_of(table)
    live = counts.any(axis=2, keepdims=True) & counts.any(axis=1, keepdims=True)
    if table.structural_zeros is not None:
        live &= ~table.structural_zeros
    try:
        return in_units(term.scores, np.asarray(live.any(axis=0)), int(counts.sum()), term.lines)
    except IndistinctScoresError:
        lines: list[str | Option] = [Option("row_scores"), " and ", Option("col_scores")]
        raise ValueError(
            Message(
                "Some scores in ",
                *(lines if term.lines else [EFFECT]),
                " cannot be told apart: they differ by too little beside the largest, so rounding "
                "would decide which tables are tied.",
                remedy="Leave out any large constant, round the scores to the digits that matter, "
                "or bring an outlying score nearer to the rest.",
            )
        ) from None


def addition(effect: Any, design: Design, axes: Axes, zeros: Mask | None) -> Addition:
    """`zeros` are the cells that are structural zeros in every stratum."""
    if effect is None:
        if min(axes.shape) == 1:  # As when nobody had the event, so that its column is missing.
            return Addition(np.zeros(axes.shape), design, "log odds ratio")
        if axes.shape != (2, 2):
            raise ValueError(
                Message(
                    EFFECT,
                    " is needed, since the table has shape ",
                    size_phrase(axes.shape),
                    " and so has no one odds ratio.",
                    remedy="Give a mask, scores, a model with one more sum, or an effect's name.",
                )
            )
        return Addition(np.array([[1.0, 0], [0, 0]]), design, "log odds ratio")
    if isinstance(effect, type):
        check_model(effect, "effect")
    if isinstance(effect, Model):
        return _extra_sum(effect, design, axes, zeros)
    is_name = isinstance(effect, str) or not is_iterable(effect)
    if isinstance(effect, tuple):  # The name of a pair of cells, or of a corner.
        is_name = not any(is_iterable(part) and not isinstance(part, str) for part in effect)
    if is_name and not is_one_table(effect):
        return _own_effect(as_label("effect", effect), design)
    scores = _matrix(effect, axes, zeros)
    is_mask = bool(((scores == 0) | (scores == 1)).all())
    return Addition(scores, design, "marked cells" if is_mask else "scores")


def _matrix(effect: Any, axes: Axes, zeros: Mask | None) -> Floats:
    given = labelled("effect", effect, "marks")
    values = as_array("effect", given.values)
    if values.ndim != 2 or not values.size:
        raise ValueError(
            Message(
                EFFECT,
                f" must have a score for each cell of the table, but its shape is {values.shape}.",
                remedy=[
                    "For scores of rows and columns, use ",
                    Phrase("trend_test", shell="the command trend", r="trend_test()"),
                    ".",
                ],
            )
        )
    where = placement("effect", matrix_axes(given, values.shape), axes)
    scores = where.apply(_floats("effect", values))
    if zeros is not None:
        scores[zeros & np.isnan(scores)] = 0
    wrong = ~(np.abs(scores) <= _LARGEST_SCORE)
    if wrong.any():
        cell = first_true(wrong)
        place = cell_namer(axes.labels(0), axes.labels(1))(cell)
        problem = EFFECT, " must hold finite scores, but ", place, f" is {scores[cell]}."
        raise ValueError(Message(*problem, remedy="Give 0 to a cell that has no score."))
    return scores


def _floats(argument: str, values: Any) -> Floats:
    kind = values.dtype.kind
    if kind == "f" and values.dtype.itemsize < 8:  # So that 0.1 stays 0.1, and not 0.100000001.
        values = values.astype(str)
    if kind in "biuf" or (kind == "O" and not any(isinstance(v, str) for v in values.flat)):
        try:
            return np.array(values, dtype=float)
        except (TypeError, ValueError, OverflowError):
            pass
    found = "text" if kind in "US" else f"{values.dtype} values"
    raise TypeError(Message(Option(argument), f" must hold numbers, not {found}."))


def _cells(design: Design, subtable: int) -> Floats:
    """1 in the subtable, and 0 elsewhere."""
    inside = design.weights.row(subtable).astype(float)
    return inside[design.cell_levels()]


def _extra_sum(model: Model, design: Design, axes: Axes, zeros: Mask | None) -> Addition:
    larger = design_of(model, axes, "effect")
    both = design.join(larger).with_zeros(zeros)
    null, both = design.with_zeros(zeros).aligned(both)
    extra = rank(both, both.allowed) - rank(null, null.allowed)
    if extra > 1:
        raise ValueError(
            Message(
                EFFECT,
                f" has {extra:,} more sums than ",
                MODEL,
                ", and must have just one.",
                remedy=[
                    "To test one of them, give that model as ",
                    MODEL,
                    " and name the effect. To test them all, use ",
                    Phrase("conditional_test with `against`", shell="the command test --against"),
                    ".",
                ],
            )
        )
    constraints = Constraints.of(null, null.allowed)
    first = np.ix_(*(np.unique(c, return_index=True)[1] for c in (null.row_class, null.col_class)))
    scores, name = np.zeros(axes.shape), model.name
    # A baseline comes last, so that the sign is the one that `fit` gives.
    for subtable in np.argsort(baseline_subtables(larger), kind="stable").tolist():
        scores = _cells(larger, subtable)
        if not is_spanned(constraints, scores[first][null.allowed]):
            if len(larger.names) > 1:
                name += f", effect {key_text(larger.names[subtable])}"
            break
    return Addition(scores, design, name)


def _own_effect(name: Hashable, design: Design) -> Addition:
    names = design.names
    found = [q for q, own in enumerate(names) if own == name and not isinstance(name, bool)]
    found = found or [q for q, own in enumerate(names) if _spelling(own) == _spelling(name)]
    if not found:
        has = f"It has {named('effect', names)}." if names else "It has none."
        raise ValueError(
            Message(
                EFFECT,
                f" is {quoted(name)}, but ",
                MODEL,
                f" has no effect of that name. {has}",
                remedy="Name one of the model's effects, or give a mask or a larger model.",
            )
        )
    subtable, dropped = found[0], baseline_subtables(design)
    if dropped[subtable]:
        raise ValueError(
            Message(
                EFFECT,
                f" is {quoted(name)}, the baseline from which the model's effects are measured.",
                remedy="Name another effect.",
            )
        )
    dropped[subtable] = True
    others = design.without(dropped)
    return Addition(_cells(design, subtable), others, key_text(names[subtable]))


def _spelling(name: Hashable) -> str:
    """A shell gives every name as text, and R gives every number as a float."""
    parts = name if isinstance(name, tuple) else (name,)
    whole = [int(p) if isinstance(p, float) and p.is_integer() else p for p in parts]
    return ",".join(map(str, whole)).replace(", ", ",")


def line_scores(given: Any, axis: int, axes: Axes, sums: Ints) -> Floats:
    """The scores of the rows, or of the columns, whose totals over all strata are `sums`."""
    argument, size, line = ("row_scores", "col_scores")[axis], len(sums), LINES[axis]
    option = Option(argument)
    if given is None:
        return np.arange(1.0, size + 1)
    if isinstance(given, str) and given == "midrank":
        return np.cumsum(sums) - (sums - 1) / 2
    if isinstance(given, str) or not is_iterable(given) or isinstance(given, set | frozenset):
        error = ValueError if isinstance(given, str) else TypeError
        raise error(
            Message(
                option,
                f" must have a number for each {line}, in order, and not be {given!r}.",
                remedy=["For ranks, use ", Setting(argument, "midrank"), "."],
            )
        )
    is_mapping = hasattr(given, "keys") and not hasattr(given, "ndim")
    labels = tuple(given) if is_mapping else series_index(given)
    values = given.values() if is_mapping else given
    scores = _floats(argument, as_array(argument, values if hasattr(values, "ndim") else [*values]))
    places = positions(argument, axes.side(axis), labels) if scores.ndim == 1 else None
    if places is not None:
        if ABSENT in places:
            label = (axes.side(axis) or ())[int(np.argmax(places == ABSENT))]
            raise ValueError(Message(option, f" has no score for {line} {quoted(label)}."))
        scores = scores[places]
    elif is_mapping and axes.labels(axis):
        problem = f" names none of the table's {line}s."
        raise ValueError(Message(option, problem, remedy="Use its labels, or give no names."))
    if scores.shape != (size,):
        found = f"{len(scores):,}" if scores.ndim == 1 else f"the shape {scores.shape}"
        raise ValueError(Message(option, f" needs {size:,} scores, one a {line}, and has {found}."))
    if not (np.abs(scores) <= _LARGEST_SCORE).all():
        wrong = scores[~(np.abs(scores) <= _LARGEST_SCORE)][0]
        raise ValueError(Message(option, f" must hold finite scores, not {wrong}."))
    if size > 1 and not np.ptp(scores):
        problem = f" gives every {line} the same score, so there is no trend to test."
        raise ValueError(Message(option, problem))
    return scores
