"""Whatever a public function is given, it answers or refuses in a sentence."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from safety_cases import COMMON, CORNER, DEGENERATE, MOVES, TABLE, fault
from scipy import sparse

import fiberwalk as fw

pytestmark = pytest.mark.filterwarnings(
    "ignore::fiberwalk.MixingWarning", "ignore::fiberwalk.FailedTableWarning"
)

MOVE = [[1, -1, 0], [-1, 1, 0], [0, 0, 0]]


def with_cell(value):
    return [[value, 1, 2], [1, 4, 1], [2, 1, 3]]


SCALARS = [
    None,
    True,
    np.nan,
    np.inf,
    -np.inf,
    -1,
    0,
    1.5,
    2**63,
    10**400,
    1e300,
    1j,
    "",
    "3",
    b"3",
]
WRONG = [
    *SCALARS,
    *DEGENERATE,
    *map(with_cell, SCALARS),
    *([value, value] for value in (None, np.nan, -1, 2**63, "a")),
    *([(value, value)] for value in (None, np.inf, -1, 0, 2**63)),
    *(np.array(TABLE).astype(kind) for kind in ("i1", ">u8", "f2", "g", "c16", "O", "U2", "m8[s]")),
    object(),
    fw.QuasiSymmetry(),
    [],
    [[]],
    {},
    {"a": [1]},
    {1, 2, 3},
    [1, 2, 3],
    [[1, 2], [3]],
    [[1, [2]], [3, 4]],
    np.array(3),
    np.empty((0, 3)),
    np.empty((3, 0)),
    np.ones((3, 3, 3)),
    np.full((3, 3), -(2**63)),
    np.full((3, 3), 2**64 - 1, dtype=np.uint64),
    np.zeros((3, 3), dtype="i4,f4"),
    np.array(TABLE)[::-1].T,
    np.ma.masked_equal(TABLE, 4),
    sparse.csr_array(TABLE),
    pd.DataFrame(),
    pd.DataFrame(with_cell(None), dtype="Int64"),
    pd.Series([1, 2, 3]),
]


def laid(kind):
    """A model's arguments are checked in part when it meets a table."""
    return lambda **arguments: fw.fit(TABLE, kind(**arguments))


def basis_of(**arguments):
    return fw.markov_basis(**arguments).to_array()


def apply_to_copy(table, **arguments):
    fw.kernels.apply_move(table.copy() if isinstance(table, np.ndarray) else table, **arguments)


def others(names):
    return dict.fromkeys(names.split())


