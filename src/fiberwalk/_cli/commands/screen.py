"""Test one table from each line of a file."""

import warnings
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import fiberwalk as fw
from fiberwalk._cli import console, flags, inputs, models, outputs, running
from fiberwalk._cli.wording import spelled

SUMMARY = "test one table from each line of a file, and write CSV"
USAGE = "FILE --shape RxC [options]"
EXAMPLES = [
    "school.csv --shape 2x2 --statistic fisher --output pvalues.csv",
]
_COLUMNS = "statistic", "pvalue", "log10_pvalue", "stderr"
# Lines are made this many at a time, so that a million results do not all become Python floats.
_LINES_AT_ONCE = 10_000


def add_flags(parser: Any) -> None:
    parser.add_argument("file", metavar="FILE", help="CSV, TSV, text or xlsx")
    add = parser.add_argument_group("test").add_argument
    add(
        "--shape",
        type=flags.pair,
        metavar="RxC",
        required=True,
        help="rows and columns of each table; a line gives its counts row by row",
    )
    add("--statistic", **flags.choice(flags.STATISTICS, "{}; the default is pearson"))
    add(
        "--alternative", **flags.choice(flags.SIDES, "{}: the odds ratio of a 2x2 table, against 1")
    )
    flags.model(parser)
    flags.sampling(parser, (*flags.METHODS, "tail"), pvalue=True)
    add = parser.add_argument_group("output").add_argument
    add("--output", metavar="FILE", help="write the CSV here, in place of standard output")

    add = parser.add_argument_group("reading FILE").add_argument
    what = "a column of numbers that are labels, by name or position from 1"
    flags.columns(add, "rows", what, "such columns")
    what = "or the columns of counts, row by row"
    add("--count-list", dest="count", metavar="A,B,...", type=flags.column_list, help=what)
    flags.any_file(add)


def run(args: Namespace) -> None:
    options = running.sampling_options(args) | inputs.given(args, "statistic", "alternative")
    models.check_options(args)
    with console.progress() as shown:
        with inputs.reading():
            read = fw.read_tables(args.file, args.shape, **inputs.given(args, *inputs.READING))
        axes = inputs.Axes(args.shape)
        model, _ = models.build(args, axes)
        options["structural_zeros"] = inputs.zeros(args, axes)
        tables = read.tables
        tables[list(read.errors)] = -1  # NaN would pass in a cell that is a structural zero.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fw.FailedTableWarning)
            found = fw.screen(tables, model, progress=shown, **options)
    errors = {k: read.errors.get(k) or spelled(text) for k, text in sorted(found.errors.items())}
    if errors:
        first = next(iter(errors))
        cause = "" if first in read.errors else f"Line {read.line_numbers[first]}: "
        problem = f"{len(errors):,} of {len(found):,} tables could not be tested. "
        if len(errors) == len(found):
            raise ValueError(problem + cause + errors[first])
        console.tell("warning", problem + cause + errors[first])
    outputs.write_csv(
        _lines(read.labels or [("line", read.line_numbers)], found, errors), args.output
    )


def _lines(
    labels: list[tuple[str, list[Any]]], found: fw.ScreenResult, errors: dict[int, str]
) -> Iterator[list[Any]]:
    own = [*_COLUMNS, "error", "proved_bound"]
    names = [f"{name} (input)" if name in own else name for name, _ in labels]
    yield [*outputs.names(names, 0), *own]
    for start in range(0, len(found), _LINES_AT_ONCE):
        part = slice(start, start + _LINES_AT_ONCE)
        texts = zip(*(outputs.names(column[part], 0) for _, column in labels), strict=True)
        numbers = zip(*(getattr(found, name)[part].tolist() for name in _COLUMNS), strict=True)
        bounds = found.proved_bound[part].tolist()
        lines = zip(texts, numbers, bounds, strict=True)
        for place, (text, values, is_bound) in enumerate(lines, start):
            shown = outputs.without_nan(values)
            yield [*text, *shown, errors.get(place, ""), "TRUE" if is_bound else "FALSE"]
