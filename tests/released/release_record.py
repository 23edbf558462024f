"""Describes what programs can rely on in the installed fiberwalk, and has it write its files.

Run with the Python of a release, this writes that release's record, which the tests beside it
compare with the code of today:

    python tests/released/release_record.py tests/released/0.2.0

A record is never edited. A later release gets a folder of its own, and adds examples here. None is
taken out, since the older records need them.
"""

import argparse
import contextlib
import inspect
import io
import json
import re
import sys
import tempfile
import warnings
from collections.abc import Mapping
from importlib import import_module
from itertools import product
from numbers import Integral, Real
from pathlib import Path

import numpy as np

import fiberwalk as fw
from fiberwalk._cli import main
from fiberwalk._cli.parser import make_parser

MODULES = "fiberwalk", *(f"fiberwalk.{m}" for m in ("compat", "datasets", "kernels", "messages"))
# Only the package makes these, so their constructors are not public.
RESULTS = {"Failure", "Fit", "GroebnerBasis", "MarkovBasis", "Result", "ScanResult", "Walk"}
RESULTS |= {"CellTests", "EffectResult", "ScreenResult"}


def arguments(function):
    """Each argument's name and kind, and its default as source text if it has one."""
    return [
        {"name": p.name, "kind": p.kind.name}
        | ({} if p.default is p.empty else {"default": repr(p.default)})
        for p in inspect.signature(function).parameters.values()
    ]


def public_names():
    """What each module exports, with the arguments of functions and the ancestors of classes."""
    found = {}
    for module in map(import_module, MODULES):
        for name in module.__all__:
            value, entry = getattr(module, name), {}
            if inspect.isclass(value):
                ancestors = [kind.__name__ for kind in value.__mro__[1:]]
                entry["ancestors"] = [a for a in ancestors if not a.startswith("_") and a != "ABC"]
                if issubclass(value, BaseException) or name in RESULTS | {"Model"}:
                    value = None
            if callable(value):
                entry["arguments"] = arguments(value)
            found[f"{module.__name__}.{name}"] = entry
    return found


def cython_functions():
    """The declarations that users can `cimport`, each on one line."""
    source = Path(fw.__file__).with_name("kernels.pxd").read_text(encoding="utf-8")
    found = re.finditer(r"^cdef inline \w+ ([a-z]\w*)\(.*?nogil:", source, re.M | re.S)
    return {match[1]: " ".join(match[0].split()) for match in found}


