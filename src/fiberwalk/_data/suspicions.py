"""Lines of a table that look like something other than counts: totals, or labels, codes and doses.

Each check works on an array of counts and its labels, so files and frames can share it. A pattern
is reported only if counts would seldom show it by luck. The chances here are rough, and serve only
to rank patterns. `verification/false_alarms.py` measures how often ordinary tables are reported.
"""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from math import exp, factorial, pi, prod, sqrt

import numpy as np

from fiberwalk._data.labels import ABSENT, positions
from fiberwalk._types import Ints, Labels

_TOTAL = re.compile(
    r"((grand|row|col|column|sub)[ _.-]?)?(totals?|totale|totaal|totalt|totaux)"
    r"|(row|col|column)[ _.]?sums?|gesamt|insgesamt|summe|итого|всего|合計|合计|总计"
)
# These are often real categories too: ALL is a leukaemia, and a "total hip" an operation.
_PERHAPS_TOTAL = re.compile(r"(all|sum|overall|margin|totals?)\b.*|.* totals?|n|σ|∑")
_LABEL_NAME = re.compile(
    r"(?:\w+[ _.])?(id|code|index|dose|dosage|conc|concentration|year|month|week|day|age|time|site"
    r"|clinic|cent(?:er|re)|arm|group|stratum|level|batch|block|plot|trial|study|treatment|sex"
    r"|gender|subject|row|col|column|unnamed)(?:[ _.:(]+[^\d]+|: \d+)?"
)
_COUNT_NAME = re.compile(r"counts?|freq|frequency|n|len|size|weight|wt")

# A pattern is reported if its chance is below these. They decide only whether a notice is given,
# and never a count. All the figures in this file are round ones, to be judged by the script above.
# A limit is lower where such a line is less expected: in a bare array, or amid the columns.
_TOTALS_IN_LABELLED = 1e-2
_TOTALS_IN_UNLABELLED = 1e-3
_SUBTOTALS = 5e-3
_LEADING_LABELS = 2e-2
_OTHER_LABELS = 1e-5
# A name such as "dose" counts as a pattern with this chance, which is higher if the rows have
# labels already.
_BY_NAME, _BY_NAME_BESIDE_LABELS = 1e-4, 1e-3
# Among more lines than this, a subtotal is known only by its label.
_MOST_WITH_SUBTOTALS = 2000


@dataclass(frozen=True)
class Total:
    """A row (axis 0) or a column (axis 1) that looks like totals."""

    axis: int
    index: int
    # The lines that it is the sum of. None if only its label says that it holds totals.
    parts: range | None = None


def is_total_label(label: str) -> bool:
    return bool(_TOTAL.fullmatch(label.lower().strip(" :*.()")))


def may_be_total_label(label: str) -> bool:
    return is_total_label(label) or bool(_PERHAPS_TOTAL.fullmatch(label.lower()))


def totals(counts: Ints, rows: Labels | None = None, cols: Labels | None = None) -> list[Total]:
    """The lines that are named as totals, or add up the lines beside them whatever their name."""
    if rows is None and cols is None:
        return _unlabelled_totals(counts)
    found, chances = [], []
    for axis, (lines, labels) in enumerate([(counts, rows), (counts.T, cols)]):
        sums = _sums_of_neighbours(lines)
        for index, label in enumerate(labels or [""] * len(lines)):
            words = [part for part in _parts(label) if isinstance(part, str) and part]
            parts = sums.get(index)
            if any(map(may_be_total_label if parts else is_total_label, words)):
                found.append(Total(axis, index, parts))
            elif parts:
                chances.append((Total(axis, index, parts), _chance_of_sums(lines[index])))
    if chances and not _proportional(counts):
        whole = [(t, c) for t, c in chances if len(t.parts or ()) == counts.shape[t.axis] - 1]
        if prod(chance for _, chance in whole) < _TOTALS_IN_LABELLED:
            found += [total for total, _ in whole]
        found += [t for t, c in chances if c * counts.shape[t.axis] < _SUBTOTALS and t not in found]
    return sorted(found, key=lambda total: (total.axis, total.index))


