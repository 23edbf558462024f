"""The network, against enumeration, published values, direct draws and its own other routes."""

import json
import pickle
import subprocess
import sys
from contextlib import suppress
from dataclasses import replace
from math import log, log10
from pathlib import Path

import numpy as np
import oracle
import pytest
from grids import quick_for
from scipy import stats
from scipy.special import gammaln, logsumexp

import fiberwalk as fw
from fiberwalk._core.costs import budgets, sums
from fiberwalk._core.job import Job
from fiberwalk._core.plan import Budget
from fiberwalk._core.run.control import Control
from fiberwalk._core.run.pool import Pool
from fiberwalk._core.statistics.cell_sums import CELL_STATISTICS, CellStatistic
from fiberwalk._engines import planner as engines
from fiberwalk._engines.exact import network as network_engine
from fiberwalk._engines.exact.block_sums import BlockSums
from fiberwalk._engines.exact.enumeration import Enumeration
from fiberwalk._engines.exact.network import NetworkSum
from fiberwalk._engines.exact.small import SmallSum
from fiberwalk._limits import OutOfReachError
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._native.exact.network import Network
from fiberwalk._questions.options import checked_options, laid_on

KNOWN = {c["name"]: c for c in json.loads((Path(__file__).parents[1] / "exact.json").read_text())}
QUICK = ["sparse_4x5", "sparse_5x7", "job_4x4", "even_3x4", "large_2x3", "tiny_p_3x3"]
QUICK += ["workspace_3x5", "wide_2x30", "close_5x5", "large_2x15"]


class AnyNetwork(NetworkSum):
    """It takes even the fibers that are usually left to enumeration."""

    def suits(self, fiber):
        return True


