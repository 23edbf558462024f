"""The commands, their flags and their help."""

import argparse
import re
from typing import Any, NoReturn

import fiberwalk as fw
from fiberwalk._cli.models import MODELS
from fiberwalk._cli.wording import UsageError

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
_SCHOOL = "school.csv --model change-point --corners 3x1,5x2"
_ROYAL = "royal.csv --model common-block-diagonal --blocks seasons.csv"
# What each command does, and its examples.
_COMMANDS = {
    "demo": ("repeat both examples of Ogawa and Takemura (2011)", ["", "--save ."]),
    "test": (
        "test whether a table fits a model",
        [
            "school.csv",
            f"{_SCHOOL} \\\n      --plot null.png",
            f"{_ROYAL} \\\n      --against block-diagonal",
            "royal.csv --model common-diagonal --samples 1e4 --seed 1 --json",
        ],
    ),
    "fit": (
        "fit a model by maximum likelihood",
        [
            f"{_SCHOOL} \\\n      --expected expected.csv --plot residuals.png",
            "royal.csv --model general-block-diagonal --blocks seasons.csv \\\n"
            "      --groups winter=cold,spring=warm,summer=warm,autumn=cold",
        ],
    ),
    "sample": (
        "draw tables with the same row, column and subtable sums, as CSV",
        [
            "school.csv --samples 3 --seed 1",
            f"{_ROYAL} \\\n      --samples 100 --output tables.csv",
        ],
    ),
    "scan": (
        "look for one change point whose place is not known",
        ["school.csv --seed 1 --plot surface.png"],
    ),
    "basis": (
        "count or write the moves of a Markov basis",
        [
            "--shape 6x6 --model block-diagonal --blocks a,a,b,b,c,c",
            f"{_SCHOOL} \\\n      --output moves.mar",
            "--shape 3x3 --model change-point --corners 2x2 --binomials",
        ],
    ),
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(
            allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options
        )

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message[0].upper()}{message[1:].rstrip('.')}. See {self.prog} --help.")


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="fiberwalk",
        description="Exact conditional tests for two-way contingency tables with block effects.",
        epilog="Start with: fiberwalk demo\nFor options and examples: fiberwalk COMMAND --help",
    )
    parser.add_argument("--version", action="version", version=f"fiberwalk {fw.__version__}")
    commands = parser.add_subparsers(
        dest="command", metavar="COMMAND", required=True, title="commands"
    )
    for name, define in _FLAGS.items():
        summary, examples = _COMMANDS[name]
        epilog = "" if name in ("demo", "scan") else _MODEL_HELP
        epilog += "examples" + " (fiberwalk demo --save . writes their files)" * (name != "demo")
        epilog += ":" + "".join(f"\n  fiberwalk {name} {line}".rstrip() for line in examples)
        table = {"demo": "", "basis": "(FILE | --shape RxC) "}.get(name, "FILE ")
        command = commands.add_parser(
            name,
            prog=f"fiberwalk {name}",
            usage=f"%(prog)s {table}[options]",
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog=epilog,
        )
        define(command)
    return parser


def _demo(parser: Any) -> None:
    parser.add_argument(
        "--save", metavar="FOLDER", help="instead, write school.csv, royal.csv and seasons.csv"
    )


def _test(parser: Any) -> None:
    _model(parser)
    add = parser.add_argument_group("test").add_argument
    statistics = "pearson", "deviance", "probability", "freeman-tukey", "cressie-read"
    add("--statistic", **_choice(statistics, "{}; the default is pearson"))
    add(
        "--against",
        **_choice(MODELS, "a larger model, for a likelihood ratio test"),
    )
    _subtable_options(add, "against-")
    _sampling(parser, ("auto", "exact", "direct", "collapsed", "metropolis"), pvalue=True)
    _output(parser, ("null", "residuals", "trace"))
    _table(parser)


def _fit(parser: Any) -> None:
    _model(parser)
    add = _output(parser, ("residuals",))
    add("--expected", metavar="FILE", help="write the expected counts as CSV")
    add("--residuals", metavar="FILE", help="write the Pearson residuals as CSV")
    _table(parser)


def _sample(parser: Any) -> None:
    _model(parser)
    _sampling(parser, ("auto", "direct", "collapsed", "metropolis"), pvalue=False)
    add = parser.add_argument_group("output").add_mutually_exclusive_group().add_argument
    add("--output", metavar="FILE", help="write the CSV to a file")
    add("--json", action="store_true", help="print JSON instead of CSV")
    _table(parser)


def _scan(parser: Any) -> None:
    _sampling(parser, ("auto", "exact", "direct"), pvalue=True)
    _output(parser, ("surface", "null", "residuals"))
    _table(parser)