PROBLEM = {"table": TABLE, "model": CORNER, "structural_zeros": None}
RUN = {"method": "auto", "workers": 1, "rng": 1, "progress": False}
CHAIN = RUN | {"method": "metropolis", "burn_in": 2, "thin": 2, "chains": 2}
STOP = {"n_samples": 8, "precision": None, "executor": None}
STEP = {"table": np.array(TABLE), "move": MOVE, "step": 1}
BLOCKS = {"rows": list("aab"), "cols": None}
READING = "layout rows cols count header row_labels totals empty missing thousands sheet"
MARGINS = {"row": [6, 6, 6], "col": [6, 6, 6]}
# Each public function, with arguments that it accepts.
CALLS = {
    "conditional_test": (fw.conditional_test, PROBLEM | CHAIN | STOP | others("against statistic")),
    "conditional_tests": (fw.conditional_tests, {"tables": [TABLE], "model": CORNER, "workers": 1}),
    "screen": (
        fw.screen,
        {"tables": [[[3, 6], [2, 9]]], "alternative": "less", "statistic": None, "workers": 1},
    ),
    "scan_change_point": (fw.scan_change_point, {"table": TABLE} | RUN | STOP),
    "cell_tests": (fw.cell_tests, PROBLEM | CHAIN | STOP),
    "effect_test": (
        fw.effect_test,
        {"table": TABLE, "effect": np.eye(3), "confidence_level": 0.9, "two_sided": "central"},
    ),
    "trend_test": (
        fw.trend_test,
        {"table": TABLE, "row_scores": [0, 1, 3], "alternative": "less", "model": CORNER},
    ),
    "Strata": (lambda tables: fw.trend_test(fw.Strata(tables)), {"tables": [TABLE, TABLE]}),
    "sample": (fw.sample, PROBLEM | CHAIN | {"size": 4}),
    "fit": (fw.fit, PROBLEM),
    "metropolis": (
        fw.metropolis,
        {
            "init": TABLE,
            "moves": MOVES,
            "iter": 4,
            "burn": 0,
            "thin": 1,
            "dist": "uniform",
            "rng": 1,
        },
    ),
    "markov_basis": (basis_of, {"model": COMMON, "shape": (3, 3), "structural_zeros": None}),
    "groebner_basis": (fw.groebner_basis, {"model": CORNER, "shape": (3, 3)}),
    "normal_form": (fw.groebner_basis(CORNER, (3, 3)).normal_form, {"table": TABLE}),
    "basic_moves_suffice": (fw.basic_moves_suffice, {"mask": np.eye(3)}),
    "configuration": (COMMON.configuration, {"shape": (3, 3)}),
    "confidence_interval": (
        fw.conditional_test(TABLE, n_samples=8, rng=1).confidence_interval,
        {"confidence_level": 0.9},
    ),
    "Table": (
        fw.Table,
        {"counts": TABLE, "notices": ()} | others("row_labels col_labels structural_zeros"),
    ),
    "ChangePoint": (laid(fw.ChangePoint), {"corners": [(1, 1)]}),
    "BlockDiagonal": (laid(fw.BlockDiagonal), BLOCKS),
    "CommonBlockDiagonal": (laid(fw.CommonBlockDiagonal), BLOCKS),
    "GeneralBlockDiagonal": (laid(fw.GeneralBlockDiagonal), BLOCKS | {"groups": {"a": 1, "b": 1}}),
    "Subtables": (laid(fw.Subtables), {"masks": np.eye(3)}),
    "from_levels": (laid(fw.Subtables.from_levels), {"matrix": TABLE}),
    "read_table": (
        fw.read_table,
        {"path": "table.csv", "skip_top": 0, "skip_bottom": 0, "header_lines": 1}
        | others(f"{READING} delimiter encoding excluded"),
    ),
    "read_blocks": (fw.read_blocks, {"path": "blocks.csv"} | others("delimiter encoding")),
    "read_tables": (fw.read_tables, {"path": "table.csv", "shape": (1, 2)} | others("rows count")),
    "read_cells": (fw.read_cells, {"path": "table.csv", "shape": (2, 2)} | others("delimiter")),
    "apply_move": (apply_to_copy, STEP),
    "is_feasible": (fw.kernels.is_feasible, STEP),
    "loglik_delta": (fw.kernels.loglik_delta, STEP),
    "likelihood_ratio": (fw.kernels.likelihood_ratio, STEP),
    "in_fiber": (fw.kernels.in_fiber, {"table": TABLE, "observed": TABLE, "model": COMMON}),
    "random_table": (fw.compat.random_table.rvs, MARGINS | others("size method random_state")),
    "chi2_contingency": (fw.compat.chi2_contingency, {"observed": TABLE, "method": None}),
    "fisher_exact": (fw.compat.fisher_exact, {"table": TABLE} | others("alternative method")),
}


# These keep SciPy's errors and warnings, which are not always tidy.
AS_IN_SCIPY = "random_table", "chi2_contingency", "fisher_exact"


def test_every_public_function_is_swept():
    modules = fw, fw.kernels, fw.compat
    public = {name for module in modules for name in module.__all__ if name.islower()}
    assert public - set(CALLS) == {"compat", "datasets", "kernels", "messages"}


@pytest.mark.parametrize("name", CALLS)
def test_each_wrong_argument(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("table.csv").write_text(",x,y\na,3,1\nb,2,4\n")
    Path("blocks.csv").write_text("label,block\na,p\nb,q\n")
    function, good = CALLS[name]
    function(**good)
    faults = [
        f"{argument}={value!r:.60}: {found:.150}"
        for argument in good
        for value in WRONG
        if (found := fault(function, good | {argument: value}))
    ]
    if name in AS_IN_SCIPY:
        faults = [
            text for text in faults if re.search("(Index|Assertion|Memory|System)Error", text)
        ]
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize(
    ("name", "sizes"),
    [
        ("conditional_test", {"n_samples": 10**15, "thin": 10**15}),
        ("conditional_test", {"n_samples": 2**20, "thin": 2**44, "method": "collapsed"}),
        ("conditional_test", {"n_samples": 1024, "burn_in": 10**15, "chains": 1024}),
        ("sample", {"size": 10**5, "thin": 10**15}),
        ("metropolis", {"iter": 10**5, "thin": 10**15}),
    ],
)
def test_runs_that_would_never_end_are_refused(name, sizes):
    function, good = CALLS[name]
    with pytest.raises(ValueError, match=r"steps.*Lower"):
        function(**good | sizes)
