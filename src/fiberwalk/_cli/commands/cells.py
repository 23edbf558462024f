"""Find the cells that do not fit a model, with p-values corrected for looking at all of them."""

from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import fiberwalk as fw
from fiberwalk._cli import console, flags, outputs, running

SUMMARY = "find the cells that do not fit a model"
USAGE = "FILE [options]"
EXAMPLES = [
    f"{flags.SCHOOL} --seed 1 \\\n      --output cells.csv --plot cells.png",
]
_COLUMNS = {
    "expected": "expected_freq",
    "residual": "residuals",
    "pvalue": "pvalues",
    "stderr": "stderr",
    "adjusted_pvalue": "adjusted_pvalues",
    "adjusted_stderr": "adjusted_stderr",
    "log10_pvalue": "log10_pvalues",
    "pvalue_kind": "pvalue_kinds",
    "log10_adjusted_pvalue": "log10_adjusted_pvalues",
    "adjusted_pvalue_kind": "adjusted_pvalue_kinds",
}


def add_flags(parser: Any) -> None:
    flags.model(parser)
    flags.sampling(parser, flags.METHODS, pvalue=True)
    add = flags.output(parser, "a map of the residuals")
    add("--output", metavar="FILE", help="write a line for each cell, as CSV")
    flags.table(parser)


def run(args: Namespace) -> None:
    options = running.sampling_options(args)
    table, model, _ = running.table_and_models(args)
    with console.progress() as shown:
        result = fw.cell_tests(table, model, progress=shown, **options)
        if args.output is not None:
            outputs.write_csv(_lines(result), args.output)
    running.report(result, args)


def _lines(result: fw.CellTests) -> Iterator[list[Any]]:
    table = result.table
    cols = outputs.names(table.col_labels, table.shape[1])
    arrays = [table.counts, *(getattr(result, name) for name in _COLUMNS.values())]
    yield ["row", "column", "count", *_COLUMNS]
    for i, row in enumerate(outputs.names(table.row_labels, table.shape[0])):
        for col, *cell in zip(cols, *(array[i].tolist() for array in arrays), strict=True):
            yield [row, col, *outputs.without_nan(cell)]
