"""What must hold for any table, and what every result offers."""

import json
import pickle
import subprocess
import sys
import warnings

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import fiberwalk as fw

quick = settings(max_examples=80, deadline=None, derandomize=True, database=None)


@st.composite
def problems(draw, side, count):
    rows = draw(st.integers(2, side))
    shape = rows, draw(st.just(rows) | st.integers(2, side))
    table = draw(arrays(np.int64, shape, elements=st.integers(0, count), fill=st.nothing()))
    zeros = draw(st.just(False) | arrays(bool, shape)) & (table == 0)
    return (
        table,
        oracle.random_model(np.random.default_rng(draw(st.integers(0, 999))), shape),
        zeros,
    )


@quick
@given(problems(6, 3) | problems(4, 60), st.sampled_from(["auto", "collapsed", "metropolis"]))
def test_every_sampled_table_is_in_the_fiber(problem, method):
    table, model, zeros = problem
    with warnings.catch_warnings(action="ignore", category=fw.MixingWarning):
        options = {"structural_zeros": zeros, "method": method, "thin": 20, "burn_in": 0}
        sampled = fw.sample(table, model, 50, rng=1, **options)
    a = oracle.configuration(model, table.shape, zeros)
    assert sampled.min() >= 0
    assert (sampled.reshape(50, -1) @ a.T == a @ table.ravel()).all()


@pytest.mark.slow
@quick
@given(problems(4, 2), st.sampled_from(["pearson", "deviance", "probability"]), st.data())
def test_an_exact_pvalue_ignores_order_and_orientation(problem, statistic, data):
    table, model, zeros = problem
    rows, cols = (data.draw(st.permutations(range(size))) for size in table.shape)
    transposed = data.draw(st.booleans())

    def moved(x):
        return x[rows][:, cols].T if transposed else x[rows][:, cols]

    masks = model.configuration(table.shape).toarray().reshape(-1, *table.shape)
    other = fw.Subtables([moved(mask) for mask in masks[sum(table.shape) - 1 :]])
    options = {"statistic": statistic, "method": "exact"}
    first = fw.conditional_test(table, model, structural_zeros=zeros, **options)
    second = fw.conditional_test(moved(table), other, structural_zeros=moved(zeros), **options)
    assert (second.pvalue, second.mid_pvalue) == pytest.approx(
        (first.pvalue, first.mid_pvalue), 1e-11
    )
    assert second.dof == first.dof


@pytest.mark.parametrize("method", ["exact", "direct", "collapsed", "metropolis"])
def test_results_are_frozen_picklable_and_valid_json(method):
    table = fw.Table([[3, 1, 2], [0, 4, 1], [2, 2, 5]], ["<b>", "\x1b[2J", 7])
    result = fw.conditional_test(table, fw.CommonDiagonal(), method=method, n_samples=5000, rng=1)
    plain = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert (plain["pvalue"], plain["method"]) == (result.pvalue, method)
    assert plain["row_labels"] == ["<b>", "\x1b[2J", 7]
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()
    low, high = result.confidence_interval()
    assert low <= result.pvalue <= high
    with pytest.raises(AttributeError):
        result.pvalue = 0


def test_labels_stay_text_in_reports():
    fit = fw.fit([[3, 1], [1, 4]], fw.BlockDiagonal(["<b>", "\x1b[2J"]))
    assert "&lt;b&gt;" in fit._repr_html_()
    assert "\x1b" not in str(fit)


def test_importing_loads_no_heavy_library():
    program = "import sys; from fiberwalk import *; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "fiberwalk._native.sampled.chains" in loaded
    assert not {"scipy", "pandas", "matplotlib", "tqdm", "openpyxl"} & set(loaded)