def _unlabelled_totals(counts: Ints) -> list[Total]:
    """Only the last row and column. Every plain array comes here, so one sum rules out each."""
    found, chance = [], 1.0
    for axis, lines in (0, counts), (1, counts.T):
        if len(lines) > 2:
            first = lines[:, 0].tolist()
            if sum(first) == 2 * first[-1] and (lines.sum(axis=0) == 2 * lines[-1]).all():
                found.append(Total(axis, len(lines) - 1, range(len(lines) - 1)))
                chance *= _chance_of_sums(lines[-1])
    return found if chance < _TOTALS_IN_UNLABELLED and not _proportional(counts) else []


def _sums_of_neighbours(lines: Ints) -> dict[int, range]:
    """The rows that equal the sum of a run of two or more rows, just above or just below."""
    # A linear hash makes each row one number, so sums of rows hash to sums. Overflow does no harm.
    weights = np.cumprod(np.full(lines.shape[1], 0x5851F42D4C957F2D, dtype=np.int64))
    keys = lines @ weights
    before = np.concatenate([[0], np.cumsum(keys)])
    place = {key: k for k, key in enumerate(before.tolist())}
    filled = np.concatenate([[0], np.cumsum(keys != 0)]).tolist()
    starts, stops = (before[:-1] - keys).tolist(), (before[1:] + keys).tolist()
    found = {}
    sought = keys != 0
    if len(lines) > _MOST_WITH_SUBTOTALS:
        sought &= 2 * keys == before[-1]
    for k in np.flatnonzero(sought).tolist():
        start = 0 if starts[k] == 0 else place.get(starts[k], k)
        for run in range(start, k), range(k + 1, place.get(stops[k], k)):
            several = run and filled[run.stop] - filled[run.start] > 1
            if several and np.array_equal(lines[run.start : run.stop].sum(axis=0), lines[k]):
                found[k] = run
                break
    return found


def _chance_of_sums(line: Ints) -> float:
    """That two Poisson counts with these means are equal, in every place."""
    return prod(1 / sqrt(4 * pi * count) for count in line.tolist() if count)


def _proportional(counts: Ints) -> bool:
    """Whether the rows are multiples of each other, as in tables that are made up."""
    table = counts.astype(float)
    return np.array_equal(table * table.sum(), np.outer(table.sum(axis=1), table.sum(axis=0)))


def label_columns(counts: Ints, rows: Labels | None, cols: Labels | None) -> list[int]:
    """The columns that look like labels, codes or doses.

    Leading columns are judged together, and on less evidence if nothing else tells the rows apart.
    """
    height, width = counts.shape
    if height < 2 or width < 2:
        return []
    has_labels = rows is not None and len(set(rows)) == height and not _are_row_numbers(rows)
    if not has_labels and _in_long_form(counts, rows, cols):
        return list(range(width - 1))
    # Labels stand at the ends, and among a thousand columns some pattern is bound to occur.
    judged = range(width) if width <= 12 else [*range(8), *range(width - 4, width)]
    chances = {j: _chance_of_pattern(counts, j) for j in judged}
    stems = [_label_stem(name) for name in cols or [""] * width]
    for j in judged:
        # "group A" and "group B" are categories, as are "day", "week" and "month" as a whole.
        if stems[j] and stems.count(stems[j]) == 1 and not all(stems):
            chances[j] *= _BY_NAME_BESIDE_LABELS if has_labels else _BY_NAME
    if cols is not None and not has_labels and _holds_other_names(counts, cols):
        chances[0] = 0
    found = {j for j in judged if chances[j] < _OTHER_LABELS}
    leading = 0
    while not has_labels and leading < min(width - 1, 8) and chances[leading] < 0.15:
        leading += 1
    if prod(chances[j] for j in range(leading)) < _LEADING_LABELS:
        found |= set(range(leading))
    # A pattern in every column is a table that was made up, unless the lines are observations.
    return sorted(found) if len(found) < len(judged) or (not has_labels and height >= 20) else []


def _are_row_numbers(rows: Labels) -> bool:
    """Whether these could be what is left of a default index after filtering or sorting."""
    return all(type(label) is int for label in rows)


def _parts(label: Hashable) -> Labels:
    return label if isinstance(label, tuple) else (label,)


