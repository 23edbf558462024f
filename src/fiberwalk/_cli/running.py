"""Steps that several commands take."""

import sys
from argparse import Namespace
from copy import copy
from typing import Any

import fiberwalk as fw
from fiberwalk._cli import console, inputs, models, outputs
from fiberwalk._cli.wording import UsageError, flag, spelled
from fiberwalk.messages import Message

CHAIN = "burn_in", "thin", "chains"
_UNUSED_BY = {"direct": CHAIN, "exact": (*CHAIN, "samples", "precision", "relative_precision")}


def table_and_models(args: Namespace) -> tuple[fw.Table, fw.Model, fw.Model | None]:
    models.check_options(args)
    with console.progress():
        table = inputs.table(args)
        return table, *models.build(args, inputs.Axes.of(table))


def sampling_options(args: Namespace) -> dict[str, Any]:
    for name in inputs.given(args, *_UNUSED_BY.get(args.method, ())):
        raise UsageError(f"{flag(name)} is not used by --method {args.method}. Leave one out.")
    names = "method", "precision", "relative_precision", "workers", *CHAIN
    return inputs.given(args, *names) | {"rng": args.seed, "n_samples": args.samples}


def report(result: fw.Result | fw.EffectResult | fw.CellTests | fw.Fit, args: Namespace) -> None:
    """The figures come first, so that a fault in the plot cannot lose them."""
    if args.json:
        console.show_json(result.to_dict())
    else:
        console.show(_text(result))
    sys.stdout.flush()
    outputs.save_plot(result, args)


def _text(result: object) -> str:
    """The printed form in terms of flags, less the warnings, which have gone to standard error."""
    shown = copy(result)  # `dataclasses.replace` would work out every field that is left for later.
    fields = vars(shown)
    fields |= {name: spelled(text) for name, text in fields.items() if isinstance(text, Message)}
    fields["warnings"] = ()
    return str(shown)
