"""Draw tables with the same row, column and subtable sums, as CSV."""

from argparse import Namespace
from contextlib import nullcontext
from typing import Any

import fiberwalk as fw
from fiberwalk._cli import console, flags, outputs, running

SUMMARY = "draw tables with the same row, column and subtable sums, as CSV"
USAGE = "FILE [options]"
EXAMPLES = [
    "school.csv --samples 3 --seed 1",
    f"{flags.ROYAL} \\\n      --samples 100 --output tables.csv",
]


def add_flags(parser: Any) -> None:
    flags.model(parser)
    flags.sampling(parser, ("auto", "direct", "collapsed", "metropolis"), pvalue=False)
    add = parser.add_argument_group("output").add_mutually_exclusive_group().add_argument
    add("--output", metavar="FILE", help="write the CSV to a file")
    add("--json", action="store_true", help="print JSON instead of CSV")
    flags.table(parser)


def run(args: Namespace) -> None:
    options = running.sampling_options(args)
    table, model, _ = running.table_and_models(args)
    with console.progress() as shown:
        tables = fw.sample(table, model, options.pop("n_samples"), progress=shown, **options)
    if args.json:
        labels = {"row_labels": table.row_labels, "col_labels": table.col_labels}
        console.show_json({"model": model.name, **labels, "tables": tables.tolist()})
    else:
        with console.progress() if args.output else nullcontext():
            outputs.write_csv(outputs.sample_lines(tables, table), args.output)
