"""Spells the parts of the library's messages as flags. Their plain text is left as it is."""

import csv
import io
import shlex
from argparse import Namespace
from collections.abc import Mapping
from string import ascii_letters, digits
from typing import Any

from fiberwalk.messages import Message, Option, Part, Phrase, Setting


class UsageError(Exception):
    """The flags make no sense. The message already speaks of flags."""


# The options whose flags are not simply their names.
_MODEL_FLAGS = {
    "rows": "--blocks",
    "cols": "--col-blocks",
    "corners": "--corners",
    "groups": "--groups",
    "masks": "--mask",
    "matrix": "--levels",
}
_FLAGS = _MODEL_FLAGS | {
    "table": "the table",
    "shape": "the table",
    "n_samples": "--samples",
    "size": "--samples",
    "rng": "--seed",
    "structural_zeros": "--zeros",
}
# These choose one column of a file. Each has a twin, ending in -list, for several.
_COLUMN_FLAGS = "--rows", "--cols", "--count"
# Between double quotes, these mean the same to every shell.
_HARMLESS = frozenset(ascii_letters + digits + " ,.;:|/()*+-_")


def flag(option: str) -> str:
    return "--" + option.replace("_", "-")


def model_flags(args: Namespace, against: bool) -> dict[str, str]:
    """For a message about the larger model, the flags that it has of its own."""
    own = {flag(name) for name, value in vars(args).items() if value is not None and against}
    own |= {"--against-col-blocks"} if "--against-blocks" in own else set()
    flags = {name: "--against" + usual[1:] for name, usual in _MODEL_FLAGS.items()}
    return {name: text for name, text in flags.items() if text in own}


def spelled(source: BaseException | str, flags: Mapping[str, str] | None = None) -> str:
    """An error, a warning or a notice. `flags` replaces the usual flag of some options."""
    message, names = Message.of(source), _FLAGS | dict(flags or {})
    text, gap = "", [" "] if message.problem and message.remedy else []
    for part in (*message.problem, *gap, *message.remedy):
        if isinstance(part, str):
            text += part
        elif isinstance(part, Option) and (not text or text.endswith(". ")):
            text += _part(part, names).capitalize()
        else:
            text += _part(part, names)
    return text


def _part(part: Part, names: Mapping[str, str]) -> str:
    if isinstance(part, Phrase):
        return part.python if part.shell is None else part.shell
    assert isinstance(part, Option | Setting)
    name = names.get(part.name) or flag(part.name)
    return _setting(name, part.value) if isinstance(part, Setting) else name


def _setting(name: str, value: Any) -> str:
    """Words that can be pasted into a command, whatever text from a file the value holds."""
    if isinstance(value, bool):
        return name if value else "--no" + name[1:]
    if isinstance(value, list) and len(value) > 1 and name in _COLUMN_FLAGS:
        line = io.StringIO()
        csv.writer(line).writerow(value)
        return _setting(f"{name}-list", line.getvalue().removesuffix("\r\n"))
    if isinstance(value, list):
        return " ".join(_setting(name, one) for one in value)
    text = str(value)
    if not text[:1].isalnum() or text != shlex.quote(text):
        text = f'"{text}"' if _HARMLESS.issuperset(text) else shlex.quote(text)
    return name + ("=" if str(value).startswith("-") else " ") + text