def _label_stem(name: Hashable) -> str:
    match = _LABEL_NAME.fullmatch(name.lower().strip()) if isinstance(name, str) else None
    return match[1] if match else ""


def _holds_other_names(counts: Ints, cols: Labels) -> bool:
    """Whether the first column lists the other columns, as in a square table of coded classes."""
    values = counts[:, 0].tolist()
    if not isinstance(cols[0], str) or cols[0].isdigit() or len(set(values)) < len(values):
        return False
    found = positions("table", tuple(values), tuple(dict.fromkeys(cols[1:])))
    return found is not None and 2 * int((found != ABSENT).sum()) > len(values)


def _in_long_form(counts: Ints, rows: Labels | None, cols: Labels | None) -> bool:
    """Whether each line could be a cell: keys that repeat but never together, and then a count."""
    height, width = counts.shape
    if width > 5:
        return False
    keys = counts[:, :-1].T.tolist()
    if rows is not None and not _are_row_numbers(rows):
        keys.append(rows)
    sizes = [len(set(key)) for key in keys]
    if len(keys) < 2 or min(sizes) < 2 or max(sizes) == height:
        return False
    if cols and isinstance(cols[-1], str) and _COUNT_NAME.fullmatch(cols[-1].lower()):
        return True
    cells = prod(sizes)
    if len(set(zip(*keys, strict=True))) < height or height < 0.7 * cells:
        return False
    chance = prod(1 - k / cells for k in range(height))
    if counts[:, -1].mean() > 5 * counts[:, :-1].max():
        chance /= 10
    return chance < _LEADING_LABELS


def _chance_of_pattern(counts: Ints, column: int) -> float:
    """Roughly, the chance that a column of counts is as regular as this one."""
    values: list[int] = counts[:200, column].tolist()
    others = np.delete(counts[:200, : max(column + 1, 12)], column, axis=1)
    size, distinct = len(values), list(dict.fromkeys(values))
    if len(distinct) < 2:
        return 1.0
    mean = sum(values) / size
    # The chance that one count takes the value that a rule predicts for it.
    luck = min(0.6, 1 / sqrt(2 * pi * mean))
    chances = [1.0]
    steady = _is_progression(distinct)
    codes = sorted(distinct) in ([*range(len(distinct))], [*range(1, len(distinct) + 1)])
    if _is_crossed(values, distinct):
        predicted = size - len(distinct)
        if steady:
            predicted += len(distinct) - 2 + (codes and len(distinct) > 2)
        chances.append(luck**predicted)
    # Years, beside much smaller counts.
    if all(1900 <= value <= 2100 for value in values) and np.median(others) < 1000:
        chances.append(1e-3 * luck ** (size / 2) if max(values) - min(values) <= 10 * size else 1)
    # Doses: rising multiples of 5, where other columns are not such multiples.
    if values == sorted(distinct) and not any(value % 5 for value in values) and (others % 5).any():
        chances.append(0.2 ** np.count_nonzero(values) / factorial(min(size - 1, 20)))
    # Codes from 0 or 1 up, where Poisson counts would have taken some other value too.
    if codes and len(distinct) <= 10 and mean > 0.25 and np.ptp(counts[:200].sum(axis=1)):
        within = sum(exp(-mean) * mean**code / factorial(code) for code in distinct)
        chances.append(min(1.0, 10 * within**size))
    return min(chances)


def _is_progression(values: list[int]) -> bool:
    """Equal steps, as in 0, 5, 10, or equal ratios after an optional 0, as in 0, 10, 20, 40."""
    if len(set(np.diff(values).tolist())) == 1:
        return True
    terms = values[1:] if values[0] == 0 and len(values) > 3 else values
    return all(b * b == a * c > 0 for a, b, c in zip(terms, terms[1:], terms[2:], strict=False))


def _is_crossed(values: list[int], distinct: list[int]) -> bool:
    """Whether the values take turns in runs of one length, as in 1, 1, 2, 2 or 1, 0, 1, 0."""
    run = values.index(distinct[1])
    turns = [distinct[k // run % len(distinct)] for k in range(len(values))]
    return values == turns and (len(values) % (run * len(distinct)) == 0 or len(values) == 200)
