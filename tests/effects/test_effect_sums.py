"""Summed laws of one effect, against published answers, enumeration and SciPy."""

import json
from pathlib import Path

import numpy as np
import oracle
import pytest
from effect_oracle import Listed, assert_agrees, random_scores
from scipy import stats
from scipy.special import gammaln

import fiberwalk as fw

CASES = json.loads(Path(__file__).with_name("effects.json").read_text())


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_reference_cases(case):
    table = fw.Strata(case["strata"]) if "strata" in case else case["table"]
    arguments, expect = (table, case["effect"], oracle._model(**case["model"])), case["expect"]
    result = fw.effect_test(*arguments)
    assert (result.method, result.stderr, result.statistic) == ("exact", 0, expect["statistic"])
    assert result.estimate == pytest.approx(float(expect["estimate"]), rel=1e-8)
    assert result.interval == pytest.approx(list(map(float, expect["interval"])), rel=1e-7)
    for side in "less", "greater":
        found = fw.effect_test(*arguments, alternative=side).pvalue
        assert found == pytest.approx(expect[side], rel=1e-8, abs=0)


def check_random_problem(seed, whole_scores=False):
    table, model, zeros = oracle.random_problem(seed)
    rng = np.random.default_rng([seed, 1])
    scores = random_scores(rng, table.shape) * 1.0
    scores = np.rint(scores) if whole_scores else scores
    sums = oracle.configuration(model, table.shape)[
        :, slice(None) if zeros is None else ~zeros.ravel()
    ]
    extra = scores.ravel() if zeros is None else scores[~zeros]
    options = {"structural_zeros": zeros, "two_sided": ["central", "probability"][seed % 2]}
    if np.linalg.matrix_rank(np.vstack([sums, extra])) == np.linalg.matrix_rank(sums):
        with pytest.raises(ValueError, match="already fixed"):
            fw.effect_test(table, scores, model, **options)
    else:
        result = fw.effect_test(table, scores, model, method="exact", **options)
        assert_agrees(result, Listed.of(table, scores, model, zeros))


SEEDS = [range(12), pytest.param(range(12, 150), marks=pytest.mark.slow)]


@pytest.mark.parametrize("seeds", SEEDS)
def test_random_fibers_agree_with_enumeration(seeds):
    for seed in seeds:
        check_random_problem(seed)


@pytest.mark.parametrize("seeds", [range(3), pytest.param(range(3, 40), marks=pytest.mark.slow)])
@pytest.mark.parametrize("way", ["LawNetwork", "Enumeration"])
def test_windows_agree_with_enumeration(force, way, seeds):
    force(way, "TwoByTwo", "SmallSum", windows=True)
    for seed in seeds:
        check_random_problem(seed, whole_scores=way == "LawNetwork")


BLOCKS = ["a", "b", "c", None]
NESTED = fw.ChangePoint([(1, 2), (3, 3)])
TWO_GROUPS = fw.GeneralBlockDiagonal(BLOCKS, groups={"a": "x", "b": "y", "c": "y"})
PAPERS_EFFECTS = {
    "common diagonal": (fw.CommonDiagonal(), fw.Independence(), np.eye(4), fw.Independence()),
    "off the diagonal": (1 - np.eye(4), fw.Independence(), 1 - np.eye(4), fw.Independence()),
    "some in no block": (
        fw.CommonBlockDiagonal(BLOCKS),
        fw.Independence(),
        np.diag([1, 1, 1, 0]),
        fw.Independence(),
    ),
    "one block of several": (
        "b",
        fw.BlockDiagonal(BLOCKS),
        np.diag([0, 1, 0, 0]),
        fw.Subtables([np.diag([1, 0, 0, 0]), np.diag([0, 0, 1, 0])]),
    ),
    "one group": ("y", TWO_GROUPS, np.diag([0, 1, 1, 0]), fw.Subtables([np.diag([1, 0, 0, 0])])),
    "a split of the diagonal": (
        np.diag([0, 1, 0, 1]),
        fw.CommonDiagonal(),
        np.diag([0, 1, 0, 1]),
        fw.CommonDiagonal(),
    ),
    "an inner rectangle": (
        NESTED,
        fw.ChangePoint([(3, 3)]),
        np.outer([1, 0, 0, 0], [1, 1, 0, 0]),
        fw.ChangePoint([(3, 3)]),
    ),
    "an outer rectangle": (
        NESTED,
        fw.ChangePoint([(1, 2)]),
        np.outer([1, 1, 1, 0], [1, 1, 1, 0]),
        fw.ChangePoint([(1, 2)]),
    ),
}
OF_BLOCKS = [name for name in PAPERS_EFFECTS if "rectangle" not in name]


