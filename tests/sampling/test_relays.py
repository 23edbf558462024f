"""Relays, against a plain enumeration of the fiber and against the chain on cells."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from grids import quick_for
from oracle import frequency_pvalue
from test_item_moves import (
    ALL,
    BEYOND_SWAPS,
    LEVEL,
    after_some_steps,
    check_law_and_reach,
    core_of,
    only,
    random_laws,
    walk,
)

import fiberwalk as fw
from fiberwalk._core.costs import items as costs
from fiberwalk._core.run.control import Control
from fiberwalk._data.table import as_table
from fiberwalk._engines.sampled.moves.items import relay_layout
from fiberwalk._engines.sampled.relays import relays_span
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._questions.options import laid_on


def distances(size):
    return np.abs(np.subtract.outer(np.arange(size), np.arange(size)))


def by_distance(size):
    return fw.Subtables.from_levels(distances(size))


def masks(count, size):
    return fw.Subtables(np.random.default_rng(count).random((count, size, size)) < 0.4)


def fiber_of(table, model):
    return Fiber.of(table, laid_on(as_table(table), model))


FIVE = np.array(
    [[1, 1, 0, 0, 1], [0, 1, 0, 1, 0], [1, 0, 0, 1, 0], [0, 1, 1, 0, 0], [0, 0, 1, 1, 0]]
)
FOUR = np.array([[2, 1, 0, 1], [1, 1, 2, 0], [1, 0, 1, 2], [0, 2, 1, 1]])
# A pair of cells has none that its gap could aim at, so under quasi-symmetry relays go nowhere.
MIRRORED = ["quasi-symmetry", "one long cycle"]
PROBLEMS = ALL | {
    "distance": (FIVE, by_distance(5), None),
    "distance and zeros": (FIVE, by_distance(5), np.eye(5, k=3)),
    "distance, fuller": (FOUR, by_distance(4), None),
    "three masks": (FOUR, masks(3, 4), None),
}


@cache
def law(name):
    return core_of(*PROBLEMS[name])


@pytest.mark.parametrize(
    "name",
    quick_for([x for x in PROBLEMS if x not in MIRRORED], ["distance", "Type IV only"]),
)
def test_relays_alone_have_the_fibers_law(name):
    fiber, *exact = law(name)
    assert len(exact[0]) > 2
    if name in BEYOND_SWAPS:
        apart = np.abs(exact[0][:, None] - exact[0]).sum(axis=(2, 3))
        assert apart[apart > 0].min() > 4
    layout = only(relay_layout(fiber), "relays")
    assert frequency_pvalue(walk(layout, fiber.core, 3000, 400), *exact) > LEVEL


@pytest.mark.parametrize("name", quick_for(["distance", "three masks", *MIRRORED], ["three masks"]))
def test_relays_and_regroupings_have_the_fibers_law(name):
    fiber, *exact = law(name)
    layout = relay_layout(fiber)
    assert frequency_pvalue(walk(layout, fiber.core, 3000, 500), *exact) > LEVEL


@pytest.mark.parametrize("name", ["distance, fuller", "overlapping masks"])
def test_relays_that_are_undone_keep_the_law(name):
    fiber, *exact = law(name)
    layout = only(relay_layout(fiber), "relays")
    hasty = replace(layout, relays=replace(layout.relays, most_hops=8))
    assert frequency_pvalue(after_some_steps(hasty, *exact, 100, 4000), *exact) > LEVEL


def test_relays_with_a_biased_aim_fail():
    fiber, *exact = law("distance, fuller")
    layout = only(relay_layout(fiber), "relays")
    # Where a line has several cells of a level, the first takes the last one's exit as well.
    start, crossings = layout.relays.crossing_start, layout.relays.crossings.copy()
    several = np.flatnonzero(np.diff(start) > 1)
    crossings[start[several + 1] - 1] = crossings[start[several]]
    wrong = replace(layout, relays=replace(layout.relays, crossings=crossings))
    assert frequency_pvalue(after_some_steps(wrong, *exact, 100, 4000), *exact) < LEVEL


@pytest.mark.slow
def test_random_problems():
    tested = 0
    for seed, fiber, exact in random_laws():
        check_law_and_reach(relay_layout(fiber), fiber, exact, seed, steps=200, thin=300)
        tested += 1
    assert tested >= 30


def test_a_trial_tells_whether_relays_go_in_every_direction():
    table = np.ones((12, 12), dtype=int)
    assert relays_span(fiber_of(table, by_distance(12)), Control())
    assert relays_span(fiber_of(table, masks(3, 12)), Control())
    assert not relays_span(fiber_of(table, masks(20, 12)), Control())
    assert not any(relays_span(law(name)[0], Control()) for name in MIRRORED)


@pytest.mark.slow
@pytest.mark.parametrize("model", [by_distance(16), masks(4, 16)], ids=["distance", "masks"])
def test_relays_agree_with_the_chain_on_cells(model, monkeypatch):
    table = np.random.default_rng(5).poisson(0.15 + 3 * 0.5 ** distances(16))
    relayed = fw.conditional_test(table, model, method="collapsed", n_samples=20_000, rng=1)
    monkeypatch.setattr(costs, "FEWEST_CELLS", np.inf)
    walked = fw.conditional_test(table, model, method="collapsed", n_samples=20_000, rng=2)
    assert "relays" in relayed.moves
    assert "items" not in walked.moves
    assert not relayed.warnings
    assert abs(relayed.pvalue - walked.pvalue) < 4.5 * np.hypot(relayed.stderr, walked.stderr)


def test_an_outlier_of_a_thin_band_goes_everywhere():
    """Turning the table over or round keeps its sums, so the outlier favours no side and no end."""
    size = 40
    table = np.select([distances(size) == 0, distances(size) == 1], [5, 2])
    table[[3, 12, 27, 36], [12, 3, 36, 27]] = 1
    tables = fw.sample(table, by_distance(size), 400, rng=1)
    far = tables * (distances(size) == 9)
    early = np.add.outer(np.arange(size), np.arange(size)) < size - 1
    late = early[::-1, ::-1]
    for lead in (
        (far * early - far * late).sum(axis=(1, 2)),
        (np.triu(far) - np.tril(far)).sum((1, 2)),
    ):
        assert lead.std() > 0.5
        assert abs(lead.mean()) < 5 * lead.std() / 20
    assert far.any(axis=0).sum() == 2 * (size - 9)


def test_a_model_whose_basis_is_out_of_reach_is_still_tested(monkeypatch):
    """By relays, even where the items are many, and with a statistic that is tried out first."""
    table, model = np.random.default_rng(5).poisson(3, (10, 10)), by_distance(10)
    options = {"statistic": lambda tables: (tables**2).sum(axis=(1, 2)), "n_samples": 4000}
    walked = fw.conditional_test(table, model, **options, rng=1)
    monkeypatch.setattr("fiberwalk._model.lattice._cutting_cost", lambda *sizes: 1e12)
    relayed = fw.conditional_test(table, model, **options, rng=2)
    assert "relays" in relayed.moves
    assert abs(relayed.pvalue - walked.pvalue) < 4.5 * np.hypot(relayed.stderr, walked.stderr)
    assert "items" not in fw.conditional_test(table, model, thin=500, n_samples=2000, rng=3).moves
    with pytest.raises(ValueError, match="to allow a longer search"):
        fw.conditional_test(10**4 * table, model, n_samples=1000)
    monkeypatch.setattr("fiberwalk._core.costs.budgets.PILOT_ROUND", 1e7)
    with pytest.warns(fw.MixingWarning) as caught:
        fw.conditional_test(table, masks(30, 10), n_samples=100, rng=1)
    assert "no moves were found" in str(caught[0].message)
