"""The direct-sampling kernels, on every path and with every technique, against exact laws."""

import copy
import functools
import math
import pickle
import threading
from collections import Counter, defaultdict

import numpy as np
import pytest
from grids import quick_for
from scipy import stats

from fiberwalk._engines.exact.corner.graph import CornerGraph
from fiberwalk._native.core.scorers import CellSum, CellTerms, CoreSource, Keeper, Term
from fiberwalk._native.sampled.draw import Corners, Drawer, draw_cost, supported_paths

PATHS = supported_paths()
TECHNIQUES = ("auto", "shuffle", "hypergeometric", "urn", "binomial")
# A right kernel fails one of the several hundred tests below for about one seed in 2,000.
LEVEL = 1e-6

# "plain" is what a compiler without vectors makes of "scalar".
each_path = pytest.mark.parametrize("path", [*PATHS, pytest.param("plain", marks=pytest.mark.slow)])
each_technique = pytest.mark.parametrize("technique", TECHNIQUES)


def ints(values):
    array = np.array(values, dtype=np.int64)
    array.flags.writeable = False
    return array


def collapse(tables, row_start, col_start):
    by_rows = np.add.reduceat(tables, row_start[:-1], axis=-2)
    return np.add.reduceat(by_rows, col_start[:-1], axis=-1)


class Case:
    """The margins and the core of a table."""

    def __init__(self, table, row_start=None, col_start=None):
        self.table = table = ints(table)
        self.rows, self.cols = ints(table.sum(axis=1)), ints(table.sum(axis=0))
        self.starts = ints(row_start or [0, len(table)]), ints(col_start or [0, table.shape[1]])
        self.core = self.cores = collapse(table, *self.starts)

    def drawer(self, scorer, path=PATHS[-1], technique="auto", seed=0):
        drawer = Drawer(self.rows, self.cols, *self.starts, self.cores, scorer, path, technique)
        drawer.seed(state(seed))
        return drawer

    def tables(self, count, *how, **seed):
        kept = np.full((count, self.table.size), -1)
        run(self.drawer(Keeper(kept), *how, **seed), count)
        kept = kept.reshape(count, *self.table.shape)
        assert kept.min() >= 0
        assert (kept.sum(axis=2) == self.rows).all()
        assert (kept.sum(axis=1) == self.cols).all()
        return kept

    def expected(self):
        """The mean table, given the core."""
        k, m = (np.repeat(np.arange(len(s) - 1), np.diff(s)) for s in self.starts)
        rows = self.rows / np.maximum(self.core.sum(axis=1), 1)[k]
        cols = self.cols / np.maximum(self.core.sum(axis=0), 1)[m]
        return np.outer(rows, cols) * self.core[np.ix_(k, m)]


def state(seed):
    return np.random.SFC64(seed).state["state"]["state"]


def run(drawer, count):
    out = np.full(count, np.nan)
    drawer.run(out, ints([0]))
    return out


def lines(total, limits):
    """Every row with this total and no count above its limit."""
    if not limits:
        return [] if total else [()]
    return [
        (x, *rest)
        for x in range(min(total, limits[0]) + 1)
        for rest in lines(total - x, limits[1:])
    ]


@functools.cache
def fiber(rows, cols):
    """Every table with these margins, flat."""
    if len(rows) == 1:
        return [tuple(cols)]
    return [
        first + rest
        for first in lines(rows[0], cols)
        for rest in fiber(rows[1:], tuple(c - x for c, x in zip(cols, first, strict=True)))
    ]


def weights(tables):
    return np.array([1 / math.prod(map(math.factorial, table)) for table in tables])


def fit(counts, weights, bins=400):
    """The p-value of counts against a law, whose neighbouring outcomes are pooled."""
    law = weights / weights.sum()
    groups = np.minimum((np.cumsum(law) - law / 2) * bins, bins - 1).astype(int)
    # Half a bin at least, so that no expected count is small.
    mass = np.bincount(groups, law)
    groups = np.where(mass[groups] < 0.5 / bins, mass.argmax(), groups)
    used = np.unique(groups)
    expected = np.bincount(groups, law)[used] * counts.sum()
    return stats.chisquare(np.bincount(groups, counts)[used], expected).pvalue


def fit_tables(drawn, tables, weights):
    flat = drawn.reshape(len(drawn), -1).astype(np.uint8)
    seen = Counter(flat.view(f"V{flat.shape[1]}").ravel().tolist())
    counts = np.array([seen[bytes(table)] for table in tables])
    assert counts.sum() == len(drawn), "a table is outside the fiber"
    return fit(counts, weights)


