"""Cross-tabulating records: a long file, or one observation a line."""

import heapq
import re
import unicodedata
from dataclasses import replace
from itertools import compress

import numpy as np

from fiberwalk._data.files.cells import EMPTY, MISSING, NUMBER, appearance, plain_value
from fiberwalk._data.files.grid import Codes, Grid, first_cell
from fiberwalk._data.files.layout import NAME_COLUMNS, Records
from fiberwalk._data.files.messages import TableFileError, advised, plural, quote, quote_some
from fiberwalk._data.files.numbers import read_counts, structural_zeros
from fiberwalk._data.files.options import Options
from fiberwalk._data.files.size import check_shape, check_sum
from fiberwalk._data.files.totals import find_totals, is_total_label
from fiberwalk._data.files.workbook import check_calculated
from fiberwalk._data.table import Table
from fiberwalk._limits import MAX_TOTAL
from fiberwalk._types import Ints, Mask

# What HTML, Markdown and a terminal's colours leave around a label.
_MARKUP = re.compile(r"</?[a-z]+>|&nbsp;|\*\*|\x1b\[[\d;]*m")


def check_categories(records: Records) -> None:
    """Refuses labels that would make too many cells, even after dropping totals and gaps."""
    lines = records.lines
    sizes = []
    for j in records.rows[0], records.cols[0]:
        used = np.flatnonzero(np.bincount(lines.codes[:, j]))
        sizes.append(int((~np.isin(lines.word_kinds[used], (EMPTY, MISSING))).sum()) - 1)
    if min(sizes) > 0:
        check_shape(sizes[0], sizes[1], " Check that neither column is an identifier.")


def labelled_lines(
    records: Records, options: Options, notices: list[str]
) -> tuple[Grid, Grid | None]:
    """The lines to count, and the cell of any grand total that follows them.

    A label of several columns is joined in the first. A stratum's name is one more label, which may
    be missing or spelt in two ways. The counts of strata are left to be checked one by one.
    """
    check_categories(records)
    strata = list(records.strata)
    whole, grand_total = _take_grand_total(replace(records, rows=records.rows + strata), options)
    labels = whole.rows + whole.cols
    counted = [] if records.count is None or strata else [records.count]
    check_calculated(whole.lines.columns(labels + counted))
    lines = _merge_lookalikes(_with_labels(whole, options, notices), labels, notices)
    return lines.joined(records.rows).joined(records.cols).joined(strata), grand_total


def read_records(records: Records, options: Options, notices: list[str]) -> Table:
    lines, grand_total = labelled_lines(records, options, notices)
    long, sides = records.count is not None, (records.rows[0], records.cols[0])
    row_codes, col_codes = lines.codes[:, sides].T
    row_order, col_order = line_orders(lines, sides, long)
    labels = [[lines.words[code] for code in order] for order in (row_order, col_order)]
    shape = len(row_order), len(col_order)
    index = _positions(row_codes, row_order), _positions(col_codes, col_order)
    check_shape(shape[0] - long, shape[1] - long)  # Totals may still be among them.
    flat = np.ravel_multi_index(index, shape)
    zeros = np.zeros(shape, bool)
    if records.count is None:
        counts = np.bincount(flat, _times(lines), zeros.size).astype(np.int64).reshape(shape)
        for label in list(filter(is_total_label, labels[0] + labels[1]))[:1]:
            notices.append(f"Counted {quote(label)} as a category. If it is totals, remove them.")
    else:
        cells = lines.columns([records.count])
        values = read_counts(cells, options, notices)[:, 0]
        check_sum(values, 4 * MAX_TOTAL)
        _check_repeats(records, lines, flat, notices)
        counts, given = np.zeros(shape, np.int64), np.zeros(shape, bool)
        np.add.at(counts.reshape(-1), flat, values)
        zeros.flat[flat[structural_zeros(cells, options, notices)[:, 0]]] = True
        given.flat[flat[cells.kinds[:, 0] == NUMBER]] = True
        _check_possible(lines, (zeros & (counts > 0)).flat[flat])

        def place(axis: int, k: int) -> str:
            return f"first on {lines.place(int((index[axis] == k).argmax()))}"

        keep = find_totals(counts, given, labels, place, options.totals, notices)
        counts, zeros = counts[np.ix_(*keep)], zeros[np.ix_(*keep)]
        labels = [list(compress(*pair)) for pair in zip(labels, keep, strict=True)]
        check_shape(*counts.shape)
        check_sum(counts)
    if grand_total is not None:
        check_grand_total(grand_total, int(counts.sum()), options, notices)
    notice_labels(labels, notices)
    rows, cols = map(lines.labels, sides, labels)
    return Table(counts, rows, cols, structural_zeros=zeros, notices=notices)