def examples():
    """An object of every public class, and of those that only appear inside results."""
    strata = fw.Strata({"n": [[3, 1], [1, 3]], "s": [[5, 2], [1, 4]]}, ["a", "b"], ["yes", "no"])
    option, setting = fw.messages.Option("method"), fw.messages.Setting("method", "exact")
    drawn = {"method": "direct", "n_samples": 999, "rng": 1}
    table = fw.Table([[3, 1, 2], [1, 4, 1], [2, 1, 3]], list("abc"), list("abc"))
    corner, diagonal = fw.ChangePoint([(1, 1)]), fw.CommonDiagonal()
    chain = {"method": "metropolis", "n_samples": 400, "burn_in": 50, "thin": 20, "rng": 1}
    with warnings.catch_warnings(action="ignore"):
        return {
            "Table": table,
            "Independence": fw.Independence(),
            "ChangePoint": corner,
            "BlockDiagonal": fw.BlockDiagonal(["a", "a", "b"]),
            "CommonBlockDiagonal": fw.CommonBlockDiagonal(["a", "a", "b"]),
            "GeneralBlockDiagonal": fw.GeneralBlockDiagonal([1, 2], groups={1: "x", 2: "x"}),
            "QuasiIndependence": fw.QuasiIndependence(),
            "CommonDiagonal": diagonal,
            "QuasiSymmetry": fw.QuasiSymmetry(),
            "Subtables": fw.Subtables(np.eye(3)),
            "Result, exact": fw.conditional_test(table, method="exact"),
            "Result, from chains": fw.conditional_test(
                table, diagonal, against=fw.QuasiIndependence(), **chain
            ),
            "Result, unresolved": fw.conditional_test(
                50 * np.eye(3), method="direct", n_samples=9, rng=1
            ),
            "ScanResult": fw.scan_change_point(table, method="direct", n_samples=99, rng=1),
            "Failure": fw.conditional_tests([[[-1]]], workers=1)[0],
            "Fit": fw.fit(table, diagonal),
            "Fit.effects": fw.fit(table, diagonal).effects["diagonal"],
            "Walk": fw.metropolis([3, 1], [[1], [-1]], 5, rng=1),
            "MarkovBasis": fw.markov_basis(diagonal, (3, 3)),
            "GroebnerBasis": fw.groebner_basis(corner, (3, 3)),
            "random_table": fw.compat.random_table,
            "random_table, frozen": fw.compat.random_table([1, 2], [2, 1]),
            "Strata": strata,
            "Result, of strata": fw.conditional_test(strata, method="exact"),
            "Result, from the tail": fw.conditional_test(
                4 * table.counts, method="tail", relative_precision=0.3, rng=1
            ),
            "EffectResult, exact": fw.effect_test(table, diagonal),
            "EffectResult, from chains": fw.trend_test(table, **chain | {"n_samples": 2000}),
            "EffectResult, of strata": fw.effect_test(strata),
            "EffectResult, infinite": fw.effect_test([[3, 0], [0, 3]]),
            "EffectResult, unresolved": fw.effect_test([[2000, 1], [1, 2000]]),
            "CellTests, exact": fw.cell_tests(table, method="exact"),
            "CellTests, sampled": fw.cell_tests(table, **drawn),
            "ScreenResult": fw.screen([[[3, 1], [1, 3]], [[-1, 1], [1, 1]]], workers=1),
            "read_tables": fw.read_tables("lines.csv", (2, 2)),
            "read_cells": fw.read_cells("small.csv", (3, 3)),
            "fisher_exact": fw.compat.fisher_exact([[3, 1], [1, 3]]),
            "chi2_contingency": fw.compat.chi2_contingency([[3, 1], [1, 3]]),
            "Message": fw.messages.Message(option, " is wrong.", remedy=["Use ", setting, "."]),
            "Option": option,
            "Setting": setting,
            "Phrase": fw.messages.Phrase("in Python", shell="in a shell", r="in R"),
        }


def kind_of(value):
    """What a program can do with a value, without regard to its exact class."""
    kinds = bool, Integral, Real, str, tuple, list, Mapping, np.ndarray, fw.Table, fw.Model
    return next((kind.__name__ for kind in kinds if isinstance(value, kind)), "other")


def members(example):
    """The arguments of each public method, and the kind of each public field."""
    found, builtin = {}, str if isinstance(example, str) else tuple
    for name in dir(example):
        if not name.startswith("_") and not hasattr(builtin, name):
            value = getattr(example, name)
            if inspect.isroutine(value):
                found[name] = {"arguments": arguments(value)}
            else:
                found[name] = {} if value is None else {"kind": kind_of(value)}
    return found


def outline(value):
    """JSON with each plain value replaced by its type. A list is shown by its first item."""
    if isinstance(value, dict):
        return {key: outline(item) for key, item in value.items()}
    if isinstance(value, list):
        return [outline(item) for item in value[:1]]
    if isinstance(value, str):
        return "str"
    return "number" if kind_of(value) in ("Integral", "Real") else type(value).__name__


def flags():
    """Each command's flags: whether one takes a value, its choices, and its default."""
    parser = make_parser()
    (commands,) = (a for a in parser._actions if isinstance(a, argparse._SubParsersAction))
    return {
        command: {
            flag: {
                "takes_value": action.nargs != 0,
                "repeats": isinstance(action, argparse._AppendAction),
                "required": action.required,
                "choices": action.choices and list(action.choices),
                "default": action.default,
            }
            for action in own._actions
            for flag in action.option_strings or [action.dest]
        }
        for command, own in {"": parser, **commands.choices}.items()
    }


