"""Count or write the moves of a Markov basis."""

from argparse import Namespace
from typing import Any

import fiberwalk as fw
from fiberwalk._cli import console, flags, inputs, models, running
from fiberwalk._cli.wording import UsageError, flag

SUMMARY = "count or write the moves of a Markov basis"
USAGE = "(FILE | --shape RxC) [options]"
EXAMPLES = [
    "--shape 6x6 --model block-diagonal --blocks a,a,b,b,c,c",
    f"{flags.SCHOOL} \\\n      --output moves.mar",
    "--shape 3x3 --model change-point --corners 2x2 --binomials",
]


def add_flags(parser: Any) -> None:
    parser.add_argument(
        "--shape", type=flags.pair, metavar="RxC", help="rows and columns, for no FILE"
    )
    flags.model(parser)
    group = parser.add_argument_group("output")
    add = group.add_argument
    add("--output", metavar="FILE", help="write the moves in 4ti2's format")
    add("--groebner", action="store_true", help="the Groebner basis of a change point model")
    add = group.add_mutually_exclusive_group().add_argument
    add("--binomials", action="store_true", help="print that basis, one binomial a line")
    add("--json", action="store_true", help="print the counts as JSON")
    flags.table(parser, nargs="?")


def run(args: Namespace) -> None:
    if (args.file is None) == (args.shape is None):
        raise UsageError("Give either a FILE or --shape, as in --shape 8x4.")
    groebner = args.groebner or args.binomials
    if groebner and args.zeros is not None:
        raise UsageError("The Groebner basis does not allow for --zeros. Leave one of them out.")
    shape, zeros = args.shape, None
    if shape is None:
        shape, model, _ = running.table_and_models(args)
    else:
        for name in inputs.given(args, *inputs.READING).keys() - {"encoding", "delimiter"}:
            raise UsageError(f"{flag(name)} says how to read a FILE, and there is none.")
        models.check_options(args)
        fw.markov_basis(fw.Independence(), shape)  # Checks the size before any mask is made.
        model, _ = models.build(args, inputs.Axes(shape))
        zeros = inputs.zeros(args, inputs.Axes(shape))
    moves: fw.MarkovBasis
    with console.progress():
        if groebner:
            moves = fw.groebner_basis(model, shape)
        else:
            moves = fw.markov_basis(model, shape, structural_zeros=zeros)
        if args.output is not None:
            moves.write(args.output)
    _report_basis(moves, model, args)


def _report_basis(moves: fw.MarkovBasis, model: fw.Model, args: Namespace) -> None:
    from decimal import Decimal

    order = {"term_order": moves.term_order} if isinstance(moves, fw.GroebnerBasis) else {}
    if args.json:
        fields = {"shape": moves.shape, "size": moves.size, "counts": moves.counts}
        console.show_json({"model": model.name} | fields | order)
    elif args.binomials and isinstance(moves, fw.GroebnerBasis):
        for binomial in moves.binomials():
            console.show(binomial)
    else:
        counts = {"moves": moves.size} | {f"type {kind}": n for kind, n in moves.counts.items()}
        lines = {"table": "{} × {}".format(*moves.shape)}
        lines |= {k: f"{n:,}" if n < 10**24 else f"{Decimal(n):.3e}" for k, n in counts.items()}
        console.show(f"{'Groebner' if order else 'Markov'} basis of the {model.name} model")
        for name, text in (lines | order).items():
            console.show(f"  {name.replace('_', ' '):<11}  {text}")