@functools.lru_cache(1)
def hypergeometric(marked, total, draws):
    """The likely values and their weights, from quotients that stay accurate at any count."""
    mode = (marked + 1) * (draws + 1) // (total + 2)
    reach = int(7 * math.sqrt(min(mode, marked - mode, draws - mode)) + 30)
    low = max(0, marked + draws - total, mode - reach)
    values = np.arange(low, min(marked, draws, mode + reach) + 1)
    k = values[:-1].astype(float)
    steps = np.log((marked - k) * (draws - k) / ((k + 1) * (total - marked - draws + k + 1)))
    logs = np.concatenate([[0], np.cumsum(steps)])
    return values, np.exp(logs - logs.max())


def fit_variates(drawn, *parameters):
    values, law = hypergeometric(*map(int, parameters))
    return fit(np.bincount(drawn - values[0], minlength=len(values)), law, bins=100)


def least_tail(counts, means):
    """The least likely of some counts, if each were a Poisson variate."""
    return np.minimum(stats.poisson.cdf(counts, means), stats.poisson.sf(counts - 1, means)).min()


def two_by_two(marked, total, draws):
    corner = min(marked, draws)
    return Case([[corner, draws - corner], [marked - corner, total - marked - draws + corner]])


def test_the_oracle_agrees_with_scipy_and_can_fail():
    values, law = hypergeometric(300, 1725, 500)
    assert law / law.sum() == pytest.approx(stats.hypergeom.pmf(values, 1725, 300, 500), rel=1e-9)
    drawn = two_by_two(300, 1725, 500).tables(50_000)[:, 0, 0]
    assert fit_variates(drawn, 302, 1725, 500) < LEVEL