def by(engine, table, *model, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(engines, "ENGINES", [engine()])
        return fw.conditional_test(table, *model, method="exact", **options)


def random_table(rng, shape, total, evenness):
    chance = rng.gamma(evenness, size=shape) + 1e-9
    return rng.multinomial(total, chance.ravel() / chance.sum()).reshape(shape)


@pytest.mark.parametrize("name", quick_for([*QUICK, "large_3x3", "hard_5x5"], QUICK))
def test_published_tables(name):
    case = KNOWN[name]
    result = fw.conditional_test(case["table"], statistic="fisher", method="exact")
    assert result.pvalue == pytest.approx(case["expect"]["pvalue"], rel=case["expect"]["rtol"])
    assert result.statistic_name == "probability"
    assert result.log10_pvalue == result.to_dict()["log10_pvalue"] == log10(result.pvalue)


@pytest.mark.slow
def test_a_sparse_table_that_only_sampling_confirms():
    case = KNOWN["sparse_16x8"]
    result = fw.conditional_test(case["table"], statistic="fisher", method="exact")
    assert abs(result.pvalue - case["expect"]["pvalue"]) < 4 * case["expect"]["stderr"]


@pytest.mark.parametrize("seed", quick_for(range(300, 420), range(300, 312)))
def test_small_fibers_of_every_model(seed):
    """They have ties, empty lines and structural zeros."""
    table, model, zeros = oracle.random_problem(seed)
    tables, weights = oracle.fiber(table, model, zeros)
    expected = fw.fit(table, model, structural_zeros=zeros).expected_freq
    for name in CELL_STATISTICS:
        values = oracle.statistic(name, tables, expected)
        answer = oracle.tail(values, weights, oracle.statistic(name, table, expected))
        result = by(AnyNetwork, table, model, statistic=name, structural_zeros=zeros)
        assert (result.pvalue, result.mid_pvalue) == pytest.approx(answer, rel=1e-11)


def all_tables(table):
    """For tables with few cells and large counts, whose largest lines come last."""
    rows, cols = table.sum(axis=1), table.sum(axis=0)
    inner = np.minimum.outer(rows, cols)[:-1, :-1]
    tables = np.zeros((np.prod(inner + 1), *table.shape), dtype=np.int64)
    tables[:, :-1, :-1] = np.indices(inner.ravel() + 1).T.reshape(-1, *inner.shape)
    tables[:, :-1, -1] = rows[:-1] - tables[:, :-1].sum(axis=2)
    tables[:, -1] = cols - tables.sum(axis=1)
    return tables[(tables >= 0).all(axis=(1, 2))]


def assert_logs_agree(table, engine=NetworkSum):
    ordered = table[np.argsort(table.sum(axis=1))][:, np.argsort(table.sum(axis=0))]
    tables, expected = all_tables(ordered), stats.contingency.expected_freq(ordered)
    logs = -gammaln(tables + 1.0).sum(axis=(1, 2))
    logs -= logsumexp(logs)
    for name in CELL_STATISTICS:
        gaps = oracle.statistic(name, tables, expected) - oracle.statistic(name, ordered, expected)
        tail, tied = logsumexp(logs[gaps > -1e-9]), logsumexp(logs[abs(gaps) < 1e-9])
        result = by(engine, table, statistic=name)
        assert result.log10_pvalue * log(10) == pytest.approx(tail, abs=1e-9), name
        if tail > -680:
            assert result.mid_pvalue == pytest.approx(np.exp(tail) - np.exp(tied) / 2, rel=1e-9)
        else:
            assert tail > -690 or result.pvalue == result.pvalue_bound == 1e-300


@pytest.mark.parametrize("seed", quick_for(range(150), range(14)))
def test_lopsided_tables_with_large_counts(seed):
    rng = np.random.default_rng(seed)
    shape = [(2, 2), (2, 3), (3, 2), (3, 3), (2, 4), (3, 4), (5, 2)][seed % 7]
    while True:
        total, evenness = int(10 ** rng.uniform(0.7, 4)), rng.choice([0.15, 0.5, 3, 30])
        table = random_table(rng, shape, total, evenness)
        rows, cols = np.sort(table.sum(axis=1)), np.sort(table.sum(axis=0))
        if rows[0] and cols[0] and np.prod(np.minimum.outer(rows, cols)[:-1, :-1] + 1.0) < 3e4:
            break
    assert_logs_agree(table)
    if max(shape) <= 3:
        assert_logs_agree(table, SmallSum)


DEEP = [
    [[3000, 20], [15, 2500]],
    [[1, 0, 9000], [110, 120, 5]],
    [[0, 1, 0, 10**5], [3, 30, 60, 2]],
    [[3, 0, 0], [0, 80, 1], [1, 0, 10**5]],
]


@pytest.mark.parametrize("table", DEEP)
@pytest.mark.parametrize("engine", quick_for([NetworkSum, Enumeration], [NetworkSum]))
def test_logarithms_beyond_the_range_of_a_double(table, engine):
    assert by(engine, table, statistic="fisher").log10_pvalue < -270
    assert_logs_agree(np.array(table), engine)


@pytest.mark.parametrize(
    "table",
    [
        *(table for table in DEEP if len(table[0]) <= 3),
        [[0, 150, 0], [120, 0, 10**5]],
        [[2, 0, 0], [1, 120, 3], [0, 2, 10**5]],
        [[0, 0, 0, 0], [1, 0, 0, 9000], [110, 0, 120, 5]],
    ],
)
def test_the_kernels_for_small_tables_go_as_deep(table):
    table = np.array(table)
    assert_logs_agree(table[table.any(axis=1)][:, table.any(axis=0)], SmallSum)
    assert by(SmallSum, table, statistic="fisher").log10_pvalue < -270


@pytest.mark.parametrize(
    "table",
    [
        [[3, 1, 10**10], [9, 2, 5 * 10**9]],
        [[3, 1, 4, 10**10], [9, 2, 0, 5 * 10**9]],
        [[3, 1, 0, 5], [1, 2, 0, 6], [2, 2, 3, 5 * 10**9]],
    ],
)
def test_small_counts_beside_huge_ones(table):
    for name in "fisher", "pearson":
        summed, listed = (by(e, table, statistic=name) for e in (NetworkSum, Enumeration))
        assert summed.pvalue == pytest.approx(listed.pvalue, rel=1e-9)
        assert fw.conditional_test(table, statistic=name).method == "exact"


def test_a_deep_tail_under_a_block_model():
    table = np.array([[1, 0, 2], [0, 400, 3], [2, 1, 900]])
    model = fw.ChangePoint([(1, 1)])
    summed, listed = (by(engine, table, model) for engine in (AnyNetwork, Enumeration))
    assert summed.log10_pvalue < -300
    assert summed.log10_pvalue == pytest.approx(listed.log10_pvalue, abs=1e-9)
    assert f"p < 1e-300 (exact log10 p = {summed.log10_pvalue:.3f})" in repr(summed)


def test_a_deep_likelihood_ratio():
    table, against = [[3, 0, 0], [0, 150, 1], [1, 0, 10**5]], fw.ChangePoint([(1, 1), (2, 2)])
    summed, listed = (by(engine, table, against=against) for engine in (BlockSums, Enumeration))
    assert summed.log10_pvalue < -400
    assert summed.log10_pvalue == pytest.approx(listed.log10_pvalue, abs=1e-8)


def test_a_logarithm_out_of_reach_is_not_a_number(monkeypatch):
    monkeypatch.setattr(budgets, "DEEP_TAIL", 1e3)
    result = by(Enumeration, [[30_000, 20], [15, 25_000]])
    assert result.pvalue_bound == 1e-300
    assert np.isnan(result.log10_pvalue)
    assert result.to_dict()["log10_pvalue"] is None
    assert "p < 1e-300\n" in repr(result)


@pytest.mark.parametrize("name", ["pearson", "probability"])
@pytest.mark.parametrize("slope", [0, 0.1])
def test_long_lists_against_sorted_halves(name, slope):
    """Enough distinct values that lists are merged and joined in slices."""
    cols = np.array([17, 19, 22, 23, 26, 29, 31, 34, 37, 41])
    top = np.random.default_rng(1).binomial(cols, 0.08 + slope * np.arange(10) / 9 * 0.2)
    table = np.array([top, cols - top])
    expected = stats.contingency.expected_freq(table)

    def half(columns):
        sums, values, weights = np.zeros(1, dtype=int), np.zeros(1), np.ones(1)
        for j in columns:
            x = np.arange(cols[j] + 1)
            terms = oracle.statistic(name, np.column_stack([x, cols[j] - x]), expected[:, j])
            sums, values = np.add.outer(sums, x).ravel(), np.add.outer(values, terms).ravel()
            weights = np.outer(weights, stats.binom.pmf(x, cols[j], 0.1)).ravel()
            kept = (sums <= top.sum()) & (weights > 1e-22)
            sums, values, weights = sums[kept], values[kept], weights[kept]
        order = np.argsort(values)
        return sums[order], values[order], weights[order]

    (sums, values, weights), (others, their_values, their_weights) = (
        half([0, 2, 4, 6, 8]),
        half([1, 3, 5, 7, 9]),
    )
    observed, tail = oracle.statistic(name, table, expected), 0.0
    for total in range(top.sum() + 1):
        mine, theirs = sums == total, others == top.sum() - total
        onward = np.append(their_weights[theirs][::-1].cumsum()[::-1], 0)
        places = np.searchsorted(their_values[theirs], observed - 1e-11 - values[mine])
        tail += weights[mine] @ onward[places]
    tail /= stats.binom.pmf(top.sum(), cols.sum(), 0.1)
    result = fw.conditional_test(table, statistic=name, method="exact")
    assert result.pvalue == pytest.approx(tail, rel=1e-9)


def kernel_logs(table, name, *fit_and_members, memory=1e9):
    term, stop = CELL_STATISTICS[name].term, np.zeros(1, dtype=np.int64)
    network = Network(table.ravel(), len(table), term, 0, 1e10, memory, stop, *fit_and_members)
    while True:
        network.prepare(lambda: None)
        for part in range(network.parts):
            network.sum_part(part)
        if network.finish():
            assert network.status == "fine"
            return network.logs


@pytest.mark.parametrize("seed", quick_for(range(30), range(6)))
def test_independence_as_any_other_model(seed):
    """That route has no closed forms, no upper bounds, and no edges to follow."""
    rng = np.random.default_rng(seed)
    shape, total = [((3, 3), 150), ((4, 4), 45), ((3, 6), 40), ((2, 8), 90), ((5, 6), 22)][seed % 5]
    table = random_table(rng, shape, total, 2) + np.eye(*shape, dtype=int) * [0, 0, 6][seed % 3]
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)).ravel() / table.sum()
    for name in "probability", "pearson":
        tail, tied, dropped = kernel_logs(table, name)
        other = kernel_logs(table, name, expected, np.zeros(table.size, dtype=np.uint64))
        assert tail == pytest.approx(other[0], abs=5e-10)
        assert np.exp(tied - tail) == pytest.approx(np.exp(other[1] - tail), abs=5e-10)
        assert max(dropped, other[2]) < tail + log(2.1e-10)


