"""Test for a trend along ordered rows and columns (Cochran-Armitage, linear-by-linear)."""

import os
from argparse import Namespace
from typing import Any

import fiberwalk as fw
from fiberwalk._cli import console, effects, flags, inputs, running
from fiberwalk._cli.wording import UsageError, flag

SUMMARY = "test for a trend along ordered rows and columns"
USAGE = "FILE [options]"
EXAMPLES = [
    "school.csv --col-scores midrank --samples 1e4 --seed 1",
]


def add_flags(parser: Any) -> None:
    flags.model(parser)
    add = parser.add_argument_group("scores", "The default is 1, 2, 3, ... in order.").add_argument
    add(
        "--row-scores",
        metavar="LIST|FILE",
        help="numbers in order, as in 0,10,25; pairs, as in low=0,high=2; a two-column file of "
        "names and scores; or midrank. Write --row-scores=-1,0,1 to start with a minus",
    )
    add("--col-scores", metavar="LIST|FILE", help="the same for columns")
    effects.add_flags(parser)


def run(args: Namespace) -> None:
    options = effects.options(args)
    table, model, _ = running.table_and_models(args)
    with console.progress() as shown:
        rows, cols = (_scores(name, args) for name in ("row_scores", "col_scores"))
        result = fw.trend_test(table, rows, cols, model, progress=shown, **options)
    running.report(result, args)


def _scores(name: str, args: Namespace) -> Any:
    text = getattr(args, name)
    if text is None or text == "midrank":
        return text
    if "," not in text and not os.path.exists(text):
        raise UsageError(f'{flag(name)}: "{text}" is not midrank, a file or a list such as 1,2,4.')
    given = inputs.assignment(flag(name), text, args, named="=" in text)
    if isinstance(given, list):
        return [_number(name, word) for word in given]
    pairs = list(given.items())
    has_header = "=" not in text and inputs.number(pairs[0][1]) is None
    return {label: _number(name, word) for label, word in pairs[has_header:]}


def _number(name: str, word: str | None) -> float:
    value = inputs.number(word)
    if value is None:
        raise UsageError(f'{flag(name)} needs numbers, not "{word or "NA"}".')
    return value
