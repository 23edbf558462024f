"""Fit a model by maximum likelihood."""

from argparse import Namespace
from typing import Any

import fiberwalk as fw
from fiberwalk._cli import console, flags, outputs, running

SUMMARY = "fit a model by maximum likelihood"
USAGE = "FILE [options]"
EXAMPLES = [
    f"{flags.SCHOOL} \\\n      --expected expected.csv --plot residuals.png",
    "royal.csv --model general-block-diagonal --blocks seasons.csv \\\n"
    "      --groups winter=cold,spring=warm,summer=warm,autumn=cold",
]


def add_flags(parser: Any) -> None:
    flags.model(parser)
    add = flags.output(parser, "a map of the residuals")
    add("--expected", metavar="FILE", help="write the expected counts as CSV")
    add("--residuals", metavar="FILE", help="write the Pearson residuals as CSV")
    flags.table(parser)


def run(args: Namespace) -> None:
    table, model, _ = running.table_and_models(args)
    with console.progress():
        result = fw.fit(table, model)
        for path, values in (
            (args.expected, result.expected_freq),
            (args.residuals, result.residuals),
        ):
            if path is not None:
                outputs.write_csv(outputs.matrix_lines(values, table), path)
    running.report(result, args)