def test_short_memory_only_moves_work_to_the_join():
    table = np.array(KNOWN["large_2x15"]["table"])
    roomy, tight = (kernel_logs(table, "probability", memory=m)[0] for m in (1e9, 3e6))
    assert tight == pytest.approx(roomy, abs=5e-10)


def papers_models(rows, cols):
    blocks = {3: "abc", 4: "aabc", 5: "aabbc"}
    return {
        "change point": fw.ChangePoint([(1, 2), (2, 3)]),
        "own": fw.BlockDiagonal(list(blocks[rows]), list(blocks[cols])),
        "common": fw.CommonBlockDiagonal(list(blocks[rows]), list(blocks[cols])),
        "general": fw.GeneralBlockDiagonal(
            list(blocks[rows]), list(blocks[cols]), groups={"a": 1, "b": 2, "c": 1}
        ),
    }


@pytest.mark.parametrize("model", quick_for(papers_models(4, 4), ["change point"]))
@pytest.mark.parametrize(("shape", "total"), [((4, 4), 130), ((3, 5), 150), ((4, 5), 70)])
def test_the_papers_models_against_direct_draws(shape, total, model):
    table = random_table(np.random.default_rng(total), shape, total, 30)
    model = papers_models(*shape)[model]
    summed = by(NetworkSum, table, model)
    drawn = fw.conditional_test(table, model, method="direct", n_samples=200_000, rng=1)
    assert abs(summed.pvalue - drawn.pvalue) < 4.5 * drawn.stderr