def _basis(parser: Any) -> None:
    parser.add_argument("--shape", type=_pair, metavar="RxC", help="rows and columns, for no FILE")
    _model(parser)
    group = parser.add_argument_group("output")
    add = group.add_argument
    add("--output", metavar="FILE", help="write the moves in 4ti2's format")
    add("--groebner", action="store_true", help="the Groebner basis of a change point model")
    add = group.add_mutually_exclusive_group().add_argument
    add("--binomials", action="store_true", help="print that basis, one binomial a line")
    add("--json", action="store_true", help="print the counts as JSON")
    _table(parser, nargs="?")


_FLAGS = {
    "demo": _demo,
    "test": _test,
    "fit": _fit,
    "sample": _sample,
    "scan": _scan,
    "basis": _basis,
}


def _model(parser: Any) -> None:
    add = parser.add_argument_group("model").add_argument
    add("--model", default="independence", **_choice(MODELS, "see below; default: independence"))
    _subtable_options(add, "")
    add(
        "--zeros",
        metavar="diagonal|FILE",
        help="cells that cannot occur, besides any NA cells; FILE is as for --mask",
    )


def _subtable_options(add: Any, prefix: str) -> None:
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


def _sampling(parser: Any, methods: tuple[str, ...], pvalue: bool) -> None:
    add = parser.add_argument_group("sampling").add_argument
    count = {"type": _whole, "metavar": "N"}
    add("--method", **_choice(methods, "{}; auto takes the cheapest that is sound"))
    if pvalue:
        add("--samples", **count, help="tables to draw in all (default: up to 100,000)")
        add("--precision", type=float, metavar="SE", help="or sample to this standard error")
    else:
        add("--samples", **count, default=1, help="tables to draw (default: 1)")
    add("--seed", **count, help="makes the result repeatable")
    if "metropolis" in methods:
        add("--burn-in", **count, help="steps before the first table (default: from a pilot run)")
        add("--thin", **count, help="steps between tables (default: from a pilot run)")
        add("--chains", **count, help="default: 4")
    add("--workers", **count, help="threads (default: every core, for a long job)")


def _output(parser: Any, kinds: tuple[str, ...]) -> Any:
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print the result as JSON")
    subject = "a figure" if len(kinds) > 1 else f"a map of the {kinds[0]}"
    add("--plot", metavar="FILE", help=f"save {subject}, as .png, .pdf or .svg")
    if len(kinds) > 1:
        add("--plot-kind", **_choice(kinds, f"{{}}; the default is {kinds[0]}"))
    return add


def _table(parser: Any, **file: Any) -> None:
    parser.add_argument("file", metavar="FILE", help="counts as CSV, TSV, text or xlsx", **file)
    add = parser.add_argument_group(
        "reading FILE", "An ordinary file needs none of these. An error names the one to use."
    ).add_argument
    either = argparse.BooleanOptionalAction
    add("--layout", **_choice(("wide", "long", "observations"), "{}"))
    add("--rows", metavar="COLUMN", help="the column of row labels, by name or position from 1")
    add("--cols", metavar="COLUMN", help="the column of column labels")
    add("--count", metavar="COLUMN", help="the column of counts; without it, a line counts once")
    add("--header", action=either, help="whether the first line holds labels")
    add("--row-labels", action=either, help="whether the first column holds labels")
    add("--totals", **_choice(("none", "row", "column", "both"), "the totals to drop: {}"))
    add("--empty", **_choice(("zero", "structural"), "what an empty cell means: {}"))
    add("--missing", **_choice(("drop", "keep"), "{} lines that lack a label"))
    add("--thousands", choices=(",", "."), metavar="MARK", help='what groups digits: "," or "."')
    add("--skip-top", type=_whole, metavar="N", help="lines to leave out at the top")
    add("--skip-bottom", type=_whole, metavar="N", help="lines to leave out at the bottom")
    add("--sheet", metavar="NAME", help="the sheet of a workbook, by name or position from 1")
    add("--delimiter", metavar="MARK", help="a punctuation mark, tab or space")
    add("--encoding", metavar="NAME", help="such as cp1250")


def _choice(names: Any, text: str) -> dict[str, Any]:
    *most, last = names
    listed = f"{', '.join(most)} or {last}"
    return {"choices": tuple(names), "metavar": "NAME", "help": text.format(listed)}


def _whole(text: str) -> int:
    """Digits, or a form such as 1e6 or 100,000."""
    from decimal import Decimal

    if re.fullmatch(r"\d{1,3}([,_]\d{3}){1,12}|\d{1,60}(\.\d+)?([eE]\+?\d\d?)?", text):
        value = Decimal(text.replace(",", ""))
        if value == int(value):
            return int(value)
    raise argparse.ArgumentTypeError(f'needs a whole number from 0 up, not "{text}"')


def _pair(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"\s*0*([1-9]\d{0,8})\s*[xX×]\s*0*([1-9]\d{0,8})\s*", text)
    if not match:
        raise argparse.ArgumentTypeError(f'needs rows x columns, as in 5x2, not "{text}"')
    return int(match[1]), int(match[2])


def _pairs(text: str) -> list[tuple[int, int]]:
    return [_pair(part) for part in text.split(",")]
