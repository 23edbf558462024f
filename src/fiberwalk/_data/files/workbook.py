"""An xlsx workbook to a grid."""

import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from fiberwalk._data.files.cells import cell_text
from fiberwalk._data.files.grid import MERGED, UNCALCULATED, Grid, build_grid
from fiberwalk._data.files.messages import TableFileError, advised, quote, quote_some, refusal
from fiberwalk._data.files.options import Options
from fiberwalk._limits import MAX_CELLS, MAX_FILE_BYTES

_EXCEL_ROWS = 1 << 20
_HIDDEN = re.compile(rb"""<(?:\w+:)?(?:row|col)\s[^<>]*hidden=["'](?:1|true)""")
_MERGED_RANGE = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def workbook_grid(data: bytes, options: Options, notices: list[str]) -> Grid:
    try:
        import openpyxl
    except ImportError:
        raise ImportError(
            "Reading xlsx needs openpyxl. Run: pip install 'fiberwalk[xlsx]'"
        ) from None
    try:
        outline = _outline(data)
        with warnings.catch_warnings():
            # These are about styles and extensions that would be lost on saving.
            warnings.filterwarnings("ignore", module="openpyxl")
            file = io.BytesIO(data)
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            sheet = _choose(book, outline, options.sheet, notices)
            return _sheet_grid(sheet, outline, options, notices)
    except (TableFileError, MemoryError):
        raise
    except Exception as error:
        # zipfile, zlib, the XML parser and openpyxl each have their own errors for damaged input.
        problem = f"The file is not a readable xlsx workbook: {quote(str(error))}."
        raise refusal(problem, "Save it again, as xlsx or CSV.") from error


def check_calculated(grid: Grid) -> None:
    if grid.flaws is not None and (grid.flaws == UNCALCULATED).any():
        from openpyxl.utils import get_column_letter as letter

        places = np.argwhere(grid.flaws == UNCALCULATED)[:5]
        cells = [f"{letter(int(grid.column_numbers[j]))}{grid.line_numbers[i]}" for i, j in places]
        raise refusal(
            f"The formulas in {quote_some(cells)} were never calculated, so they have no values.",
            "Open the workbook in a spreadsheet, recalculate every cell, and save it.",
        )


def _sheet_grid(sheet: Any, outline: Any, options: Options, notices: list[str]) -> Grid:
    from openpyxl.utils import range_boundaries

    with sheet._get_source() as file:  # openpyxl streams neither merged cells nor formulas.
        xml = file.read()
    if _HIDDEN.search(xml):
        notices.append("The sheet has hidden or filtered rows or columns, which were read too.")
    rows = {number: dict(enumerate(row, 1)) for number, row in _rows(sheet)}
    formulas = list(_uncalculated(xml, outline)) if re.search(rb"[<:]f[\s/>]", xml) else []
    for number, column in formulas:
        rows.setdefault(number, {})[column] = 0  # It takes the place of a count until refused.
    fractions = {cell_text(v) for row in rows.values() for v in row.values() if type(v) is float}
    records = (
        (number, [cell_text(row.get(j + 1)) for j in range(max(row))])
        for number, row in sorted(rows.items())
        if number > options.skip_top
    )
    grid = build_grid(records, None, options.excluded)
    flaws = np.zeros(grid.codes.shape, np.uint8)
    for number, column in formulas:
        if number > options.skip_top:
            flaws[grid.line_numbers.searchsorted(number), column - 1] = UNCALCULATED
    for merged in _MERGED_RANGE.findall(xml):
        left, top, right, bottom = range_boundaries(merged.decode())
        i, end = grid.line_numbers.searchsorted([top, bottom + 1])
        if i < end and grid.line_numbers[i] == top and grid.codes[i, left - 1 : left].any():
            # A label holds for all its rows. One that spans columns is left to the header.
            grid.codes[i:end, left - 1] = grid.codes[i, left - 1]
            flaws[i + 1 : end, left - 1] = flaws[i:end, left:right] = MERGED
    return replace(grid, fractions=frozenset(fractions), flaws=flaws)


