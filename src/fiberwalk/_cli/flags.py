"""Groups of flags that several commands have, and the types of their values."""

import argparse
import csv
import re
from typing import Any

from fiberwalk._cli import console
from fiberwalk._cli.models import MODELS

_MODEL_HELP = """\
models, and the subtables whose sums they fix:
  independence            none
  change-point            nested rectangles, from --corners
  block-diagonal          each diagonal block, from --blocks
  common-block-diagonal   all diagonal blocks together, from --blocks
  general-block-diagonal  each group of blocks, from --blocks and --groups
  quasi-independence      each diagonal cell
  common-diagonal         the whole diagonal
  quasi-symmetry          each pair of cells (i, j), (j, i)
  subtables               any, from --levels or --mask

"""
STATISTICS = "pearson", "deviance", "fisher", "probability", "freeman-tukey", "cressie-read"
METHODS = "auto", "exact", "direct", "collapsed", "metropolis"
SIDES = "two-sided", "less", "greater"
# For examples.
SCHOOL = "school.csv --model change-point --corners 3x1,5x2"
ROYAL = "royal.csv --model common-block-diagonal --blocks seasons.csv"


def model(parser: Any) -> None:
    parser.epilog = _MODEL_HELP + parser.epilog
    add = parser.add_argument_group("model").add_argument
    add("--model", default="independence", **choice(MODELS, "see below; default: independence"))
    subtables(add, "")
    add(
        "--zeros",
        metavar="diagonal|FILE",
        help="cells that cannot occur, besides any NA cells; FILE is as for --mask",
    )
    add(
        "--by-position",
        action="store_true",
        help="find the diagonal by position, whatever the labels of rows and columns",
    )


def subtables(add: Any, prefix: str) -> None:
    def option(name: str, metavar: str, text: str, **more: Any) -> None:
        text = f"its own, in place of --{name}" if prefix else text
        add(f"--{prefix}{name}", metavar=metavar, help=text, **more)

    option("corners", "RxC,...", "the size of each rectangle, as in 3x1,5x2", type=_pairs)
    option(
        "blocks",
        "LIST|FILE",
        "the block of each row, as in a,a,b,NA (NA is in no block), or a two-column file of "
        "names and blocks",
    )
    option("col-blocks", "LIST|FILE", "the same for columns, where they differ from the rows")
    option("groups", "LIST|FILE", "the group of each block, as in a=x,b=x,c=y, or such a file")
    option("levels", "FILE", "a CSV with the name of each cell's subtable, or NA")
    option("mask", "FILE", "a CSV of 1 and 0 that marks a subtable; repeatable", action="append")


def sampling(parser: Any, methods: tuple[str, ...], pvalue: bool) -> None:
    add = parser.add_argument_group("sampling").add_argument
    count = {"type": whole, "metavar": "N"}
    add("--method", **choice(methods, "{}; auto takes the cheapest that is sound"))
    if pvalue:
        add("--samples", **count, help="tables to draw in all (default: up to 100,000)")
        add("--precision", type=float, metavar="SE", help="or sample to this standard error")
        if "tail" in methods:
            what = "or go on until the standard error is this share of the p-value"
            add("--relative-precision", type=float, metavar="SHARE", help=what)
    else:
        add("--samples", **count, default=1, help="tables to draw (default: 1)")
    add("--seed", **count, help="makes the result repeatable")
    if "metropolis" in methods:
        add("--burn-in", **count, help="steps before the first table (default: from a pilot run)")
        add("--thin", **count, help="steps between tables (default: from a pilot run)")
        add("--chains", **count, help="default: 4")
    add("--workers", **count, help="threads (default: every core, for a long job)")


def output(parser: Any, subject: str, kinds: tuple[str, ...] = ()) -> Any:
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print the result as JSON")
    add("--plot", metavar="FILE", help=f"save {subject}, as .png, .pdf or .svg")
    if kinds:
        add("--plot-kind", **choice(kinds, f"{{}}; the default is {kinds[0]}"))
    return add


