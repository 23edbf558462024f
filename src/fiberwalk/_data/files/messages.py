"""The reader's error, and the wording that it shares with its notices."""

import re
from collections.abc import Sequence
from typing import Any

from fiberwalk.messages import Message, Option, Part, Phrase, Setting

_LITERALS = {"True": True, "False": False}


class TableFileError(ValueError):
    """A file cannot be read, or could be read in more than one way.

    The message is one line. It names the place, the cause and the option that settles it.
    """


def worded(template: str, **values: Any) -> Message:
    """A sentence of our own, never a user's text, with the options that it names in braces.

    {empty=zero} is a setting. So is {skip_top} if `values` has it, and otherwise it is an option.
    {count...} is an option that should be given several columns, for which a shell has a flag
    of its own.
    """
    parts: list[str | Part] = []
    for text, name, value in re.findall(r"([^{]*)(?:\{(\w+)=?([^}]*)\})?", template):
        parts.append(text)
        if value == "...":
            parts += [Option(name), Phrase("", shell="-list")]
        elif value or name in values:
            parts.append(Setting(name, _LITERALS.get(value, value) if value else values[name]))
        elif name:
            parts.append(Option(name))
    return Message(*parts)


def advised(problem: str, remedy: str = "", /, **values: Any) -> Message:
    """A problem, which may quote the file, and a remedy, which is a template for `worded`."""
    parts = remedy if isinstance(remedy, Message) else worded(remedy, **values)
    return Message(problem, remedy=parts)


def refusal(problem: str, remedy: str = "", /, **values: Any) -> TableFileError:
    return TableFileError(advised(problem, remedy, **values))


def one_line(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text).replace("`", "'")


def quote(text: str) -> str:
    """Text from the file, made short and safe to print."""
    return f'"{one_line(text if len(text) <= 50 else text[:47] + "...")}"'


def quote_some(texts: Sequence[str], most: int = 4) -> str:
    return ", ".join(map(quote, texts[:most])) + (", ..." if len(texts) > most else "")


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")
