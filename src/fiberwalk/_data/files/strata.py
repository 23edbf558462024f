"""Records with a column of strata. Each stratum is read as a table of its own."""

from dataclasses import replace
from itertools import compress

import numpy as np

from fiberwalk._data.files.grid import Grid
from fiberwalk._data.files.layout import Records
from fiberwalk._data.files.messages import advised, plural, quote, refusal
from fiberwalk._data.files.options import Options
from fiberwalk._data.files.records import (
    check_grand_total,
    labelled_lines,
    line_orders,
    notice_labels,
    read_records,
)
from fiberwalk._data.files.size import check_shape
from fiberwalk._data.files.totals import is_total_label
from fiberwalk._data.strata import Strata
from fiberwalk._data.table import Table

# Of the notices that single strata give, so many are passed on.
_MOST_NOTICES = 5


def read_strata(records: Records, options: Options, notices: list[str]) -> Strata:
    lines, grand_total = labelled_lines(records, options, notices)
    sides = records.rows[0], records.cols[0]
    codes = lines.codes[:, records.strata[0]]
    orders = line_orders(lines, sides, records.count is not None, codes)
    words = [[lines.words[code] for code in order] for order in orders]
    rows, cols = (list(labels) for labels in map(lines.labels, sides, words))

    by_stratum = np.argsort(codes, kind="stable")
    groups = np.split(by_stratum, np.flatnonzero(np.diff(codes[by_stratum])) + 1)
    groups.sort(key=lambda group: group[0])
    check_shape(len(groups) * len(rows), len(cols), " Check that no column is an identifier.")
    names = [lines.words[codes[group[0]]] for group in groups]
    own: list[str] = []
    notice_labels([*words, names], own)
    each = replace(options, missing="keep")
    parts = [lines.lines(group) for group in groups]
    tables = [
        read_records(Records(part, [sides[0]], [sides[1]], records.count), each, own)
        for part in parts
    ]
    if records.count is not None:
        _check_totals_agree(parts, tables, sides)
    own = list(dict.fromkeys(own))
    notices += own[:_MOST_NOTICES]
    if len(own) > _MOST_NOTICES:
        notices.append(f"The strata gave {plural(len(own) - _MOST_NOTICES, 'more notice')}.")

    tables = _on_same_lines(tables, rows, cols)
    kept = _without_total(tables, names, options, notices)
    if grand_total is not None:
        total = sum(int(tables[k].counts.sum()) for k in kept)
        check_grand_total(grand_total, total, options, notices)
    keys = lines.labels(records.strata[0], names)
    return Strata({keys[k]: tables[k] for k in kept}, notices=notices)


def _check_totals_agree(parts: list[Grid], tables: list[Table], sides: tuple[int, int]) -> None:
    """A stratum may be too small to show that a line is totals, or make it look so by chance."""
    for axis, noun in enumerate(("row", "column")):
        dropped: list[object] = []
        counted: set[object] = set()
        for part, table in zip(parts, tables, strict=True):
            kept = (table.row_labels, table.col_labels)[axis] or ()
            words = [part.words[code] for code in np.unique(part.codes[:, sides[axis]])]
            if len(words) > len(kept):
                dropped += [label for label in part.labels(sides[axis], words) if label not in kept]
            counted.update(compress(kept, table.counts.sum(axis=1 - axis).tolist()))
        for label in filter(counted.__contains__, dropped):
            raise refusal(
                f"The {noun} {quote(str(label))} looks like totals in only some strata.",
                "Remove the totals from the file, or keep every line as counts with {totals=none}.",
            )


def _on_same_lines(tables: list[Table], rows: list[object], cols: list[object]) -> list[Table]:
    """In the order of the whole file, less the lines that every stratum dropped as totals."""
    used_rows = {label for table in tables for label in table.row_labels or ()}
    used_cols = {label for table in tables for label in table.col_labels or ()}
    row_place = {label: i for i, label in enumerate(filter(used_rows.__contains__, rows))}
    col_place = {label: j for j, label in enumerate(filter(used_cols.__contains__, cols))}
    padded = []
    for table in tables:
        own_rows = [row_place[label] for label in table.row_labels or ()]
        cells = np.ix_(own_rows, [col_place[label] for label in table.col_labels or ()])
        counts = np.zeros((len(row_place), len(col_place)), dtype=np.int64)
        zeros = np.zeros(counts.shape, dtype=bool)
        counts[cells] = table.counts
        zeros[cells] = False if table.structural_zeros is None else table.structural_zeros
        padded.append(Table(counts, row_place, col_place, structural_zeros=zeros))
    return padded


def _without_total(
    tables: list[Table], names: list[str], options: Options, notices: list[str]
) -> list[int]:
    """The strata to keep. One that is called a total, and is one, would count everything twice."""
    kept = list(range(len(tables)))
    totals = [k for k in kept if is_total_label(names[k]) and options.totals != "none"]
    for k in totals[:1]:
        if len(kept) > 1 and np.array_equal(sum(t.counts for t in tables), 2 * tables[k].counts):
            kept.remove(k)
            dropped = f"Dropped the stratum {quote(names[k])}, which is the sum of the others."
            notices.append(advised(dropped, "To keep it, use {totals=none}."))
        else:
            notices.append(f"Counted {quote(names[k])} as a stratum. If it is totals, remove them.")
    return kept