def _uncalculated(xml: bytes, outline: Any) -> Iterator[tuple[int, int]]:
    """The row and column of each formula without a value.

    A program that cannot calculate stores no value, or 0 and a request to calculate on opening.
    """
    from openpyxl.utils import coordinate_to_tuple
    from openpyxl.xml.functions import iterparse

    pending = any(c.get("fullCalcOnLoad") in ("1", "true") for c in outline.iterfind("{*}calcPr"))
    number = 0
    for _, row in iterparse(io.BytesIO(xml)):
        if row.tag.endswith("}row"):
            number, column = int(float(row.get("r", number + 1))), 0
            for cell in row:
                column = coordinate_to_tuple(cell.get("r"))[1] if cell.get("r") else column + 1
                value = cell.findtext("{*}v")
                absent = value is None or (not value and cell.get("t") != "str")
                if cell.find("{*}f") is not None and (absent or (pending and value == "0")):
                    yield number, column
            row.clear()


def _outline(data: bytes) -> Any:
    """The XML that lists the sheets, from an archive that is safe to unpack."""
    import zipfile

    from openpyxl.xml.functions import fromstring

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        # zipfile never unpacks more than the size that the archive declares.
        if (size := sum(member.file_size for member in archive.infolist())) > MAX_FILE_BYTES:
            problem = f"The workbook unpacks to {size:,} bytes; the limit is {MAX_FILE_BYTES:,}."
            raise refusal(problem, "Save the table as CSV.")
        names = [name for name in archive.namelist() if re.fullmatch(r"\w+/workbook\d*\.xml", name)]
        if not names:
            problem = "The file is a zip archive, but not an xlsx workbook."
            raise refusal(problem, "Unpack it, or save the table as xlsx or CSV.")
        outline = fromstring(archive.read(names[0]))
    if "purl.oclc.org/ooxml" in outline.tag:
        problem = "The workbook is in Strict Open XML, which openpyxl does not read."
        raise refusal(problem, 'Save it as an ordinary "Excel Workbook", or as CSV.')
    return outline


def _rows(sheet: Any) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()  # Some programs declare the wrong size.
    filled = width = scanned = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        scanned += len(row)
        if row.count(None) < len(row):
            filled, width = filled + 1, max(width, len(row))
            yield number, row
        if number > _EXCEL_ROWS or max(scanned, filled * width) > MAX_CELLS:
            raise TableFileError(
                f"By row {number}, sheet {quote(sheet.title)} spreads over more cells than the "
                f"limit of {MAX_CELLS:,}. Copy the table alone to a new workbook."
            )


def _choose(book: Any, outline: Any, choice: str | int | None, notices: list[str]) -> Any:
    """Positions count the tabs that a user sees: charts too, but no hidden sheet."""
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    listed = outline.iterfind("{*}sheets/{*}sheet")
    tabs = [tab.get("name") for tab in listed if tab.get("state", "visible") == "visible"]
    if choice is not None:
        by_position = {str(k): title for k, title in enumerate(tabs, 1)}
        title = choice if choice in book.sheetnames else by_position.get(str(choice))
        if title in sheets:
            return sheets[title]
        problem = f"The workbook has no sheet {quote(str(choice))}, only {quote_some(tabs, 10)}."
        problem = f"The tab {quote(str(title))} is a chart." if title else problem
        raise refusal(problem, "Choose a sheet of cells with {sheet}.")
    if len(sheets) == 1:
        return book.worksheets[0]
    used = [title for title in tabs if title in sheets and _has_table(sheets[title])]
    if len(used) != 1:
        problem = f"The table could be on more than one of the sheets {quote_some(tabs, 10)}."
        raise refusal(problem, "Choose with {sheet}.")
    if any(title != used[0] and any(_rows(sheet)) for title, sheet in sheets.items()):
        guess = f"Sheet {quote(used[0])} was read, as the only visible one with a table."
        notices.append(advised(guess, "Choose another with {sheet}."))
    return sheets[used[0]]


def _has_table(sheet: Any) -> bool:
    return any(len(row) - row.count(None) > 1 for _, row in islice(_rows(sheet), 1000))
