"""The moves that pick items, against a plain enumeration of the fiber."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from grids import quick_for
from oracle import fiber as enumerated
from oracle import frequency_pvalue, random_problem
from scipy.special import gammaln

import fiberwalk as fw
from fiberwalk._core.run.control import Control
from fiberwalk._core.run.streams import stream
from fiberwalk._core.statistics.cell_sums import CellStatistic
from fiberwalk._core.statistics.ratio import LikelihoodRatio
from fiberwalk._data.table import as_table
from fiberwalk._engines.sampled.moves.items import Round, item_layout, on_whole_table, tilted
from fiberwalk._engines.sampled.tail.laws import Law
from fiberwalk._engines.sampled.tail.packing import Packing
from fiberwalk._limits import OutOfReachError
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._model.fit.ratio import Pair
from fiberwalk._native.core.laws import LinearScore
from fiberwalk._native.core.scorers import CellSum, CellTerms, Keeper, Term
from fiberwalk._native.sampled.items import ItemChain, ItemMoves
from fiberwalk._native.sampled.tempered import ItemWalker
from fiberwalk._questions.options import laid_on

LEVEL = 1e-6
GO = np.zeros(1, dtype=np.int64)
EYE = np.eye(4, dtype=int)
SQUARE = np.array([[2, 1, 0, 1], [0, 1, 2, 0], [1, 0, 1, 2], [1, 2, 0, 1]])
ERRORS = np.array([[0, 1, 0, 1], [0, 0, 2, 0], [1, 0, 0, 1], [1, 0, 0, 0]])
RING = np.array([[0, 0, 1, 1], [1, 0, 0, 1], [1, 1, 0, 0], [0, 1, 1, 0]], dtype=bool)
UNEVEN = np.array([[0, 0, 1, 0], [1, 0, 0, 1], [0, 0, 0, 0], [0, 0, 1, 0]], dtype=bool)
FIVE = np.array(
    [[0, 1, 1, 0, 0], [0, 0, 0, 1, 1], [1, 0, 0, 1, 0], [0, 1, 0, 0, 1], [1, 0, 1, 0, 0]]
)
OWN = np.array(
    [[0, 0, 0, 1, 0], [0, 0, 0, 0, 1], [1, 0, 0, 1, 1], [0, 1, 1, 0, 1], [0, 0, 1, 1, 0]]
)
SPARSE = np.array([[1, 0, 0, 1], [0, 0, 1, 0], [1, 0, 0, 1], [0, 2, 0, 1]])

PROBLEMS = {
    "quasi-independence": (SQUARE, fw.QuasiIndependence(), None),
    "uneven zeros": (SQUARE * ~UNEVEN, fw.Independence(), UNEVEN),
    "common diagonal": (SQUARE, fw.CommonDiagonal(), None),
    "heavy diagonal": (ERRORS + np.diag([9, 2, 4, 1]), fw.CommonDiagonal(), None),
    "light diagonal": (SPARSE, fw.CommonDiagonal(), None),
    "diagonal and zeros": (ERRORS + 3 * EYE, fw.CommonDiagonal(), np.eye(4, k=2)),
    "two diagonal groups": (
        ERRORS + np.diag([3, 1, 2, 2]),
        fw.GeneralBlockDiagonal(list("abcd"), groups={"a": 1, "b": 2, "c": 1, "d": 2}),
        None,
    ),
    "blocks and zeros": (FIVE, fw.CommonBlockDiagonal(list("aabbb")), np.eye(5)),
    "own blocks and zeros": (OWN, fw.BlockDiagonal(list("aabbb")), np.eye(5)),
    "diagonal and triangle": (ERRORS + 2 * EYE, fw.Subtables([EYE, np.tri(4, k=-1)]), None),
    "two classes": (SPARSE + EYE, fw.CommonBlockDiagonal(list("aabc")), None),
    "overlapping masks": (SQUARE, fw.Subtables([np.tri(4), np.tri(4)[::-1]]), None),
    "overlapping masks and a diagonal": (
        ERRORS + 2 * EYE,
        fw.Subtables([EYE, np.tri(4), np.tri(4)[::-1]]),
        None,
    ),
}
# No swap of two items joins any two tables of these fibers.
BEYOND_SWAPS = {
    "three classes": ([[1, 2, 0], [0, 1, 3], [2, 0, 1]], fw.QuasiIndependence(), None),
    "one long loop": (~RING * SQUARE.T * 2 + ~RING, fw.Independence(), RING),
    "quasi-symmetry": (ERRORS + SPARSE + EYE, fw.QuasiSymmetry(), None),
    "one long cycle": (3 * np.roll(EYE, 1, 1), fw.QuasiSymmetry(), None),
    "Type IV only": ([[3, 3, 0], [0, 0, 6], [0, 0, 0]], fw.CommonDiagonal(), None),
    "Type IV transposed": ([[3, 0, 0], [3, 0, 0], [0, 6, 0]], fw.CommonDiagonal(), None),
}
ALL = PROBLEMS | BEYOND_SWAPS
WITH_REGROUPS = [name for name, (_, model, _) in ALL.items() if model != fw.QuasiSymmetry()]


def core_of(table, model, zeros):
    """The fiber, and every core with its chance, found by listing whole tables."""
    checked = as_table(table, zeros)
    fiber = Fiber.of(checked.counts, laid_on(checked, model))
    tables, weights = enumerated(table, model, zeros)
    cores = np.array([fiber.design.collapse(fiber.arrangement.apply(x)) for x in tables])
    cores, which = np.unique(cores, axis=0, return_inverse=True)
    return fiber, cores, np.bincount(which.ravel(), weights)


@cache
def law(name):
    return core_of(*ALL[name])


def walk(layout, core, count, thin, seed=0):
    state = stream(np.random.SeedSequence(seed))
    kept = np.empty((count, core.size), dtype=np.int64)
    ItemChain(core.flatten(), ItemMoves(layout), state, thin).run(Keeper(kept), np.empty(count), GO)
    return kept.reshape(count, *core.shape)


def only(layout, *phases):
    steps = {name: getattr(layout.round, name) * (name in phases) for name in Round._fields}
    return replace(layout, round=Round(**steps))


@pytest.mark.parametrize("name", quick_for(PROBLEMS, ["common diagonal", "blocks and zeros"]))
def test_the_chain_has_the_fibers_law(name):
    fiber, *exact = law(name)
    layout = item_layout(fiber)
    assert len(exact[0]) > 3
    assert frequency_pvalue(walk(layout, fiber.core, 3000, 20 * layout.steps), *exact) > LEVEL


@pytest.mark.parametrize("name", quick_for(BEYOND_SWAPS, ["quasi-symmetry", "Type IV only"]))
def test_fibers_that_swaps_do_not_connect(name):
    fiber, *exact = law(name)
    layout = item_layout(fiber)
    assert len(exact[0]) > 2
    apart = np.abs(exact[0][:, None] - exact[0]).sum(axis=(2, 3))
    assert apart[apart > 0].min() > 4
    assert frequency_pvalue(walk(layout, fiber.core, 600, 300 * layout.steps), *exact) > LEVEL


@pytest.mark.parametrize("name", quick_for(WITH_REGROUPS, ["three classes"]))
def test_regroupings_alone_connect_the_fiber(name):
    fiber, *exact = law(name)
    layout = only(item_layout(fiber), "regroups")
    assert frequency_pvalue(walk(layout, fiber.core, 600, 4000), *exact) > LEVEL


def after_some_steps(layout, cores, chances, steps, count, least_moved=1 / 3):
    """Where chains end that start from the exact law."""
    rng, moves = np.random.default_rng(1), ItemMoves(layout)
    state, ends = stream(np.random.SeedSequence(2)), cores[rng.choice(len(cores), count, p=chances)]
    moved = 0
    for core in ends:
        chain = ItemChain(core.ravel(), moves, state, 1)
        chain.advance(steps, GO)
        moved += chain.accepted > 0
    assert moved > count * least_moved
    return ends


@pytest.mark.parametrize(
    ("phase", "name"),
    [
        ("swaps", "blocks and zeros"),
        ("background_loops", "uneven zeros"),
        ("marked_loops", "own blocks and zeros"),
        ("exchanges", "diagonal and triangle"),
        ("exchanges", "blocks and zeros"),
        ("mixed_trades", "diagonal and triangle"),
        ("marked_trades", "blocks and zeros"),
        ("marked_trades", "light diagonal"),
        ("counted_trades", "heavy diagonal"),
        ("counted_trades", "two diagonal groups"),
    ],
)
def test_each_kind_of_move_keeps_the_law(phase, name):
    fiber, *exact = law(name)
    ends = after_some_steps(only(item_layout(fiber), phase), *exact, 200, 5000)
    assert frequency_pvalue(ends, *exact) > LEVEL


def test_a_scorer_that_follows_the_items_reads_what_it_would_from_whole_tables():
    table = np.random.default_rng(3).poisson(0.08, (30, 30)) + 40 * np.eye(30, dtype=int)
    fiber = Fiber.of(table, laid_on(as_table(table), fw.CommonDiagonal()))
    layout, scores = item_layout(fiber), np.random.default_rng(4).integers(100, size=900) * 1.0
    scorer, sums = LinearScore(scores, fiber.core.ravel(), True), np.empty(50)
    state = stream(np.random.SeedSequence(0))
    ItemChain(fiber.core.flatten(), ItemMoves(layout), state, 70).run(scorer, sums, GO)
    changes = walk(layout, fiber.core, 50, 70) - fiber.core
    assert 8 * layout.listed < fiber.core.size
    np.testing.assert_array_equal(sums, changes.reshape(50, -1) @ scores)


def test_a_wrong_hastings_ratio_fails():
    fiber, *exact = law("heavy diagonal")
    layout = item_layout(fiber)
    wrong = replace(layout, source_slots=np.ones_like(layout.source_slots))
    assert frequency_pvalue(walk(wrong, fiber.core, 4000, 30 * layout.steps), *exact) < LEVEL


@cache
def whole_law(name):
    fiber, (tables, weights) = law(name)[0], enumerated(*ALL[name])
    return on_whole_table(fiber), np.array(list(map(fiber.arrangement.apply, tables))), weights


WEIGHTED = ["uneven zeros", "heavy diagonal", "blocks and zeros", "quasi-symmetry", "two classes"]


@pytest.mark.parametrize("name", quick_for(WEIGHTED, ["uneven zeros"]))
def test_a_tilted_chain_has_the_tilted_law(name):
    fiber, tables, weights = whole_law(name)
    tilts = 0.7 * np.random.default_rng(6).normal(size=fiber.table.shape)
    weights = weights * np.exp((tables * tilts).sum(axis=(1, 2)))
    layout = tilted(item_layout(fiber), tilts, fiber.expected * np.exp(tilts))
    sampled = walk(layout, fiber.table, 2000, 30 * layout.steps)
    assert frequency_pvalue(sampled, tables, weights / weights.sum()) > LEVEL


def tail_reader(fiber, name, statistic):
    """A likelihood ratio is against the model with one more subtable."""
    if statistic != "likelihood ratio":
        return CellStatistic(fiber, statistic)
    table, model, zeros = ALL[name]
    masks = model.configuration(table.shape).toarray()[sum(table.shape) :] > 0
    extra = np.random.default_rng(9).random(table.shape) < 0.4
    larger = laid_on(
        as_table(table, zeros), fw.Subtables([*masks.reshape(-1, *table.shape), extra])
    )
    return LikelihoodRatio(fiber, Pair.of(fiber, larger), Control())


@pytest.mark.parametrize("statistic", ["pearson", "deviance", "likelihood ratio"])
@pytest.mark.parametrize("name", quick_for(WEIGHTED, ["heavy diagonal"]))
@pytest.mark.parametrize("exponent", [0, 2.5])
def test_the_tail_estimators_walk_keeps_its_law(name, statistic, exponent):
    fiber, tables, weights = whole_law(name)
    reader = tail_reader(fiber, name, statistic)
    scorer, layout = reader.evaluator(Control()).scorer, item_layout(fiber)
    values = np.array([scorer(table.ravel()) for table in tables])
    foot = values.min() - 1 if exponent else np.quantile(values, 0.6, method="lower") - 1e-6
    law = Law(0.4, foot, exponent, np.quantile(values, 0.8))
    ramp = np.clip((values - foot) / (law.top - foot), 0, 1) ** exponent
    tables, weights = (each[values > law.threshold] for each in (tables, weights**law.beta * ramp))
    weights /= weights.sum()
    packing = Packing.of(fiber, layout, reader)
    starts = np.random.default_rng(7).choice(len(tables), 3000, p=weights)
    packed = np.array([packing.pack(table.ravel()) for table in tables])[starts]
    marks = np.column_stack([gammaln(tables[starts] + 1).sum(axis=(1, 2)), np.zeros(len(starts))])
    walker = ItemWalker(ItemMoves(layout), scorer, packing, stream(np.random.SeedSequence(8)))
    walker.walk(packed, marks, None, law, law, 2, 150, GO)
    ends = np.array([packing.unpack(each) for each in packed]).reshape(-1, *fiber.table.shape)
    assert walker.accepted > 3 * len(ends)
    assert frequency_pvalue(ends, tables, weights) > LEVEL
    np.testing.assert_allclose(marks[:, 0], gammaln(ends + 1).sum(axis=(1, 2)), atol=1e-10)
    assert np.ptp(marks[:50, 0] - [packing.energy(each) for each in packed[:50]]) < 1e-7
    walker.score_all(packed, read := np.empty(len(ends)))
    np.testing.assert_allclose(read, [scorer(table.ravel()) for table in ends], atol=1e-9)


def random_laws():
    """Of the fibers that have three cores or more, two of them likely."""
    for seed in range(120):
        fiber, *exact = core_of(*random_problem(seed))
        if len(exact[0]) >= 3 and np.sort(exact[1])[-2] >= 0.05:
            yield seed, fiber, exact


def check_law_and_reach(layout, fiber, exact, seed, steps, thin):
    """They are tested apart, as some fibers have only moves of high degree, and are slow."""
    ends = after_some_steps(layout, *exact, steps, 1500, least_moved=0)
    assert frequency_pvalue(ends, *exact) > LEVEL, seed
    seen = {core.tobytes() for core in walk(layout, fiber.core, 1000, thin, seed)}
    assert all(core.tobytes() in seen for core in exact[0][exact[1] > 0.05]), seed


@pytest.mark.slow
def test_random_problems():
    tested = 0
    for seed, fiber, exact in random_laws():
        try:
            layout = item_layout(fiber)
        except OutOfReachError:
            continue
        check_law_and_reach(layout, fiber, exact, seed, steps=1000, thin=1000)
        tested += 1
    assert tested >= 30


@pytest.mark.parametrize("term", list(Term))
@pytest.mark.parametrize("model", [fw.QuasiIndependence(), fw.CommonDiagonal()])
def test_sums_from_the_items_are_those_of_the_whole_table(term, model):
    table = np.random.default_rng(3).poisson(0.2, (30, 30)) + 40 * np.eye(30, dtype=int)
    fiber = Fiber.of(table, laid_on(as_table(table), model))
    layout, scorer = item_layout(fiber), CellSum(CellTerms(term, fiber.expected.ravel()))
    state, sums = stream(np.random.SeedSequence(0)), np.empty(50)
    ItemChain(fiber.core.flatten(), ItemMoves(layout), state, 100).run(scorer, sums, GO)
    whole = [scorer(core.ravel()) for core in walk(layout, fiber.core, 50, 100)]
    np.testing.assert_allclose(sums, whole, rtol=1e-14)
