"""Repeat both examples of Ogawa and Takemura (2011)."""

import os
import re
import sys
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import fiberwalk as fw
from fiberwalk._cli import console, outputs
from fiberwalk._cli.wording import UsageError

SUMMARY = "repeat both examples of Ogawa and Takemura (2011)"
USAGE = "[options]"
EXAMPLES = [
    "",
    "--save .",
]
_SEASONS = ["winter"] * 2 + ["spring"] * 3 + ["summer"] * 3 + ["autumn"] * 3 + ["winter"]
_CHAIN: dict[str, Any] = {"method": "metropolis", "n_samples": 30_000, "rng": 2011}


def add_flags(parser: Any) -> None:
    parser.add_argument(
        "--save", metavar="FOLDER", help="instead, write school.csv, royal.csv and seasons.csv"
    )


def run(args: Namespace) -> None:
    for line in _lines() if args.save is None else _save_tables(args.save):
        console.show(line)
        sys.stdout.flush()


def _lines() -> Iterator[str]:
    """Lines come as soon as they are known, so that the first example shows during the second."""
    yield "The two examples of Ogawa and Takemura (2011), on the paper's Metropolis chain"
    yield ""
    yield "1. School and clothing: 1,725 children in an 8 x 4 table"
    yield "   The change point model with corners 3x1 and 5x2"
    model = fw.ChangePoint([(3, 1), (5, 2)])
    first = fw.conditional_test(fw.datasets.school_clothing(), model, **_CHAIN)
    yield from _comparison(first, "Pearson statistic", "154", "19", "essentially zero")
    tail = fw.conditional_test(fw.datasets.school_clothing(), model, rng=2011)
    yield _row("p-value, estimated", _pvalue(tail))
    yield _chains(first)

    yield ""
    yield "2. Royal birthdays: 82 people by month of birth and of death, 12 x 12"
    yield "   One effect for all four seasons, against an effect for each"
    table = fw.datasets.royal_birthdays()
    common, separate = fw.CommonBlockDiagonal(_SEASONS), fw.BlockDiagonal(_SEASONS)
    second = fw.conditional_test(table, common, against=separate, **_CHAIN)
    yield from _comparison(second, "likelihood ratio", "3.07", "3", "0.43")
    exact = fw.conditional_test(table, common, against=separate, method="exact")
    yield _row("p-value, exact", _pvalue(exact))
    yield _chains(second)
    yield ""
    yield "For a table of your own, see: fiberwalk test --help"


def _save_tables(folder: str) -> Iterator[str]:
    """Write the files that the examples in the help use, and yield their paths."""
    school, royal = fw.datasets.school_clothing(), fw.datasets.royal_birthdays()
    seasons = [["month", "block"], *map(list, zip(royal.row_labels or (), _SEASONS, strict=True))]
    files: dict[str, list[Any]] = {
        os.path.join(folder, "school.csv"): list(outputs.matrix_lines(school, school)),
        os.path.join(folder, "royal.csv"): list(outputs.matrix_lines(royal, royal)),
        os.path.join(folder, "seasons.csv"): seasons,
    }
    for path in filter(os.path.lexists, files):
        raise UsageError(f"--save would overwrite {path}. Remove it, or choose another folder.")
    os.makedirs(folder, exist_ok=True)
    for path, lines in files.items():
        outputs.write_csv(lines, path)
        yield path


def _comparison(result: "fw.Result", name: str, statistic: str, dof: str, p: str) -> Iterator[str]:
    yield ""
    yield _row("", "fiberwalk", "the paper")
    yield _row(
        name,
        f"{result.statistic:.2f} on {result.dof} degrees of freedom",
        f"{statistic} on {dof}",
    )
    yield _row("p-value, sampled", _pvalue(result), p)
    yield _row("p-value, chi-square", f"{result.asymptotic_pvalue:.4g}")


def _pvalue(result: "fw.Result") -> str:
    """A bound is taken from the result's printed form, which rounds it up."""
    if result.pvalue_bound is not None:
        return re.findall(r"p (< \S+)", str(result))[0] + " (a proved bound)" * result.proved_bound
    if result.pvalue < 1e-4:
        return f"{result.pvalue:.1e}" + f" +/- {result.stderr:.0e}" * bool(result.stderr)
    return f"{result.pvalue:.4f}" + f" +/- {result.stderr:.4f}" * bool(result.stderr)


def _chains(result: "fw.Result") -> str:
    return _row(
        "chains",
        f"{result.n_samples:,} tables, {result.ess:,.0f} effective, R-hat {result.rhat:.3f}",
    )


def _row(name: str, ours: str, theirs: str = "") -> str:
    return f"   {name:<22}{ours:<35}{theirs}".rstrip()