@pytest.mark.parametrize(
    "table", [KNOWN["large_2x15"]["table"], [[240, 208, 312], [284, 308, 208], [360, 192, 248]]]
)
def test_workers_change_nothing(table, capsys):
    one, three = (
        fw.conditional_test(table, method="exact", workers=workers, progress=workers > 1)
        for workers in (1, 3)
    )
    assert one.to_dict() == three.to_dict()
    assert "100%" in capsys.readouterr().err


def test_auto_sums_what_is_cheap_and_samples_the_rest():
    assert fw.conditional_test(KNOWN["close_5x5"]["table"], statistic="fisher").method == "exact"
    assert fw.conditional_test(KNOWN["royal_12x12"]["table"], statistic="fisher").method == "direct"


def test_the_null_distribution_waits_until_it_is_read():
    table = np.array(KNOWN["close_5x5"]["table"])
    result = fw.conditional_test(table)
    result.to_dict(), repr(result)
    copy = pickle.loads(pickle.dumps(result))
    assert all(callable(vars(each)["null_distribution"]) for each in (result, copy))
    values = result.null_distribution
    assert values is result.null_distribution
    assert len(values) == 10_000
    assert np.array_equal(values, copy.null_distribution)
    assert np.array_equal(values, replace(result, dof=3).null_distribution)
    assert values.mean() == pytest.approx(16 * table.sum() / (table.sum() - 1), abs=0.1)
    assert np.mean(values >= result.statistic) == pytest.approx(result.pvalue, abs=0.002)