def _times(lines: Grid) -> Ints:
    """How many observations each line stands for."""
    return np.array([lines.repeats.get(number, 1) for number in lines.line_numbers.tolist()])


def _take_grand_total(records: Records, options: Options) -> tuple[Records, Grid | None]:
    """Takes off a last line such as "Total,,120"."""
    lines = records.lines
    *others, label = sorted(lines.text(-1, j) for j in records.rows + records.cols)
    if records.count is None or options.totals == "none" or len(lines) < 2:
        return records, None
    if any(others) or not is_total_label(label):
        return records, None
    total = lines.lines(slice(-1, None)).columns([records.count])
    return replace(records, lines=lines.lines(slice(-1))), total


def check_grand_total(cell: Grid, total: int, options: Options, notices: list[str]) -> None:
    check_calculated(cell)
    if "".join(filter(str.isdecimal, cell.text(0, 0))) != str(total):
        stated = int(read_counts(cell, options, [])[0, 0])
        if stated != total:
            raise cell.error(
                0,
                None,
                f"gives a total of {stated:,}, but the counts add up to {total:,}.",
                "Correct the file, or leave the total out with {skip_bottom}.",
                skip_bottom=cell.lines_from(0),
            )
    notices.append(f"Dropped the grand total on {cell.place(0)}, which adds up.")


def _with_labels(records: Records, options: Options, notices: list[str]) -> Grid:
    """The lines to count, once those with a missing label are settled."""
    lines, columns = records.lines, records.rows + records.cols
    outline = lines.filled_from_above(columns)
    lines = outline if options.missing == "above" else lines
    labels = lines.columns(columns)
    empty, marked = labels.kinds == EMPTY, labels.kinds == MISSING
    if options.missing == "drop":
        dropped = (empty | marked).any(axis=1)
        if dropped.all():
            raise lines.error(0, None, "and all the rest lack a label.", "Try {missing=keep}.")
        if dropped.any():
            number = plural(int(_times(lines)[dropped].sum()), lines.unit)
            first = lines.place(int(dropped.argmax()))
            notices.append(f"Dropped {number} with a missing label; the first is {first}.")
        return lines.lines(~dropped)
    # Someone who counted the NA lines of a long file has already treated them as a category.
    unsettled = empty if records.count is not None else empty | marked
    if options.missing != "keep" and unsettled.any():
        i, j = first_cell(unsettled)
        found = f"has {quote(labels.text(i, j))} for a label." if marked[i, j] else "has no label."
        remedy = "Use {missing=drop} to leave out such lines, or {missing=keep} for a category."
        if options.missing is None and not marked[i, j] and outline.codes[:, columns].all():
            remedy = "If a blank repeats the label above it, use {missing=above}. " + remedy
        raise labels.error(i, j, found, remedy)
    if options.missing != "keep" and marked.any():
        i, j = first_cell(marked)
        guess = f"Kept {quote(labels.text(i, j))} at {labels.place(i, j)} as a category."
        notices.append(advised(guess, "If the label is unknown, {missing=drop} leaves it out."))
    return lines


def _merge_lookalikes(lines: Grid, columns: list[int], notices: list[str]) -> Grid:
    """Gives labels that nobody could tell apart on a screen their first spelling."""
    first: dict[str, int] = {}
    recode = np.arange(len(lines.words), dtype=np.int32)
    for code in np.flatnonzero(np.bincount(lines.codes[:, columns].ravel())).tolist():
        recode[code] = first.setdefault(appearance(lines.words[code]), code)
    changed = np.flatnonzero(recode != np.arange(len(recode)))
    if not changed.size:
        return lines
    notices.append(
        f"Merged spellings of {quote(lines.words[recode[changed[0]]])} that differ only in their "
        "spaces or in how accents are stored."
    )
    codes = lines.codes.copy()
    codes[:, columns] = recode[codes[:, columns]]
    return replace(lines, codes=codes)


def line_orders(
    lines: Grid, sides: tuple[int, int], long: bool, strata: Codes | None = None
) -> tuple[list[int], list[int]]:
    """The codes of the row labels and of the column labels, in the table's order."""
    row_codes, col_codes = lines.codes[:, sides].T
    row_order = _order(lines, sides[0], col_codes if long else None, strata)
    col_order = _order(lines, sides[1], row_codes if long else None, strata)
    if int(lines.column_numbers[sides[1]]) not in lines.categories:
        col_order = _like_rows(col_order, row_order)
    return row_order, col_order


