"""An xlsx workbook to a grid."""

import datetime
import io
import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

from fiberwalk._files.grid import Grid, Record, build_grid
from fiberwalk._files.messages import TableFileError, quote, quote_some
from fiberwalk._files.options import Options
from fiberwalk._limits import MAX_CELLS, MAX_FILE_BYTES

_EXCEL_ROWS = 1 << 20


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def workbook_grid(data: bytes, options: Options, notices: list[str]) -> Grid:
    try:
        _check_archive(data)
        rows = _load(data, options.sheet, notices)
    except (TableFileError, ImportError, MemoryError):
        raise
    except Exception as error:
        # zipfile, zlib, the XML parser and openpyxl each have their own errors for damaged input.
        raise TableFileError(
            f"The file is not a readable xlsx workbook: {quote(str(error))}. Save it again, as "
            "xlsx or CSV."
        ) from error
    fractions: set[str] = set()

    def records() -> Iterator[Record]:
        for number, row in rows:
            if number > options.skip_top:
                fractions.update(_text(value) for value in row if isinstance(value, float))
                yield number, [_text(value) for value in row]

    return replace(build_grid(records(), None), fractions=frozenset(fractions))


def _check_archive(data: bytes) -> None:
    import zipfile

    # zipfile never unpacks more than the size that the archive declares.
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        if "[Content_Types].xml" not in archive.namelist():
            raise TableFileError(
                "The file is a zip archive, but not an xlsx workbook. Unpack it, or save the table "
                "as xlsx or CSV."
            )
    if size > MAX_FILE_BYTES:
        raise TableFileError(
            f"The workbook unpacks to {size:,} bytes, and the limit is {MAX_FILE_BYTES:,}. Save "
            "the table as CSV."
        )


def _load(data: bytes, choice: str | int | None, notices: list[str]) -> list[tuple[int, Any]]:
    try:
        import openpyxl
    except ImportError:
        raise ImportError(
            "Reading xlsx needs openpyxl. Run: pip install 'fiberwalk[xlsx]'"
        ) from None

    with warnings.catch_warnings():
        # These are about styles and extensions that would be lost on saving.
        warnings.filterwarnings("ignore", module="openpyxl")
        book = openpyxl.load_workbook(
            io.BytesIO(data), read_only=True, data_only=True, keep_links=False
        )
        try:
            return list(_rows(_choose(book.worksheets, choice, notices)))
        finally:
            book.close()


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


def _choose(sheets: list[Any], choice: str | int | None, notices: list[str]) -> Any:
    titles = [sheet.title for sheet in sheets]
    if choice in titles:
        return sheets[titles.index(choice)]
    if choice is not None:
        positions = [str(k + 1) for k in range(len(sheets))]
        if str(choice) in positions:
            return sheets[positions.index(str(choice))]
        raise TableFileError(
            f"The workbook has no sheet {quote(str(choice))}, only {quote_some(titles, 10)}. "
            'Choose one with `sheet="NAME"`.'
        )
    if len(sheets) == 1:
        return sheets[0]
    used = [sheet for sheet in sheets if sheet.sheet_state == "visible" and _has_table(sheet)]
    if len(used) != 1:
        raise TableFileError(
            f"The workbook has the sheets {quote_some(titles, 10)}, and the table could be on "
            'more than one. Choose with `sheet="NAME"`.'
        )
    if any(sheet is not used[0] and any(_rows(sheet)) for sheet in sheets):
        notices.append(
            f"Sheet {quote(used[0].title)} was read, as the only visible one with a table. Choose "
            'another with `sheet="NAME"`.'
        )
    return used[0]


def _has_table(sheet: Any) -> bool:
    return any(len(row) - row.count(None) > 1 for _, row in islice(_rows(sheet), 1000))


def _text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float):
        return f"{value:.15g}"  # The digits that Excel shows
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return str(value)
