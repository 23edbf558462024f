"""Tables of one cell, one line or no counts get the right answer, or a clear refusal."""

import numpy as np
import oracle
import pytest
from grids import quick_for
from safety_cases import COMMON, CORNER, DEGENERATE, QUASI, fault, first_cell

import fiberwalk as fw

pytestmark = pytest.mark.filterwarnings("ignore::fiberwalk.MixingWarning")

METHODS = "exact", "direct", "collapsed", "metropolis"


def answer_by_enumeration(table, model, zeros, statistic=None, against=None):
    """The observed statistic and its exact p-value."""
    tables, weights = oracle.fiber(table, model, zeros)
    tables = np.array([table, *tables], dtype=int)
    expected = oracle.fit(table, model, zeros)[0]
    if callable(statistic):
        values = statistic(tables)
    else:
        values = oracle.statistic(statistic or "deviance", tables, expected)
    if against is not None:
        values -= [
            oracle.statistic("deviance", t, oracle.fit(t, against, zeros)[0]) for t in tables
        ]
    return values[0], oracle.tail(values[1:], weights, values[0])[0]


@pytest.mark.parametrize("method", quick_for(METHODS, ["exact"]))
def test_degenerate_tables_get_the_right_answer(method):
    rng = np.random.default_rng(METHODS.index(method))
    sampling = {} if method == "exact" else {"n_samples": 400, "burn_in": 50, "thin": 50}
    for table in (np.array(table, dtype=int) for table in DEGENERATE):
        square = len(table) == len(table[0])
        models = [fw.Independence()]
        if square and len(table) > 1:
            models += [CORNER, COMMON, QUASI, fw.QuasiSymmetry()]
        for model in models:
            questions = [{"statistic": s} for s in ("pearson", "probability", first_cell)]
            if square and len(table) > 1 and model in (CORNER, COMMON):
                questions.append({"against": fw.QuasiSymmetry()})
            question = rng.choice(questions)
            zeros = np.equal(table, 0) & (rng.random(np.shape(table)) < rng.choice([0, 0.5, 1]))
            result = fw.conditional_test(
                table, model, structural_zeros=zeros, method=method, rng=1, **sampling, **question
            )
            assert 0 < result.pvalue <= 1
            if np.sum(table) < 100:
                statistic, pvalue = answer_by_enumeration(table, model, zeros, **question)
                # Five standard errors of 400 independent tables, and their step of 1 / 401.
                error = 5 * np.sqrt(pvalue * abs(1 - pvalue) / 400) + 1 / 401 if sampling else 1e-9
                assert result.statistic == pytest.approx(statistic, abs=1e-7), (table, model)
                assert result.pvalue == pytest.approx(pvalue, abs=error), (table, model)


@pytest.mark.parametrize("model", [COMMON, QUASI, fw.QuasiSymmetry()])
@pytest.mark.parametrize("table", [[[1, 2, 3]], [[1], [2], [3]]])
def test_a_single_line_has_no_diagonal(table, model):
    with pytest.raises(ValueError, match="square"):
        fw.conditional_test(table, model)


@pytest.mark.parametrize("method", METHODS)
def test_no_model_or_question_crashes_on_a_degenerate_table(method):
    """Some of these calls are refused, as when the model does not suit the shape."""
    rng = np.random.default_rng(METHODS.index(method))
    models = fw.Independence(), CORNER, COMMON, QUASI, fw.QuasiSymmetry()
    questions = [{"statistic": s} for s in ("pearson", "probability", first_cell)]
    questions.append({"against": fw.QuasiSymmetry()})
    short = {"n_samples": 8, "burn_in": 5, "thin": 5}
    options = {"method": method, "rng": 1} | ({} if method == "exact" else short)
    for table in DEGENERATE:
        for model in models:
            zeros = (np.asarray(table) == 0) & (
                rng.random(np.shape(table)) < rng.choice([0, 0.5, 1])
            )
            arguments = {"table": table, "model": model, "structural_zeros": zeros} | options
            arguments |= rng.choice(questions)
            assert fault(fw.conditional_test, arguments) is None, arguments


def test_all_cells_structural_zeros():
    empty = np.zeros((3, 3))
    assert fw.conditional_test(empty, structural_zeros=empty == 0).pvalue == 1
    assert not fw.sample(empty, COMMON, 2, structural_zeros=empty == 0).any()
    assert fw.fit(empty, QUASI, structural_zeros=empty == 0).dof == 0
