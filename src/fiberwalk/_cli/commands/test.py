"""Test whether a table fits a model."""

from argparse import Namespace
from typing import Any

import fiberwalk as fw
from fiberwalk._cli import console, flags, inputs, models, running
from fiberwalk._cli.wording import UsageError, flag

SUMMARY = "test whether a table fits a model"
USAGE = "FILE [options]"
EXAMPLES = [
    "school.csv",
    f"{flags.SCHOOL} \\\n      --plot null.png",
    f"{flags.ROYAL} \\\n      --against block-diagonal",
    "royal.csv --model common-diagonal --samples 1e4 --seed 1 --json",
]


def add_flags(parser: Any) -> None:
    flags.model(parser)
    add = parser.add_argument_group("test").add_argument
    add("--statistic", **flags.choice(flags.STATISTICS, "{}; the default is pearson"))
    add(
        "--against",
        **flags.choice(models.MODELS, "a larger model, for a likelihood ratio test"),
    )
    flags.subtables(add, "against-")
    flags.sampling(parser, (*flags.METHODS, "tail"), pvalue=True)
    flags.output(parser, "a figure", ("null", "tail", "residuals", "trace"))
    flags.table(parser, strata=True)


def run(args: Namespace) -> None:
    options = running.sampling_options(args) | inputs.given(args, "statistic")
    if args.plot_kind == "trace" and args.method == "exact":
        raise UsageError("--method exact draws no tables, so --plot-kind cannot be trace.")
    table, model, against = running.table_and_models(args)
    with console.progress() as shown:
        result = fw.conditional_test(table, model, against=against, progress=shown, **options)
    unused = inputs.given(args, *running.CHAIN)
    if unused and not result.chains:
        console.tell(
            "notice",
            f"No chain was needed, so {' and '.join(map(flag, unused))} had no effect. "
            "For the paper's chain, use --method metropolis.",
        )
    running.report(result, args)