@each_path
@pytest.mark.parametrize(
    "parameters",
    [
        (1, 2, 1),
        (3, 1000, 30),
        (5, 20, 9),
        (18, 36, 18),
        (24, 48, 24),
        (900, 1000, 980),
        (120, 1000, 100),
        (300, 1725, 1500),
        (10**4, 2 * 10**5, 10**4),
        (10**7, 2 * 10**8, 10**7),
        (20, 10**11, 5 * 10**10),
        (10**6, 10**11, 10**6),
        (10**6, 10**11, 2 * 10**6),
        (10**11 - 50, 10**11, 7 * 10**10),
        pytest.param((5 * 10**10, 10**11, 6 * 10**10), marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_variates(path, parameters):
    drawn = two_by_two(*parameters).tables(100_000, path, "hypergeometric")[:, 0, 0]
    assert fit_variates(drawn, *parameters) > LEVEL
    # Neighbouring lanes and batches are independent.
    for lag in (1, 4, 8, 128):
        assert abs(np.corrcoef(drawn[lag:], drawn[:-lag])[0, 1]) < 5.5 / math.sqrt(len(drawn))


@pytest.mark.parametrize(
    ("path", "technique"), [("scalar", "shuffle"), *((path, "urn") for path in PATHS)]
)
@pytest.mark.parametrize("parameters", [(9, 32767, 200), (16000, 32767, 150), (70, 300, 280)])
def test_long_draws_from_large_urns(path, technique, parameters):
    drawn = two_by_two(*parameters).tables(3000, path, technique)[:, 0, 0]
    assert fit_variates(drawn, *parameters) > LEVEL


@pytest.mark.parametrize(
    "parameters", [(2, 9, 4), (40, 30_000, 900), (700, 1725, 500), (2400, 5000, 2500)], ids=str
)
def test_binomial_tables_lose_no_tail(parameters):
    """Values beyond a table, and what its 16 bits leave over, come from the law itself."""
    scorer = CellSum(CellTerms(Term.PEARSON, np.array([0.25, 0, 0, 0])))
    terms = run(two_by_two(*parameters).drawer(scorer, PATHS[-1], "binomial"), 2_000_000)
    drawn = np.rint(np.sqrt(terms) / 2 + 0.2).astype(int)
    assert fit_variates(drawn, *parameters) > LEVEL
    values, law = hypergeometric(*parameters)
    counts, means = (
        np.bincount(drawn - values[0], minlength=len(values)),
        law / law.sum() * len(drawn),
    )
    for order in slice(None), slice(None, None, -1):
        assert least_tail(counts[order].cumsum(), means[order].cumsum()) > LEVEL / len(values)


def test_binomial_draws_do_not_depend_on_the_cache():
    """This table has more laws than the cache holds, so each run finds it in another state."""
    case = Case(np.full((16, 16), 125))
    drawer = case.drawer(
        CellSum(CellTerms(Term.PEARSON, case.expected().ravel())), PATHS[-1], "binomial"
    )
    first = run(drawer, 1000)
    drawer.seed(state(0))
    assert (run(drawer, 1000) == first).all()
    assert first.mean() == pytest.approx(225, abs=5 * math.sqrt(450 / 1000))


@functools.cache
def refinements(case):
    tables = np.array(fiber(tuple(case.rows.tolist()), tuple(case.cols.tolist())))
    cores = collapse(tables.reshape(-1, *case.table.shape), *case.starts)
    tables = tables[(cores == case.core).all(axis=(1, 2))].tolist()
    return tables, weights(tables)


SMALL = {
    "independence": Case([[2, 0, 1], [1, 2, 0], [0, 1, 3]]),
    "wide": Case([[1, 0, 1, 0, 2, 1, 0], [0, 1, 1, 1, 0, 0, 2]]),
    "empty lines": Case([[0, 0, 0, 0], [3, 0, 1, 2], [1, 0, 4, 1], [0, 0, 0, 0]]),
    "two groups": Case([[1, 1, 1] + [0] * 15, [0, 0, 1] + [1] * 15]),
    "dense": Case([[30, 20, 25], [20, 30, 28]]),
    "row classes": Case([[2, 0, 1], [1, 1, 0], [0, 1, 1], [1, 0, 2]], [0, 2, 4]),
    "classes": Case([[1, 1, 0, 1], [0, 1, 2, 0], [1, 0, 1, 1], [1, 1, 0, 1]], [0, 2, 4], [0, 2, 4]),
    "uneven classes": Case(
        [[1, 0, 2, 0, 1], [2, 1, 0, 1, 0], [0, 1, 1, 0, 1]], [0, 1, 3], [0, 1, 3, 5]
    ),
}


@each_path
@each_technique
@pytest.mark.parametrize("name", quick_for(SMALL, list(SMALL)[::2]))
def test_refinement_against_enumeration(path, technique, name):
    case = SMALL[name]
    assert fit_tables(case.tables(20_000, path, technique), *refinements(case)) > LEVEL


def corner_graph(cores, law, steps, joint):
    """A graph that gives these cores with these weights, from their sums alone."""
    paths, rows, cols = [], 0, 0
    for row, col in steps:
        none = np.zeros(len(cores), int)
        alpha = cores[:, :rows, col].sum(axis=1) if col >= 0 else none
        delta = cores[:, row, col] if row >= 0 and col >= 0 and not joint else none
        rows, cols = rows + (row >= 0), cols + (col >= 0)
        beta = cores[:, row, :cols].sum(axis=1) - delta if row >= 0 else none
        paths.append(np.stack([alpha + beta, delta, alpha], axis=1))
    # A node is the moved counts and deltas so far.
    graph = defaultdict(lambda: defaultdict(Counter))
    for path, weight in zip(np.stack(paths, axis=1).tolist(), law, strict=True):
        node = ()
        for moved, delta, alpha in path:
            graph[node][moved, delta][alpha] += weight
            node += ((moved, delta),)
    number = {node: k for k, node in enumerate(graph)}
    edges = [(node, edge, alphas) for node in graph for edge, alphas in graph[node].items()]
    laws = [[alphas[a] for a in range(min(alphas), max(alphas) + 1)] for *_, alphas in edges]
    choices = [[alphas.total() for alphas in graph[node].values()] for node in graph]

    def joined(parts):
        sums = [np.cumsum(part) for part in parts]
        return ints(np.cumsum([0, *map(len, parts)])), np.concatenate([s / s[-1] for s in sums])

    (edge_start, edge_cdf), (law_start, law_cdf) = joined(choices), joined(laws)
    return {
        "step_row": ints([row for row, _ in steps]),
        "step_col": ints([col for _, col in steps]),
        "joint": joint,
        "edge_start": edge_start,
        "edge_cdf": edge_cdf,
        "edge_next": ints([number.get((*node, edge), -1) for node, edge, _ in edges]),
        "edge_delta": ints([edge[1] for _, edge, _ in edges]),
        "edge_moved": ints([edge[0] for _, edge, _ in edges]),
        "edge_law": ints(range(len(edges))),
        "law_start": law_start,
        "law_first": ints([min(alphas) for *_, alphas in edges]),
        "law_cdf": law_cdf,
    }


DIAGONAL = [(0, 0), (1, 1), (2, 2)]
# The steps, whether they are joint, and the sums of the core that the model fixes.
MODELS = {
    "common diagonal": (DIAGONAL, False, np.trace),
    "block diagonal": (DIAGONAL, False, lambda y: tuple(np.diag(y))),
    "change point": (DIAGONAL, True, lambda y: (y[0, 0], y[:2, :2].sum())),
    "lone classes": ([(0, -1), (1, 0), (-1, 1), (2, 2)], False, lambda y: y[1, 0] + y[2, 2]),
    "lone joint": ([(-1, 0), (0, 1), (1, -1), (2, 2)], True, lambda y: y[:2, :2].sum()),
}


@functools.cache
def corner_case(name):
    steps, joint, sums = MODELS[name]
    table = [[1, 1, 0, 1], [0, 1, 1, 0], [1, 0, 1, 1], [1, 1, 0, 1]]
    case = Case(table, [0, 1, 3, 4], [0, 2, 3, 4])
    tables = np.array(fiber(tuple(case.rows.tolist()), tuple(case.cols.tolist())))
    cores = collapse(tables.reshape(-1, 4, 4), *case.starts)
    inside = np.array([sums(core) == sums(case.core) for core in cores])
    tables = tables[inside].tolist()
    graph = corner_graph(cores[inside], weights(tables), steps, joint)
    case.cores = pickle.loads(pickle.dumps(Corners(CornerGraph(**graph))))
    return case, tables, graph


@each_path
@each_technique
@pytest.mark.parametrize("name", quick_for(MODELS, list(MODELS)[::2]))
def test_corners_against_enumeration(path, technique, name):
    case, tables, _ = corner_case(name)
    assert fit_tables(case.tables(20_000, path, technique), tables, weights(tables)) > LEVEL


@each_path
def test_long_law_with_gaps(path):
    """Any law can be given for alpha, and what it excludes never appears."""
    law = np.random.default_rng(2).exponential(size=3001) ** 3
    law[[0, 1, 700, 3000]] = law[1000:1500] = 0
    # Row 0 opens alone. Column 0 takes alpha of its items, and fills up from row 1.
    case = Case([[1500, 1500], [1500, 1500]], [0, 1, 2], [0, 1, 2])
    graph = corner_graph(
        np.array([[[k, 3000 - k], [3000 - k, k]] for k in range(3001)]),
        law,
        [(0, -1), (1, 0), (-1, 1)],
        True,
    )
    case.cores = Corners(CornerGraph(**graph))
    counts = np.bincount(case.tables(100_000, path)[:, 0, 0], minlength=3001)
    assert not counts[law == 0].any()
    assert fit(counts, law) > LEVEL


def uneven(shape, scale, seed=5):
    """A table whose cell means span several orders of magnitude."""
    rng = np.random.default_rng(seed)
    return rng.poisson(scale * np.outer(*(rng.lognormal(0, 1.5, size) for size in shape)))


LARGE = {
    "sparse": Case(uneven((30, 150), 0.02)),
    "uneven": Case(uneven((14, 40), 3), [0, 5, 6, 14], [0, 1, 25, 40]),
    "transposed": Case(uneven((5, 300), 0.3), [0, 3, 5], [0, 100, 101, 300]),
    "one row": Case(uneven((1, 9), 5), None, [0, 4, 9]),
    "one column": Case(uneven((9, 1), 5)),
    "all classes": Case(uneven((3, 4), 5), [0, 1, 2, 3], [0, 1, 2, 3, 4]),
    "empty": Case(np.zeros((2, 3))),
}


@each_path
@each_technique
@pytest.mark.parametrize("name", LARGE)
def test_cores_and_means_of_larger_tables(path, technique, name):
    case, count = LARGE[name], 333
    tables = case.tables(count, path, technique)
    assert (collapse(tables, *case.starts) == case.core).all()
    # A cell's count is less spread than a Poisson variate with its mean.
    assert least_tail(tables.sum(axis=0), count * case.expected()) > LEVEL / case.table.size


@each_path
@pytest.mark.parametrize("technique", ["hypergeometric", "binomial"])
def test_lanes_with_unlike_parameters(path, technique):
    """Later cells have different laws in each lane, but each cell alone is hypergeometric."""
    case = Case([[3, 9, 40, 700], [10, 20, 90, 3000], [1, 2, 3, 50], [8, 12, 60, 900]])
    tables = case.tables(50_000, path, technique)
    for i, j in np.ndindex(case.table.shape):
        assert fit_variates(tables[:, i, j], case.rows[i], case.rows.sum(), case.cols[j]) > LEVEL


@each_path
@pytest.mark.parametrize("technique", TECHNIQUES[1:])
@pytest.mark.parametrize("term", quick_for(Term, list(Term)[::2]))
def test_statistic_is_that_of_the_table(path, technique, term):
    cases = list(LARGE.values())
    if technique != "shuffle":
        cases.append(Case(uneven((4, 5), 10**8)))
    for case in cases:
        expected = case.expected().ravel()
        scorer = CellSum(CellTerms(term, expected))
        values = run(case.drawer(scorer, path, technique), 37)
        tables = case.tables(37, path, technique).reshape(37, -1)
        scale = values + abs(tables - expected).sum(axis=1) + np.sqrt(expected).sum()
        assert (abs(values - [scorer(t) for t in tables]) <= 32 * 2**-52 * scale).all()


@each_path
@each_technique
def test_seed_alone_decides_the_output(path, technique):
    case = corner_case("common diagonal")[0]
    drawer = case.drawer(CellSum(CellTerms(Term.PEARSON, np.linspace(1, 2, 16))), path, technique)
    first = [run(drawer, count) for count in (5, 0, 300)]
    drawer.run(np.empty(50), ints([1]))
    drawer.seed(state(0))
    for values in first:
        assert (run(drawer, len(values)) == values).all()
    assert (run(drawer, 300) != first[-1]).any()


@each_path
@each_technique
def test_scorer_sees_each_table_once(path, technique):
    keeper = Keeper(np.zeros((500, 9), np.int64))
    drawer = SMALL["independence"].drawer(keeper, path, technique)
    for count in (1, 130, 33):
        run(drawer, count)
    assert keeper.position == 164


@pytest.mark.slow
@each_path
@pytest.mark.parametrize("side", [600, 1250])
def test_tables_too_large_for_many_lanes(path, side):
    case = Case(np.eye(side)[::-1] * 40)
    tables = case.tables(2, path, "hypergeometric")
    assert (tables[0] != tables[1]).any()


@pytest.mark.parametrize("technique", ["shuffle", "hypergeometric"])
def test_another_thread_can_stop_a_run(technique):
    case = Case(np.full((300, 300), 10))
    scorer = CellSum(CellTerms(Term.PEARSON, case.expected().ravel()))
    out, stop = np.full(100_000, np.nan), np.zeros(1, np.int64)
    timer = threading.Timer(0.02, stop.fill, [1])
    timer.start()
    case.drawer(scorer, PATHS[-1], technique).run(out, stop)
    timer.join()
    assert np.isnan(out[-1])


def test_cost_grows_with_cells_but_not_with_large_counts():
    def cost(side, count, term=Term.PEARSON):
        sums, start = ints([side * count] * side), ints([0, side])
        return draw_cost(sums, sums, start, start, term)

    assert 0 < cost(20, 1) < cost(20, 500) == pytest.approx(cost(20, 500_000))
    assert cost(20, 500) < cost(20, 500, None) < cost(60, 500)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"path": "neon"}, "`path`"),
        ({"technique": "guess"}, "`technique`"),
        ({"row_sums": ints([4, -1])}, "`row_sums`"),
        ({"col_sums": ints([10**12, 1])}, "`col_sums`"),
        ({"row_start": ints([0, 3])}, "`row_start`"),
        ({"col_start": ints([0, 5, 2])}, "`col_start`"),
        ({"cores": ints([[4]])}, "`cores`"),
        ({"cores": CoreSource(), "col_sums": ints([1, 1])}, "same total"),
        ({"scorer": Keeper(np.zeros((1, 5), np.int64))}, "`scorer`"),
    ],
)
def test_bad_drawers_are_refused(change, message):
    arguments = dict.fromkeys(["row_sums", "col_sums"], ints([2, 1]))
    arguments |= dict.fromkeys(["row_start", "col_start"], ints([0, 2]))
    arguments |= {"cores": ints([[3]]), "scorer": Keeper(np.zeros((1, 4), np.int64))}
    with pytest.raises(ValueError, match=message):
        Drawer(**arguments | {"path": "scalar"} | change)


@each_path
@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("step_row", lambda a: a[::-1].copy()),
        ("edge_cdf", lambda a: a * 0.9),
        ("law_cdf", lambda a: a * np.nan),
        ("law_start", lambda a: a[:-1]),
        ("edge_law", lambda a: a + 1),
        ("edge_next", lambda a: a + 1000),
        ("edge_moved", lambda a: a + 1),
        ("edge_delta", lambda a: a * 0),
        ("law_first", lambda a: a - 1),
    ],
)
def test_bad_graphs_are_refused(path, name, change):
    case, _, graph = corner_case("common diagonal")
    broken = copy.copy(case)

    def draw():
        broken.cores = Corners(CornerGraph(**graph | {name: change(graph[name])}))
        broken.tables(100, path)

    with pytest.raises(ValueError, match=r"must|does not|differ"):
        draw()
