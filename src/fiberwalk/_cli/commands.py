"""One function for each command."""

import sys
from argparse import Namespace
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import fiberwalk as fw
from fiberwalk._cli import console, inputs, models, outputs
from fiberwalk._cli.demo import demo_lines, save_tables
from fiberwalk._cli.wording import UsageError, flag

_CHAIN = "burn_in", "thin", "chains"
_UNUSED_BY = {"direct": _CHAIN, "exact": (*_CHAIN, "samples", "precision")}


def demo(args: Namespace) -> None:
    for line in demo_lines() if args.save is None else save_tables(args.save):
        console.show(line)
        sys.stdout.flush()


def test(args: Namespace) -> None:
    options = _sampling(args)
    if args.plot_kind == "trace" and args.method == "exact":
        raise UsageError("--method exact draws no tables, so --plot-kind cannot be trace.")
    table, model, against = _table_and_models(args)
    with console.progress() as shown:
        result = fw.conditional_test(
            table,
            model,
            against=against,
            statistic=args.statistic,
            n_samples=args.samples,
            progress=shown,
            **options,
        )
    unused = inputs.given(args, *_CHAIN)
    if unused and not result.chains:
        console.tell(
            "notice",
            f"No chain was needed, so {' and '.join(map(flag, unused))} had no effect. "
            "For the paper's chain, use --method metropolis.",
        )
    _report(result, args)


def scan(args: Namespace) -> None:
    options = _sampling(args)
    outputs.check_paths(args)
    with console.progress() as shown:
        table = inputs.table(args)
        result = fw.scan_change_point(table, n_samples=args.samples, progress=shown, **options)
    _report(result, args)


def fit(args: Namespace) -> None:
    table, model, _ = _table_and_models(args)
    with console.progress():
        result = fw.fit(table, model)
        for path, values in (
            (args.expected, result.expected_freq),
            (args.residuals, result.residuals),
        ):
            if path is not None:
                outputs.write_csv(outputs.matrix_lines(values, table), path)
    _report(result, args)


def sample(args: Namespace) -> None:
    options = _sampling(args)
    table, model, _ = _table_and_models(args)
    with console.progress() as shown:
        tables = fw.sample(table, model, args.samples, progress=shown, **options)
    if args.json:
        labels = {"row_labels": table.row_labels, "col_labels": table.col_labels}
        console.show_json({"model": model.name, **labels, "tables": tables.tolist()})
    else:
        with console.progress() if args.output else nullcontext():
            outputs.write_csv(outputs.sample_lines(tables, table), args.output)


def basis(args: Namespace) -> None:
    if (args.file is None) == (args.shape is None):
        raise UsageError("Give either a FILE or --shape, as in --shape 8x4.")
    groebner = args.groebner or args.binomials
    if groebner and args.zeros is not None:
        raise UsageError("The Groebner basis does not allow for --zeros. Leave one of them out.")
    shape, zeros = args.shape, None
    if shape is None:
        shape, model, _ = _table_and_models(args)
    else:
        for name in inputs.given(args, *inputs.READING).keys() - {"encoding", "delimiter"}:
            raise UsageError(f"{flag(name)} says how to read a FILE, and there is none.")
        models.check_options(args)
        outputs.check_paths(args)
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


def _table_and_models(args: Namespace) -> tuple[fw.Table, fw.Model, fw.Model | None]:
    models.check_options(args)
    outputs.check_paths(args)
    with console.progress():
        table = inputs.table(args)
        return table, *models.build(args, inputs.Axes.of(table))


def _sampling(args: Namespace) -> dict[str, Any]:
    for name in inputs.given(args, *_UNUSED_BY.get(args.method, ())):
        raise UsageError(f"{flag(name)} is not used by --method {args.method}. Leave one out.")
    return inputs.given(args, "method", "precision", "workers", *_CHAIN) | {"rng": args.seed}


def _report(result: fw.Result | fw.Fit, args: Namespace) -> None:
    """The figures come first, so that a fault in the plot cannot lose them."""
    if args.json:
        console.show_json(result.to_dict())
    else:
        console.show(_text(result))
    sys.stdout.flush()
    outputs.save_plot(result, args)


def _text(result: fw.Result | fw.Fit) -> str:
    """The printed form, less the warnings, which have gone to standard error."""
    text = str(replace(result, warnings=()) if isinstance(result, fw.Result) else result)
    labels = [*(result.table.row_labels or ()), *(result.table.col_labels or ())]
    if isinstance(result, fw.Fit) and "\n  effect " in text:
        labels += result.effects
    for label in sorted(map(str, labels), key=len, reverse=True):
        if "\n" in label:  # It must not pass for a line of the report.
            text = text.replace(label, console.printable(label))
    return text


def _report_basis(moves: fw.MarkovBasis, model: fw.Model, args: Namespace) -> None:
    from decimal import Decimal

    groebner = isinstance(moves, fw.GroebnerBasis)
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
        console.show(f"{'Groebner' if groebner else 'Markov'} basis of the {model.name} model")
        for name, text in (lines | order).items():
            console.show(f"  {name.replace('_', ' '):<11}  {text}")
