"""Telling the user what was assumed about a table."""

import sys
import warnings
from collections.abc import Iterable
from types import FrameType


class TableNotice(UserWarning):
    """Something was dropped, assumed or looks doubtful in a table. `Table.notices` has the text."""


def announce(notices: Iterable[str]) -> None:
    """Issues each notice as a warning, at the line that called into the package."""
    for notice in notices:
        frame: FrameType | None = sys._getframe()
        level = 1
        while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "fiberwalk":
            frame, level = frame.f_back, level + 1
        warnings.warn(notice, TableNotice, stacklevel=level)
