"""Look for one change point whose place is not known."""

from argparse import Namespace
from typing import Any

import fiberwalk as fw
from fiberwalk._cli import console, flags, inputs, running

SUMMARY = "look for one change point whose place is not known"
USAGE = "FILE [options]"
EXAMPLES = [
    "school.csv --seed 1 --plot surface.png",
]


def add_flags(parser: Any) -> None:
    flags.sampling(parser, ("auto", "exact", "direct", "tail"), pvalue=True)
    flags.output(parser, "a figure", ("surface", "null", "tail", "residuals"))
    flags.table(parser)


def run(args: Namespace) -> None:
    options = running.sampling_options(args)
    with console.progress() as shown:
        result = fw.scan_change_point(inputs.table(args), progress=shown, **options)
    running.report(result, args)