def table(parser: Any, strata: bool = False, **file: Any) -> None:
    parser.add_argument("file", metavar="FILE", help="counts as CSV, TSV, text or xlsx", **file)
    add = parser.add_argument_group(
        "reading FILE", "An ordinary file needs none of these. An error names the one to use."
    ).add_argument
    either = argparse.BooleanOptionalAction
    add("--layout", **choice(("wide", "long", "observations"), "{}"))
    columns(add, "rows", "the column of row labels, by name or position from 1", "to join")
    columns(add, "cols", "the column of column labels", "to join")
    columns(add, "count", "the column of counts", "of a wide table")
    if strata:
        what = "a column that splits the records into strata; repeatable"
        add("--strata", metavar="COLUMN", action="append", help=what)
    add("--header-lines", type=whole, metavar="N", help="the lines that the header takes")
    add("--row-labels", action=either, help="whether the first column holds labels")
    add("--totals", **choice(("none", "row", "column", "both"), "the totals to drop: {}"))
    add("--empty", **choice(("zero", "structural"), "what an empty cell means: {}"))
    add("--excluded", metavar="MARK", action="append", help="marks a structural zero; repeatable")
    add("--missing", **choice(("drop", "keep", "above"), "what to do where a label is empty: {}"))
    add("--thousands", choices=(",", "."), metavar="MARK", help='what groups digits: "," or "."')
    add("--skip-bottom", type=whole, metavar="N", help="lines to leave out at the bottom")
    any_file(add)


def any_file(add: Any) -> None:
    """The reading flags that a file of one table shares with a file of many."""
    what = "whether the first line holds labels"
    add("--header", action=argparse.BooleanOptionalAction, help=what)
    add("--skip-top", type=whole, metavar="N", help="lines to leave out at the top")
    add("--sheet", metavar="NAME", help="the sheet of a workbook, by name or position from 1")
    add("--delimiter", metavar="MARK", help="a punctuation mark, tab or space")
    add("--encoding", metavar="NAME", help="such as cp1250")


def columns(add: Any, name: str, one: str, several: str) -> None:
    """A flag for one column of a file, whose name may hold commas, and another for a list."""
    shared = {"dest": name, "action": _LastChoice}
    add(f"--{name}", **shared, metavar="COLUMN", help=one)
    add(
        f"--{name}-list",
        **shared,
        metavar="A,B,...",
        type=column_list,
        help=f"or several {several}",
    )


class _LastChoice(argparse.Action):
    """The last value holds, as with any flag. But a second column may have been meant as well."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        if getattr(namespace, self.dest) not in (None, values):
            advice = f"For several columns, give them all to --{self.dest}-list."
            console.tell("notice", f"Used only the last {option_string}. {advice}")
        setattr(namespace, self.dest, values)


def column_list(text: str) -> list[str]:
    try:
        names = next(csv.reader([text], skipinitialspace=True, strict=True))
    except csv.Error:
        names = []
    if not names:
        raise argparse.ArgumentTypeError(f'needs a list such as a,b or a,"b, c", not {text!r}')
    return names


def choice(names: Any, text: str) -> dict[str, Any]:
    *most, last = names
    listed = f"{', '.join(most)} or {last}"
    return {"choices": tuple(names), "metavar": "NAME", "help": text.format(listed)}


def whole(text: str) -> int:
    """Digits, or a form such as 1e6 or 100,000."""
    from decimal import Decimal

    if re.fullmatch(r"\d{1,3}([,_]\d{3}){1,12}|\d{1,60}(\.\d+)?([eE]\+?\d\d?)?", text):
        value = Decimal(text.replace(",", ""))
        if value == int(value):
            return int(value)
    raise argparse.ArgumentTypeError(f'needs a whole number from 0 up, not "{text}"')


def pair(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"\s*0*([1-9]\d{0,8})\s*[xX×]\s*0*([1-9]\d{0,8})\s*", text)
    if not match:
        raise argparse.ArgumentTypeError(f'needs rows x columns, as in 5x2, not "{text}"')
    return int(match[1]), int(match[2])


def _pairs(text: str) -> list[tuple[int, int]]:
    return [pair(part) for part in text.split(",")]
