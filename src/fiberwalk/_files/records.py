"""Cross-tabulating records: a long file, or one observation a line."""

import heapq
import unicodedata
from dataclasses import replace
from itertools import compress

import numpy as np

from fiberwalk._files.cells import EMPTY, MISSING, NUMBER, appearance, plain_value
from fiberwalk._files.grid import Codes, Grid, first_cell
from fiberwalk._files.layout import Records
from fiberwalk._files.messages import TableFileError, plural, quote, quote_some
from fiberwalk._files.numbers import read_counts, structural_zeros
from fiberwalk._files.options import Options
from fiberwalk._files.size import check_shape, check_sum
from fiberwalk._files.totals import find_totals, is_total_label
from fiberwalk._limits import MAX_TOTAL
from fiberwalk._table.table import Table
from fiberwalk._types import Ints, Mask


def check_categories(records: Records) -> None:
    """Refuses labels that would make too many cells, even after dropping totals and gaps."""
    lines = records.lines
    sizes = []
    for j in records.rows, records.cols:
        used = np.flatnonzero(np.bincount(lines.codes[:, j]))
        sizes.append(int((~np.isin(lines.word_kinds[used], (EMPTY, MISSING))).sum()) - 1)
    if min(sizes) > 0:
        check_shape(sizes[0], sizes[1], " Check that neither column is an identifier.")


def read_records(records: Records, options: Options, notices: list[str]) -> Table:
    check_categories(records)
    records, grand_total = _take_grand_total(records, options)
    lines = _merge_lookalikes(_with_labels(records, options, notices), records, notices)
    row_codes, col_codes = lines.codes[:, records.rows], lines.codes[:, records.cols]
    long = records.count is not None
    row_order = _order(lines, row_codes, col_codes if long else None)
    col_order = _like_rows(_order(lines, col_codes, row_codes if long else None), row_order)
    labels = [[lines.words[code] for code in order] for order in (row_order, col_order)]
    shape = len(row_order), len(col_order)
    index = _positions(row_codes, row_order), _positions(col_codes, col_order)
    flat = np.ravel_multi_index(index, shape)
    zeros = np.zeros(shape, bool)
    if records.count is None:
        check_shape(*shape)
        counts = np.bincount(flat, minlength=zeros.size).reshape(shape)
    else:
        cells = lines.columns([records.count])
        values = read_counts(cells, options, notices)[:, 0]
        check_sum(values, 4 * MAX_TOTAL)  # Totals may still be among them.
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
        _check_grand_total(grand_total, int(counts.sum()), options, notices)
    _notice_labels(labels[0], labels[1], notices)
    return Table(counts, labels[0], labels[1], structural_zeros=zeros, notices=notices)


def _take_grand_total(records: Records, options: Options) -> tuple[Records, Grid | None]:
    """Takes off a last line such as "Total,,120"."""
    lines = records.lines
    blank, label = sorted(lines.text(-1, j) for j in (records.rows, records.cols))
    if records.count is None or options.totals == "none" or len(lines) < 2:
        return records, None
    if blank or not is_total_label(label):
        return records, None
    total = lines.lines(slice(-1, None)).columns([records.count])
    return replace(records, lines=lines.lines(slice(-1))), total


def _check_grand_total(cell: Grid, total: int, options: Options, notices: list[str]) -> None:
    if "".join(filter(str.isdecimal, cell.text(0, 0))) != str(total):
        stated = int(read_counts(cell, options, [])[0, 0])
        if stated != total:
            raise cell.error(
                0,
                None,
                f"gives a total of {stated:,}, but the counts add up to {total:,}. Correct the "
                "file, or leave the total out with `skip_bottom=1`.",
            )
    notices.append(f"Dropped the grand total on {cell.place(0)}, which adds up.")


