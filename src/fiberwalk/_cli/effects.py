"""What the commands `effect` and `trend` share."""

from argparse import Namespace
from typing import Any

from fiberwalk._cli import flags, inputs, running


def add_flags(parser: Any) -> None:
    add = parser.add_argument_group("test and interval").add_argument
    add("--alternative", **flags.choice(flags.SIDES, "{}; the default is two-sided"))
    how = "{}: twice the smaller tail (the default), or the values that are no likelier"
    add("--two-sided", **flags.choice(("central", "probability"), how))
    add("--confidence-level", type=float, metavar="LEVEL", help="default: 0.95")
    flags.sampling(parser, flags.METHODS, pvalue=True)
    flags.output(parser, "the p-value of each effect")
    flags.table(parser, strata=True)


def options(args: Namespace) -> dict[str, Any]:
    question = inputs.given(args, "alternative", "two_sided", "confidence_level")
    return running.sampling_options(args) | question
