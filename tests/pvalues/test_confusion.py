"""Sparse confusion matrices with default options, against p-values from another sampler."""

import json
import random
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest

import fiberwalk as fw

TESTS = Path(__file__).parents[1]
CASES = json.loads((TESTS / "confusion.json").read_text())
ON_ITEMS = "moves of items"


def confusion(classes, each=50, accuracy=0.76, seed=0):
    """The tables of the benchmark."""
    draw = random.Random(seed).random
    table = np.zeros((classes, classes), dtype=np.int64)
    for row in range(classes):
        for _ in range(int(each * (0.5 + draw()))):
            shift = 0 if draw() < accuracy else 1 + int(draw() * (classes - 1))
            table[row, (row + shift) % classes] += 1
    return table


def arguments(classes, model, seed=0):
    table, diagonal = confusion(classes, seed=seed), np.eye(classes, dtype=bool)
    if model == "blocks_of_ten":
        blocks = fw.CommonBlockDiagonal(np.arange(classes) // 10)
        return {"table": table * ~diagonal, "model": blocks, "structural_zeros": diagonal}
    return {"table": table, "model": getattr(fw, model.title().replace("_", ""))()}


@pytest.mark.parametrize(
    "case",
    [pytest.param(c, marks=[pytest.mark.slow] * (c["classes"] > 100)) for c in CASES],
    ids=lambda case: f"{case['model']} {case['classes']}",
)
def test_reference(case):
    given, expect = arguments(case["classes"], case["model"], case["seed"]), case["expect"]
    result = fw.conditional_test(**given, n_samples=4000, rng=1)
    assert result.statistic == pytest.approx(expect["statistic"], rel=1e-9)
    assert abs(result.pvalue - expect["pvalue"]) < 4.5 * np.hypot(result.stderr, expect["stderr"])
    assert (result.method, result.warnings) == ("collapsed", ())
    assert result.moves.startswith(ON_ITEMS)
    assert result.ess > 2000


@pytest.mark.slow
@pytest.mark.parametrize("statistic", ["pearson", "probability"])
def test_a_heavy_diagonal_with_a_few_errors_beside_the_heat_bath(statistic, monkeypatch):
    """Under Fisher's ordering many of these tables tie."""
    rng, table = np.random.default_rng(3), np.diag([10**9] * 13)
    np.add.at(table, (rows := rng.integers(13, size=30), (rows + rng.integers(1, 13, 30)) % 13), 1)
    options = {"statistic": statistic, "method": "collapsed", "n_samples": 2000, "rng": 1}
    items = fw.conditional_test(table, fw.CommonDiagonal(), **options)
    monkeypatch.setattr("fiberwalk._core.costs.items.FEWEST_CELLS", 10**6)
    cells = fw.conditional_test(table, fw.CommonDiagonal(), **options)
    assert items.moves.startswith(ON_ITEMS)
    assert cells.moves.startswith("Markov basis")
    assert abs(items.pvalue - cells.pvalue) < 4.5 * np.hypot(items.stderr, cells.stderr)


def test_samples_keep_their_sums_and_are_nearly_independent():
    given = arguments(30, "blocks_of_ten")
    tables = fw.sample(**given, size=1000, chains=1, rng=2).reshape(1000, -1)
    sums = given["model"].configuration((30, 30))
    assert (sums @ tables.T == (sums @ given["table"].ravel())[:, None]).all()
    assert not tables[:, ::31].any()
    centred = tables - tables.mean(axis=0)
    assert abs((centred[1:] * centred[:-1]).sum() / (centred**2).sum()) < 0.02


def test_a_function_reads_the_same_tables_as_a_built_in_statistic():
    given = arguments(30, "common_diagonal")
    expected = fw.fit(**given).expected_freq
    options = {"n_samples": 1000, "thin": 700, "burn_in": 7000, "rng": 4}
    built_in = fw.conditional_test(**given, **options, workers=2)
    own = fw.conditional_test(
        **given, **options, statistic=lambda x: ((x - expected) ** 2 / expected).sum(axis=(1, 2))
    )
    assert own.moves.startswith(ON_ITEMS)
    np.testing.assert_allclose(own.null_distribution, built_in.null_distribution, rtol=1e-12)


@pytest.mark.slow
def test_one_seed_gives_one_result_in_other_processes():
    given = arguments(50, "common_diagonal") | {"against": fw.QuasiIndependence()}
    here = fw.conditional_test(**given, precision=0.01, rng=5)
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        there = fw.conditional_test(**given, precision=0.01, rng=5, executor=pool)
    np.testing.assert_array_equal(here.null_distribution, there.null_distribution)


@pytest.mark.slow
def test_the_tail_estimator_on_items_agrees_with_a_long_plain_run():
    table = confusion(32, each=15)
    table[[0, 1], [10, 11]] += 4
    plain = fw.conditional_test(table, fw.QuasiIndependence(), n_samples=400_000, rng=1)
    tail = fw.conditional_test(
        table, fw.QuasiIndependence(), method="tail", relative_precision=0.1, rng=2
    )
    assert plain.pvalue < 0.01
    assert abs(tail.pvalue - plain.pvalue) < 4.5 * np.hypot(tail.stderr, plain.stderr)


@pytest.mark.slow
def test_an_effect_on_items_agrees_with_its_sum():
    table, effect = confusion(30, each=15), fw.CommonDiagonal()
    summed = fw.effect_test(table, effect, method="exact")
    sampled = fw.effect_test(table, effect, method="collapsed", rng=1)
    assert sampled.moves.startswith(ON_ITEMS)
    gaps = np.abs(np.subtract(sampled.interval, summed.interval))
    assert (gaps < 4.5 * np.array(sampled.interval_stderr)).all()
