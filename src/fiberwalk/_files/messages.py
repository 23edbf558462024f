"""The reader's error and warning, and the wording they share.

A message writes an option as `name=value` in backticks, with a Python literal for the value, and
uses backticks for nothing else. The command line relies on this to show its own flags.
"""

from collections.abc import Sequence


class TableFileError(ValueError):
    """A file cannot be read, or could be read in more than one way.

    The message is one line. It names the place, the cause and the option that settles it.
    """


class TableNotice(UserWarning):
    """`read_table` dropped, assumed or combined something. `Table.notices` has the same text."""


def one_line(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text).replace("`", "'")


def quote(text: str) -> str:
    """Text from the file, made short and safe to print."""
    return f'"{one_line(text if len(text) <= 50 else text[:47] + "...")}"'


def quote_some(texts: Sequence[str], most: int = 4) -> str:
    return ", ".join(map(quote, texts[:most])) + (", ..." if len(texts) > most else "")


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")
