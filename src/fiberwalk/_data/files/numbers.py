"""Cells to counts: thousands marks, missing values and empty cells."""

import re
from decimal import Decimal

import numpy as np

from fiberwalk._data.files.cells import DASH, EXCLUDED, MISSING, NUMBER, SPELLINGS, TEXT
from fiberwalk._data.files.grid import MERGED, Grid, first_cell
from fiberwalk._data.files.messages import TableFileError, advised, plural, quote, quote_some
from fiberwalk._data.files.options import Options
from fiberwalk._limits import MAX_TOTAL
from fiberwalk._types import Ints, Mask

_FOOTNOTE = " If the table ends above it, use {skip_bottom}."


def read_counts(cells: Grid, options: Options, notices: list[str]) -> Ints:
    """The counts in a grid that should hold nothing else. Cells without a number give 0."""
    if cells.flaws is not None and (cells.flaws == MERGED).any():
        where = first_cell(cells.flaws == MERGED)
        raise cells.error(*where, "is merged with another cell.", "Give each count its own cell.")
    if (cells.kinds == TEXT).any():
        raise _not_a_count(cells, *first_cell(cells.kinds == TEXT))
    used = np.zeros(len(cells.words), bool)
    used[cells.codes] = True
    values = np.zeros(len(used), np.int64)
    spelt: dict[int, str] = {}
    for code in np.flatnonzero(used & (cells.word_kinds == NUMBER)).tolist():
        word = cells.words[code]
        if word.isdecimal() and len(word) < 12:
            values[code] = int(word)
        else:
            spelt[code] = word
    if spelt:
        plain = values[values > 0]
        only_small = bool(plain.size and plain.max() < 1000)
        mark = options.thousands or _thousands_mark(cells, spelt, only_small, notices)
        for code, word in spelt.items():
            values[code] = _value(cells, code, "," if word in cells.fractions else mark)
        _notice_rounding(cells, spelt, notices)
    return values[cells.codes]


def _not_a_count(cells: Grid, i: int, j: int) -> TableFileError:
    marks = cells.texts(np.unique(cells.codes[cells.kinds == TEXT]))
    remedy = "Correct it, or leave only one header, the labels and the counts."
    if re.search(r"\+/-|±|\d ?%", cells.text(i, j)):
        remedy = "Remove margins of error and percentages, or choose the columns with {count...}."
    elif len(marks) < 5 and all(re.fullmatch(r"[^\d\s`]{1,10}", mark) for mark in marks):
        remedy = "Correct it, or if such cells are to be left out of the test, use {excluded}."
    if i > 0 and NUMBER not in cells.kinds[i:]:
        remedy += _FOOTNOTE
    values = {"excluded": sorted([*cells.excluded, *marks]), "skip_bottom": cells.lines_from(i)}
    problem = f"has {quote(cells.text(i, j))}, which is not a count."
    return cells.error(i, j, problem, remedy, **values)


def structural_zeros(cells: Grid, options: Options, notices: list[str]) -> Mask:
    """The cells marked as impossible. Refuses empty cells unless the caller has explained them."""
    zeros = (cells.kinds == MISSING) | (cells.kinds == EXCLUDED)
    if zeros.any():
        marks = quote_some(cells.texts(np.unique(cells.codes[zeros])))
        notices.append(
            f"Took {plural(int(zeros.sum()), 'cell')} marked {marks} as structural zeros, which "
            f"cannot occur; the first is at {cells.place(*first_cell(zeros))}. Write 0 where a "
            "count was possible but none was seen."
        )
    gaps = cells.kinds <= DASH
    if options.empty is None and gaps.any():
        i, j = first_cell(gaps)
        found = f"has only {quote(cells.text(i, j))}" if cells.text(i, j) else "is empty"
        remedy = (
            "Use {empty=zero} if nothing was seen in such cells, or {empty=structural} if they "
            "cannot occur."
        )
        remedy += _FOOTNOTE if i > 0 and gaps[i:].all() else ""
        raise cells.error(i, j, f"{found}.", remedy, skip_bottom=cells.lines_from(i))
    return zeros | gaps if options.empty == "structural" else zeros


def _find(cells: Grid, code: int) -> tuple[int, int]:
    return first_cell(cells.codes == code)


def _thousands_mark(
    cells: Grid, spelt: dict[int, str], only_small: bool, notices: list[str]
) -> str:
    """Which of comma and point groups thousands. The other is then the decimal mark.

    `only_small` says that there are numbers without any mark, and that none of them needs one.
    """
    proofs: dict[str, int] = {}
    doubtful = None
    for code, word in spelt.items():
        if word in cells.fractions:
            continue
        marks = [mark for mark, spelling in SPELLINGS.items() if spelling.fullmatch(word)]
        if len(marks) == 1:
            proofs.setdefault(marks[0], code)
        elif doubtful is None and ("," in word or "." in word):
            doubtful = code
    if len(proofs) == 2:
        first, second = sorted(proofs.values())
        raise cells.error(
            *_find(cells, second),
            f"has {quote(spelt[second])}, but {cells.place(*_find(cells, first))} has "
            f"{quote(spelt[first])}, with another decimal mark. Write all counts in one way.",
        )
    if proofs or doubtful is None:
        return next(iter(proofs), ",")
    word, where = spelt[doubtful], _find(cells, doubtful)
    mark = "," if "," in word else "."
    # Where decimals have a comma, files have semicolons; and fixed decimals would show everywhere.
    commas_only = not any("." in text for text in spelt.values())
    if commas_only and (cells.delimiter == "," or (cells.delimiter != ";" and only_small)):
        guess = f"so {quote(word)} at {cells.place(*where)} is {word.replace(',', '')}."
        remedy = "If they are decimal marks, use {thousands=.}."
        notices.append(advised(f"Read commas as thousands marks, {guess}", remedy))
        return ","
    raise cells.error(
        *where,
        f"has {quote(word)}, which could be {word.replace(mark, '')} or have three decimals.",
        "Use {thousands=,} if commas group thousands, or {thousands=.} if points do.",
    )


def _value(cells: Grid, code: int, mark: str) -> int:
    word = cells.words[code]
    parts = SPELLINGS[mark].fullmatch(word)
    if parts is None:
        problem = f'does not have "{mark}" as its thousands mark. Correct the cell or the option'
    else:
        whole = re.sub(r"\D", "", parts["whole"])
        value = Decimal(f"0{whole}.{parts['fraction'] or 0}e{parts['exponent'] or 0}")
        if value and parts["sign"] not in ("", "+"):
            problem = "is negative. Give counts, not differences or codes"
        elif value > MAX_TOTAL:
            problem = f"is above the limit of {MAX_TOTAL:,}. Check that these are counts"
        elif value != int(value):
            problem = "is not a whole number. Give counts, not rates or weights"
        else:
            return int(value)
    raise cells.error(*_find(cells, code), f"has {quote(word)}, which {problem}.")


def _notice_rounding(cells: Grid, spelt: dict[int, str], notices: list[str]) -> None:
    """Spreadsheets save what they show, as in 1.23E+08. R's 1e+05 is exact."""
    for code, word in spelt.items():
        parts = re.fullmatch(r"\d[.,](\d+)E\+(\d+)", word)
        if parts and len(parts[1]) < int(parts[2]):
            notices.append(
                f"Read {quote(word)} at {cells.place(*_find(cells, code))} as exact, though a "
                "spreadsheet may have rounded it. Save the counts with all their digits."
            )
            return