SCHOOL = "school.csv --model change-point --corners 3x1,5x2"
STRATA = "records.csv --rows arm --cols outcome --count n --strata site"
JSON_COMMANDS = [
    f"test {SCHOOL} --method direct --samples 99 --seed 1",
    "test small.csv --model common-diagonal --against quasi-independence --method exact",
    "scan school.csv --method direct --samples 99 --seed 1",
    f"fit {SCHOOL}",
    f"sample {SCHOOL} --seed 1",
    "basis --shape 4x4 --model common-diagonal",
    "basis --shape 3x3 --model change-point --corners 2x2 --groebner",
    "cells small.csv --method exact",
    "cells small.csv --method direct --samples 99 --seed 1",
    "effect bare.csv",
    "effect small.csv --effect common-diagonal --method collapsed --samples 2000 --seed 1",
    f"effect {STRATA}",
    "trend small.csv --row-scores 0,1,3 --col-scores midrank",
    f"trend {STRATA}",
    f"test {STRATA} --method exact",
]
FILE_COMMANDS = [
    "demo --save .",
    f"fit {SCHOOL} --expected expected.csv --residuals residuals.csv",
    "fit bare.csv --expected expected-bare.csv",
    # The fiber has one table, so the file does not depend on what a seed draws.
    "sample awkward.csv --model quasi-independence --samples 2 --output samples.csv",
    "basis --shape 3x4 --model change-point --corners 1x1,2x3 --output change-point.mar",
    "basis --shape 4x4 --model common-diagonal --output common-diagonal.mar",
    "basis --shape 3x3 --model change-point --corners 2x2 --groebner --output groebner.mar",
    "cells small.csv --method exact --output cells.csv",
    "screen lines.csv --shape 2x2 --statistic fisher --workers 1 --output screen.csv",
]
INPUTS = {
    "small.csv": ",a,b,c\na,3,1,2\nb,1,4,1\nc,2,1,3\n",
    "bare.csv": "3,1\n2,4\n",
    "awkward.csv": ',=x,"é, ""b"""\n=x,3,1\n"é, ""b""",2,4\n',
    "lines.csv": "gene,a,b,c,d\nTP53,3,6,2,19\n=x,9,1,2,8\n",
    "records.csv": "site,arm,outcome,n\n"
    + "".join(
        f"{s},{a},{o},{k % 5 + 1}\n" for k, (s, a, o) in enumerate(product("ns", "ab", "xy"))
    ),
}


def run(command):
    """What a command prints."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main(command.split()) == 0, command
    return printed.getvalue()


def outputs():
    """The outline of what each command prints with --json, and the bytes of each written file."""
    for command in FILE_COMMANDS:
        run(command)
    fw.markov_basis(fw.QuasiSymmetry(), (4, 4)).write("quasi-symmetry.mar")
    printed = {c: outline(json.loads(run(f"{c} --json"))) for c in JSON_COMMANDS}
    files = {p.name: p.read_bytes() for p in Path().iterdir() if p.name not in INPUTS}
    return printed, files


def record():
    """The interface as plain data, and the written files."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, text in INPUTS.items():
            Path(name).write_text(text, encoding="utf-8")
        objects = examples()
        printed, files = outputs()
    dictionaries = {n: outline(o.to_dict()) for n, o in objects.items() if hasattr(o, "to_dict")}
    dictionaries["ScreenResult.to_frame"] = outline(
        json.loads(objects["ScreenResult"].to_frame().to_json(orient="records"))
    )
    interface = {
        "names": public_names(),
        "members": {name: members(example) for name, example in objects.items()},
        "cython": cython_functions(),
        "flags": flags(),
        "json": dictionaries | printed,
    }
    return interface, files


def save(folder):
    interface, files = record()
    folder.mkdir()
    for section, entries in interface.items():
        lines = ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items())
        (folder / f"{section}.json").write_text(f"{{\n{lines}\n}}\n")
    (folder / "files").mkdir()
    for name, content in files.items():
        (folder / "files" / name).write_bytes(content)


if __name__ == "__main__":
    save(Path(sys.argv[1]))