def _order(lines: Grid, j: int, others: Codes | None, strata: Codes | None) -> list[int]:
    """Numbers ascend. Text is sorted for observations, and keeps the order of a long file."""
    codes = lines.codes[:, j]
    used, first = np.unique(codes, return_index=True)
    seen: list[int] = used[np.argsort(first)].tolist()
    if categories := lines.categories.get(int(lines.column_numbers[j])):
        place = {word: k for k, word in enumerate(categories)}
        return sorted(seen, key=lambda code: place.get(lines.words[code], len(place)))
    values = {code: plain_value(lines.words[code]) for code in seen}
    if None not in values.values():
        return sorted(seen, key=lambda code: values[code] or 0)
    if others is None:
        texts = {code: appearance(lines.words[code]) for code in seen}
        return sorted(seen, key=lambda c: (values[c] is None, values[c] or 0, texts[c]))
    # Where zeros are left out, a label may first appear late. Its neighbours show where it goes.
    rank = _positions(codes, seen)
    if strata is None:
        # A pair that comes again may be the start of a stratum that the reader was not told of.
        is_new = ~_repeated(others.astype(np.int64) * len(seen) + rank)
        follows = (np.diff(others) == 0) & is_new[1:]
    else:
        grouped = np.lexsort((others, strata))
        follows = (np.diff(others[grouped]) == 0) & (np.diff(strata[grouped]) == 0)
        rank = rank[grouped]
    step = follows & (rank[1:] != rank[:-1])
    before, after = np.divmod(np.unique(rank[:-1][step] * len(seen) + rank[1:][step]), len(seen))
    if (before < after).all():
        return seen
    starts = np.searchsorted(before, np.arange(len(seen) + 1))
    waiting = np.bincount(after, minlength=len(seen))
    ready, order = np.flatnonzero(waiting == 0).tolist(), []
    while ready:
        k = heapq.heappop(ready)
        order.append(seen[k])
        following = after[starts[k] : starts[k + 1]]
        waiting[following] -= 1
        for freed in following[waiting[following] == 0].tolist():
            heapq.heappush(ready, freed)
    return order if len(order) == len(seen) else seen


def _like_rows(cols: list[int], rows: list[int]) -> list[int]:
    """Puts the labels that are also row labels in the rows' order. The others keep their places."""
    shared = set(rows) & set(cols)
    in_order = (code for code in rows if code in shared)
    return [next(in_order) if code in shared else code for code in cols]


def _positions(codes: Codes, order: list[int]) -> Ints:
    position = np.zeros(max(order) + 1, np.int64)
    position[order] = np.arange(len(order))
    return position[codes]


def _repeated(values: Ints) -> Mask:
    """Whether each value has come before."""
    repeated = np.ones(len(values), bool)
    repeated[np.unique(values, return_index=True)[1]] = False
    return repeated


def _check_repeats(records: Records, lines: Grid, flat: Ints, notices: list[str]) -> None:
    repeated = _repeated(flat)
    if not repeated.any():
        return
    i = int(repeated.argmax())
    pair = quote_some([lines.text(i, records.rows[0]), lines.text(i, records.cols[0])])
    if not records.declared:
        problem = f"repeats the pair {pair}, so the numbers may not be counts."
        raise lines.error(i, None, problem, "Add them up with {layout=long}. " + NAME_COLUMNS)
    notices.append(
        f"Added the counts of {plural(int(repeated.sum()), lines.unit)} to those of an earlier "
        f"one with the same labels; the first is {lines.place(i)} ({pair})."
    )


def _check_possible(lines: Grid, conflicts: Mask) -> None:
    if conflicts.any():
        first, *_, last = np.flatnonzero(conflicts).tolist()
        raise TableFileError(
            f"A cell is marked as impossible and also has a count: see {lines.place(first)} and "
            f"{lines.place(last)}. Keep one of the two."
        )


def notice_labels(sides: list[list[str]], notices: list[str]) -> None:
    """Of each side, names two labels that may be one."""
    for labels in sides:
        seen: dict[str | float, str] = {}
        for label in labels:
            value = plain_value(label)
            bare = _MARKUP.sub("", unicodedata.normalize("NFKC", label))
            folded = " ".join(bare.casefold().split()).rstrip(".")
            twin = seen.setdefault(folded if value is None else value, label)
            if twin != label:
                notices.append(
                    f"Kept {quote(twin)} and {quote(label)} as two categories. If they are one, "
                    "spell them alike."
                )
                break