def _with_labels(records: Records, options: Options, notices: list[str]) -> Grid:
    """The lines to count, once those with a missing label are settled."""
    lines = records.lines
    labels = lines.columns([records.rows, records.cols])
    empty, marked = labels.kinds == EMPTY, labels.kinds == MISSING
    if options.missing == "drop":
        dropped = (empty | marked).any(axis=1)
        if dropped.all():
            raise lines.error(0, None, 'and all the rest lack a label. Try `missing="keep"`.')
        if dropped.any():
            notices.append(
                f"Dropped {plural(int(dropped.sum()), lines.unit)} with a missing label; the "
                f"first is {lines.place(int(dropped.argmax()))}."
            )
        return lines.lines(~dropped)
    # Someone who counted the NA lines of a long file has already treated them as a category.
    unsettled = empty if records.count is not None else empty | marked
    if options.missing is None and unsettled.any():
        i, j = first_cell(unsettled)
        found = f"has {quote(labels.text(i, j))} for a label" if marked[i, j] else "has no label"
        raise labels.error(
            i,
            j,
            f'{found}. Fill it in, leave out such {lines.unit}s with `missing="drop"`, or make '
            'them a category with `missing="keep"`.',
        )
    if options.missing is None and marked.any():
        i, j = first_cell(marked)
        notices.append(
            f"Kept {quote(labels.text(i, j))} at {labels.place(i, j)} as a category. If it means "
            'that the label is unknown, `missing="drop"` leaves it out.'
        )
    return lines


def _merge_lookalikes(lines: Grid, records: Records, notices: list[str]) -> Grid:
    """Gives labels that nobody could tell apart on a screen their first spelling."""
    columns = [records.rows, records.cols]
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


def _order(lines: Grid, codes: Codes, others: Codes | None) -> list[int]:
    """Numbers ascend. Text is sorted for observations, and keeps the order of a long file."""
    used, first = np.unique(codes, return_index=True)
    seen: list[int] = used[np.argsort(first)].tolist()
    values = {code: plain_value(lines.words[code]) for code in seen}
    if None not in values.values():
        return sorted(seen, key=lambda code: values[code] or 0)
    if others is None:
        texts = {code: appearance(lines.words[code]) for code in seen}
        return sorted(seen, key=lambda c: (values[c] is None, values[c] or 0, texts[c]))
    # Where zeros are left out, a label may first appear late. Its neighbours show where it goes.
    rank = _positions(codes, seen)
    step = (others[1:] == others[:-1]) & (rank[1:] != rank[:-1])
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


def _check_repeats(records: Records, lines: Grid, flat: Ints, notices: list[str]) -> None:
    repeated = np.ones(len(flat), bool)
    repeated[np.unique(flat, return_index=True)[1]] = False
    if not repeated.any():
        return
    i = int(repeated.argmax())
    pair = quote_some([lines.text(i, records.rows), lines.text(i, records.cols)])
    if not records.declared:
        raise lines.error(
            i,
            None,
            f"repeats the pair {pair}, so the numbers may not be counts. Add them up with "
            f'`layout="long"`, or if each {lines.unit} is one observation, name two columns with '
            '`rows="NAME"` and `cols="NAME"`.',
        )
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


def _notice_labels(rows: list[str], cols: list[str], notices: list[str]) -> None:
    for labels in rows, cols:
        seen: dict[str | float, str] = {}
        for label in labels:
            value = plain_value(label)
            folded = " ".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".")
            twin = seen.setdefault(folded if value is None else value, label)
            if twin != label:
                notices.append(
                    f"Kept {quote(twin)} and {quote(label)} as two categories. If they are one, "
                    "spell them alike."
                )
                break
    one_sided = sorted(set(rows) ^ set(cols))
    if 0 < len(one_sided) < len(set(rows) & set(cols)):
        notices.append(
            f"Rows and columns share most labels, but not {quote_some(one_sided)}, so the diagonal "
            "does not pair like with like. To make it do so, add the absent rows and columns with "
            "counts of 0."
        )