def test_many_tests_do_not_pay_for_null_distributions():
    (result,) = fw.conditional_tests([KNOWN["job_4x4"]["table"]], statistic="fisher")
    assert callable(vars(result)["null_distribution"])
    assert len(result.null_distribution) == 1000
    share = np.mean(result.null_distribution >= result.statistic - 1e-9)
    assert share == pytest.approx(result.pvalue, abs=0.01)


@pytest.mark.parametrize("name", ["probability", "pearson"])
def test_the_cost_is_stated_before_the_sum_and_charged_after_it(name):
    rng, term, ratios = np.random.default_rng(0), CELL_STATISTICS[name].term, []

    def charged(table, budget):
        allowed, control = Budget(0), Control()
        network = Network(table.ravel(), len(table), term, 0, budget, 1e9, control.stop)
        with suppress(OutOfReachError):
            network_engine.run_network(network, Pool(1), control, allowed)
        return network.status, -allowed.left

    for shape, total in [((2, 6), 300), ((3, 4), 60), ((4, 4), 35), ((5, 6), 20)] * 5:
        table = random_table(rng, shape, total, 4)
        fiber = Fiber.of(table, laid_on(fw.Table(table), fw.Independence()))
        job = Job(fiber, CellStatistic(fiber, name), checked_options(), Control())
        ratios.append(NetworkSum().tail(job, Budget(3e10)).cost / charged(table, 1e10)[1])
    assert np.mean(np.array(ratios) > 3) <= 0.2
    assert 0.2 < np.median(ratios) < 2
    table = np.array(KNOWN["large_2x15"]["table"])
    whole = charged(table, 1e10)[1]
    status, spent = charged(table, 0.9 * whole / sums.NETWORK_STEP)
    assert status == "too slow"
    assert 0 < spent < whole


def test_an_error_in_a_report_stops_the_kernel():
    table, stop = np.array(KNOWN["royal_12x12"]["table"]), np.zeros(1, dtype=np.int64)
    network = Network(table.ravel(), 12, CELL_STATISTICS["probability"].term, 0, 1e10, 1e9, stop)

    def interrupt():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        network.prepare(interrupt)
    assert network.status == "stopped"
    assert network.steps < 1e7


TOO_LARGE = """
import json, resource, sys
import scipy.sparse, scipy.special  # Their libraries would not fit under the cap.
import fiberwalk as fw
fw.conditional_test([[1, 2, 3, 4], [4, 3, 2, 1]], statistic=lambda x: x[:, 0, 0], method="exact")
with open("/proc/self/statm") as file:
    cap = int(file.read().split()[0]) * resource.getpagesize() + 60 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for table in json.load(sys.stdin):
    try:
        fw.conditional_test(table, statistic="fisher", method="exact", workers=1)
    except ValueError as error:
        print(error)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
def test_what_is_too_large_is_refused_under_a_cap_on_memory():
    """The first two would fit without the cap, so there it is the allocator that says no."""
    names = "royal_12x12", "sparse_16x8", "hair_eye_4x4", "sparse_2x113"
    tables = [KNOWN[name]["table"] for name in names]
    tables += [(np.eye(size, dtype=int) * 7 + 10**6).tolist() for size in (4, 40, 150)]
    command = [sys.executable, "-W", "ignore", "-c", TOO_LARGE]
    run = subprocess.run(
        command, input=json.dumps(tables), capture_output=True, text=True, check=True
    )
    assert run.stdout.count("cannot serve this table") == len(tables)


def test_large_sums_take_turns_for_memory(monkeypatch):
    table = KNOWN["large_2x15"]["table"]
    alone = fw.conditional_test(table, method="exact").pvalue
    monkeypatch.setattr(budgets, "NETWORK_SMALL_BYTES", 0)
    results = fw.conditional_tests([table] * 3, method="exact", workers=3)
    assert [result.pvalue for result in results] == [alone] * 3
    assert not network_engine._large_sum.locked()
