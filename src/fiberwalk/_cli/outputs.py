"""The files that commands write. Each path is checked before the work starts."""

import csv
import io
import os
from argparse import Namespace
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

import fiberwalk as fw
from fiberwalk._cli import console, inputs, models
from fiberwalk._cli.wording import UsageError, flag
from fiberwalk._writing import check_writable, writing

_OUTPUTS = "plot", "output", "expected", "residuals"
_INPUTS = (
    *("file", "zeros", "effect", "row_scores", "col_scores"),
    *models.OPTIONS,
    *(f"against_{name}" for name in models.OPTIONS),
)
_PLOT_FORMATS = ".png", ".pdf", ".svg", ".jpg", ".jpeg", ".tif", ".tiff"
_FORMULA_STARTS = "=", "+", "-", "@", "\t", "\r"


def check_paths(args: Namespace) -> None:
    taken = [
        path
        for value in inputs.given(args, *_INPUTS).values()
        for path in (value if isinstance(value, list) else [value])
        if isinstance(path, str) and os.path.isfile(path)
    ]
    for option, path in inputs.given(args, *_OUTPUTS).items():
        if path == "-":
            raise UsageError(f'{flag(option)} takes the name of a file, not "-".')
        if any(_same_file(path, other) for other in taken):
            raise UsageError(f"{flag(option)} would overwrite {path}, which this command uses.")
        taken.append(path)
        if option == "plot":
            _check_plot(path)
        try:
            check_writable(path)
        except OSError as error:
            raise UsageError(f"{flag(option)} cannot write {path}: {error.strerror}.") from None
    if getattr(args, "plot_kind", None) and args.plot is None:
        raise UsageError("--plot-kind needs --plot FILE.")


def _same_file(one: str, other: str) -> bool:
    if os.path.exists(one) and os.path.exists(other):
        return os.path.samefile(one, other)
    return os.path.realpath(one) == os.path.realpath(other)


def _check_plot(path: str) -> None:
    if os.path.splitext(path)[1].lower() not in _PLOT_FORMATS:
        raise UsageError(
            f"--plot needs a name that ends in {', '.join(_PLOT_FORMATS)}, not {path}."
        )
    try:
        import matplotlib
    except ImportError:
        raise ImportError(
            '--plot needs Matplotlib. Install it with: pip install "fiberwalk[plot]"'
        ) from None
    matplotlib.use("agg")  # No window, and so no need of a display.


def save_plot(result: Any, args: Namespace) -> None:
    if args.plot is None:
        return
    import matplotlib.pyplot as plt

    kind = getattr(args, "plot_kind", None)
    with console.progress(), plt.rc_context({"svg.fonttype": "none"}):
        figure = (result.plot(kind) if kind else result.plot()).figure
        try:
            with writing(args.plot) as file:
                figure.savefig(file, format=os.path.splitext(args.plot)[1][1:].lower(), dpi=150)
        finally:
            plt.close(figure)


def names(labels: Sequence[Any] | None, size: int) -> list[Any]:
    """Labels that a spreadsheet will not take for formulas; or positions, if there are none."""
    if labels is None:
        return list(range(1, size + 1))
    return [
        "'" + text if text.startswith(_FORMULA_STARTS) or text.lstrip()[:1] == "=" else text
        for text in map(str, labels)
    ]


def without_nan(values: Iterable[Any]) -> list[Any]:
    return [value if value == value else "" for value in values]


def matrix_lines(values: Any, table: fw.Table) -> Iterator[list[Any]]:
    yield ["", *names(table.col_labels, table.shape[1])]
    for name, row in zip(names(table.row_labels, table.shape[0]), np.asarray(values), strict=True):
        yield [name, *row.tolist()]


def sample_lines(tables: Any, table: fw.Table) -> Iterator[list[Any]]:
    yield ["sample", "row", *names(table.col_labels, table.shape[1])]
    rows = names(table.row_labels, table.shape[0])
    for number, counts in enumerate(tables, 1):
        for name, row in zip(rows, counts.tolist(), strict=True):
            yield [number, name, *row]


def write_csv(lines: Iterable[list[Any]], path: str | None) -> None:
    """To standard output if there is no path. Quotes keep a label in one cell in any locale."""
    style: dict[str, Any] = {"quoting": csv.QUOTE_NONNUMERIC, "lineterminator": "\n"}
    if path is not None:
        with writing(path, "utf-8") as file:
            csv.writer(file, **style).writerows(lines)
    else:
        csv.writer(_Shown(), **style).writerows(lines)


class _Shown(io.TextIOBase):
    def write(self, line: str) -> int:
        """The CSV writer hands over one whole line, so any other line break is a label's."""
        console.show(console.printable(line.removesuffix("\n")))
        return len(line)