@pytest.mark.parametrize("seeds", [range(1), pytest.param(range(1, 5), marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", PAPERS_EFFECTS)
def test_the_papers_effects_agree_with_enumeration(force, name, seeds):
    force("RookNumbers" if name in OF_BLOCKS else "NestedRectangles", windows=True)
    effect, model, scores, null = PAPERS_EFFECTS[name]
    for seed in seeds:
        rng = np.random.default_rng(seed)
        table = rng.multinomial(14, np.full(16, 1 / 16)).reshape(4, 4)
        table += np.eye(4, dtype=int)[rng.permutation(4)]
        result = fw.effect_test(table, effect, model)
        assert result.method == "exact"
        assert_agrees(result, Listed.of(table, scores, null))


def rook_law(table):
    """The law of the trace under independence, in whole numbers, from rook numbers."""
    from math import comb, factorial, log, perm

    rooks, total = np.ones(1, dtype=object), int(table.sum())
    for a, b in zip(table.sum(axis=1).tolist(), table.sum(axis=0).tolist(), strict=True):
        block = [comb(a, k) * perm(b, k) for k in range(min(a, b) + 1)]
        rooks = np.convolve(rooks, np.array(block, dtype=object))
    hits = np.zeros(0, dtype=object)
    for k in reversed(range(len(rooks))):  # Horner's rule in (t - 1).
        hits = np.append(0, hits) - np.append(hits, 0)
        hits[0] += rooks[k] * factorial(total - k)
    possible = np.flatnonzero(hits > 0)
    return Listed(1.0 * possible - table.trace(), np.array([log(hits[s]) for s in possible]))


@pytest.mark.parametrize(
    ("total", "boost", "two_sided"),
    [
        (300, 2.5, "probability"),
        pytest.param(300, 0.02, "central", marks=pytest.mark.slow),
        pytest.param(400, 60.0, "central", marks=pytest.mark.slow),
        pytest.param(1100, 1.5, "central", marks=pytest.mark.slow),
    ],
)
def test_a_diagonal_far_in_the_tail_agrees_with_whole_numbers(force, total, boost, two_sided):
    force("RookNumbers", windows=True)
    chances = np.outer([1, 2, 3, 1], [2, 2, 3, 1]) * boost ** np.eye(4)
    table = np.random.default_rng(1).multinomial(total, chances.ravel() / chances.sum())
    result = fw.effect_test(
        table.reshape(4, 4), fw.CommonDiagonal(), two_sided=two_sided, method="exact"
    )
    assert not result.n_samples
    assert_agrees(result, rook_law(table.reshape(4, 4)))


@pytest.mark.parametrize(
    ("classes", "accuracy"), [(40, 0.2), pytest.param(100, 0.8, marks=pytest.mark.slow)]
)
def test_the_diagonal_of_a_confusion_matrix_agrees_with_whole_numbers(classes, accuracy):
    chances = (1 - accuracy) / classes + accuracy * np.eye(classes)
    table = np.random.default_rng(0).poisson(8 * chances)
    result = fw.effect_test(table, fw.CommonDiagonal())
    assert result.method == "exact"
    assert_agrees(result, rook_law(table))


def test_a_sum_that_is_out_of_reach_is_refused_by_name(force):
    force("RookNumbers")
    large = np.random.default_rng(0).poisson(3000, (5, 5))
    with pytest.raises(ValueError, match="too large for rook numbers"):
        fw.effect_test(large, fw.CommonDiagonal(), method="exact")


def hypergeometric(table):
    (a, b), (c, d) = table
    t = np.arange(-min(a, d), min(b, c) + 1.0)
    return Listed(t, -sum(gammaln(x + 1) for x in (a + t, b - t, c - t, d + t)))


@pytest.mark.parametrize("two_sided", ["central", "probability"])
@pytest.mark.parametrize(
    "table",
    [
        [[3000, 2900], [2950, 3100]],
        [[3000, 2000], [2500, 4000]],
        [[1400, 4000], [3000, 2600]],
        [[5000, 0], [3, 4000]],
        [[9000, 1], [1, 9000]],
        [[1, 3000], [3000, 2]],
    ],
)
def test_large_two_by_two_tables(table, two_sided):
    assert_agrees(fw.effect_test(table, two_sided=two_sided), hypergeometric(table))


@pytest.mark.slow
def test_counts_in_the_billions_agree_with_the_normal_limit():
    table = np.array([[2.00005e9, 2e9], [3e9, 3e9]])
    result, error = fw.effect_test(table), np.sqrt((1 / table).sum())
    assert result.estimate == pytest.approx(np.log(1.000025), abs=1e-3 * error)
    assert np.diff(result.interval)[0] == pytest.approx(2 * 1.959964 * error, rel=1e-3)
    assert result.pvalue == pytest.approx(2 * stats.norm.sf(result.estimate / error), rel=1e-3)


def test_two_by_two_tables_agree_with_scipy():
    rng = np.random.default_rng(0)
    for table in rng.poisson(rng.choice([2, 10, 60], (6, 1, 1)), (6, 2, 2)):
        theirs = stats.contingency.odds_ratio(table)
        for side in "two-sided", "less", "greater":
            options = {"alternative": side, "confidence_level": 0.9}
            result = fw.effect_test(table, two_sided="probability", **options)
            assert result.pvalue == pytest.approx(stats.fisher_exact(table, side).pvalue, rel=1e-9)
            assert result.ratio == pytest.approx(theirs.statistic, rel=1e-7, nan_ok=True)
            assert result.ratio_interval == pytest.approx(theirs.confidence_interval(**options))


@pytest.mark.parametrize("way", [None, "LawNetwork"])
def test_a_trend_far_in_the_tail(force, way):
    if way:
        force(way, windows=True)
    table = np.array([[60, 1], [45, 12], [10, 50], [2, 70]])
    sizes = table.sum(axis=1)
    first = np.stack(np.meshgrid(*map(np.arange, sizes[:3] + 1)), axis=-1).reshape(-1, 3)
    cases = np.column_stack([first, table[:, 1].sum() - first.sum(axis=1)])
    cases = cases[(cases[:, 3] >= 0) & (cases[:, 3] <= sizes[3])]
    logs = -(gammaln(cases + 1) + gammaln(sizes - cases + 1)).sum(axis=1)
    listed = Listed.merged((cases - table[:, 1]) @ [0, 0.5, 2, 3.25], logs)
    assert listed.pvalue() < 1e-30
    assert_agrees(fw.trend_test(table, [0, 0.5, 2, 3.25], two_sided="probability"), listed)


def test_midranks_give_the_exact_rank_sum_test():
    table = np.array([[3, 2, 1, 0], [1, 1, 2, 3]])
    groups = [np.repeat(np.arange(4), row) for row in table]
    method = stats.PermutationMethod(n_resamples=10_000)
    theirs = stats.mannwhitneyu(groups[1], groups[0], alternative="greater", method=method)
    ours = fw.trend_test(table, col_scores="midrank", alternative="greater")
    assert ours.pvalue == pytest.approx(theirs.pvalue, rel=1e-10)


def test_mid_pvalues_count_half_the_ties():
    law = stats.hypergeom(30, 9, 5)
    half = law.sf(3) + law.pmf(3) / 2
    assert fw.effect_test([[3, 6], [2, 19]], alternative="greater").mid_pvalue == pytest.approx(
        half
    )
    assert fw.effect_test([[3, 6], [2, 19]]).mid_pvalue == pytest.approx(2 * half)
