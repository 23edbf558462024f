"""A path to bytes, and bytes to text whose lines end in a line feed."""

import codecs
import os
import re

from fiberwalk._data.files.messages import TableFileError, advised, quote, refusal
from fiberwalk._limits import MAX_FILE_BYTES

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls or a password-protected workbook. Save it as xlsx or CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"\xfd7zXZ": "compressed with xz. Unpack it first",
    b"%PDF-": "a PDF. Copy the table into a CSV file",
}


def read_bytes(path: str) -> bytes:
    with open(os.path.expanduser(path), "rb") as file:
        size = os.fstat(file.fileno()).st_size
        if size <= MAX_FILE_BYTES:
            # A pipe reports no size.
            data = file.read() if size else file.read(MAX_FILE_BYTES + 1)
            if len(data) <= MAX_FILE_BYTES:
                return data
    raise TableFileError(
        f"The file is larger than the limit of {MAX_FILE_BYTES:,} bytes. Cross-tabulate it first, "
        "with pandas or R, and pass the counts."
    )


def decode(data: bytes, encoding: str | None, notices: list[str]) -> str:
    for start, what in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise TableFileError(f"The file is {what}.")
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding:
            raise _undecodable(data, encoding, error) from None
        text = _windows_text(data, notices)
    text = _line_feeds(text.lstrip("\ufeff").rstrip("\x1a"))
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise refusal(
            f"Line {line} holds a zero byte, so the file is not text.",
            'Save it as CSV or xlsx, or give its {encoding}, such as "utf-16-le".',
        )
    return text


def _line_feeds(text: str) -> str:
    if "\r" not in text:
        return text
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _unmarked_utf16(data: bytes) -> str | None:
    # In UTF-16, every digit and delimiter has a zero byte on the same side.
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) > max(4 * min(even, odd), min(len(data), 4096) // 10):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _windows_text(data: bytes, notices: list[str]) -> str:
    # Other code pages seldom form valid UTF-8 by chance.
    lenient = data.decode("utf-8", "replace")
    damaged = lenient.count("\ufffd")
    if len(lenient) - len(lenient.encode("ascii", "ignore")) >= 2 * damaged:
        line = _line_feeds(lenient[: lenient.index("\ufffd")]).count("\n") + 1
        raise refusal(
            f"Line {line} is not valid UTF-8, though other text in the file is.",
            'Retype the line, or give the {encoding} of the whole file, such as "cp1252".',
        )
    try:
        text = data.decode("cp1252")
    except UnicodeError as error:
        raise _undecodable(data, "UTF-8 or Windows-1252", error) from None
    found = re.search(r"[^\x00-\x7f]+\w*", text)
    assert found  # ASCII would have been valid UTF-8.
    before = _line_feeds(text[: found.start()])
    word = re.split(r"\W", before[-20:])[-1] + found[0]
    line = before.count("\n") + 1
    guess = f"The file is not UTF-8, and was read as Windows-1252: line {line} has {quote(word)}."
    notices.append(advised(guess, 'If that is wrong, give its {encoding}, such as "cp1250".'))
    return text


def _undecodable(data: bytes, encoding: str, error: UnicodeError) -> TableFileError:
    before = data[: getattr(error, "start", 0)].replace(b"\0", b"").decode("latin-1")
    line = _line_feeds(before).count("\n") + 1
    return refusal(
        f"Line {line} is not valid {encoding}.",
        'Give the {encoding} of the file, such as "cp1250", or save it as UTF-8.',
    )
