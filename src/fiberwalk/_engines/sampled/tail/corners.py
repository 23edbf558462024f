"""The scan's tail, by importance sampling from one corner's tail at a time.

The scan is as extreme as the observed one if any corner's sum is far enough from its mean. Each
such event has a hypergeometric chance, and tables can be drawn given any of them. So draw an event
in proportion to its chance, and a table given the event, and divide the sum of the chances by the
number of events that hold for that table. The mean of that is the p-value, however small it is, and
no part of the tail can be lost.
"""

from math import inf, log, sqrt

import numpy as np

from fiberwalk._core.costs import tails as costs
from fiberwalk._core.job import Job
from fiberwalk._core.run.streams import TAIL, branch, stream
from fiberwalk._core.tally.tally import Tally
from fiberwalk._engines.sampled.direct import Refinement, vector_path
from fiberwalk._engines.sampled.tail.repeats import TailEstimate
from fiberwalk._limits import OutOfReachError
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._model.fit.windows import log_poisson
from fiberwalk._native.core.scorers import Keeper, LargestSplit
from fiberwalk._types import Floats, Ints, Words

# The tables of a round, which are enough for 5% on most tables, and the points of the curve.
ROUND_TABLES, _POINTS = 512, 7


class _Events:
    """An event is that a block above a corner, on its left or its right, has too large a sum.

    Its sums from `first` on are given geometric chances, which start as the true ones do. Those are
    log-concave, and so never fall much more slowly.
    """

    def __init__(self, fiber: Fiber, threshold: float) -> None:
        n = self.total = int(fiber.row_sums.sum())
        above, left = np.cumsum(fiber.row_sums[:-1]), np.cumsum(fiber.col_sums[:-1])
        rows, cols = np.broadcast_arrays(above[:, None, None], np.column_stack([left, n - left]))
        mean = rows * (cols / n)
        deviation = np.sqrt(mean * ((n - rows) / n) * ((n - cols) / n))
        # Rounding may let in a sum that falls short, which then gets a weight of 0.
        first = np.ceil((mean + sqrt(threshold) * deviation) * (1 - 1e-15)).astype(np.int64)
        possible = (deviation > 0) & (first <= np.minimum(rows, cols))
        # For each event: the last row and column before the corner, and whether it is on the right.
        self.places = np.argwhere(possible)
        self.rows, self.cols, self.first = rows[possible], cols[possible], first[possible]
        a, b, c, d = self.blocks(np.arange(len(self.first)), self.first).T.astype(float)
        self.ratio = np.minimum(b * c / ((a + 1) * (d + 1)), 1 - 1 / (1 + deviation[possible]))
        self.log_first = self.log_chances(np.arange(len(self.first)), self.first)
        self.log_masses = self.log_first - np.log1p(-self.ratio)
        self.log_mass = float(np.logaddexp.reduce(self.log_masses))

    def blocks(self, events: Ints, sums: Ints) -> Ints:
        """The four sums of each 2×2 table, with the event's block first."""
        rows, cols = self.rows[events], self.cols[events]
        return np.column_stack([sums, rows - sums, cols - sums, self.total - rows - cols + sums])

    def log_chances(self, events: Ints, sums: Ints) -> Floats:
        """The chance of four Poisson counts, over that of their margins."""
        n, rows, cols = self.total, self.rows[events], self.cols[events]
        margins = np.column_stack([rows, n - rows, cols, n - cols])
        means = margins[:, [0, 0, 1, 1]] * (margins[:, [2, 3, 2, 3]] / n)
        logs = log_poisson(self.blocks(events, sums), means) - log_poisson(margins, margins)
        return np.asarray(logs.sum(axis=1) + log_poisson([n], [n]))

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Ints, Ints, Floats]:
        """Events, their sums, and the logs of their weights. Impossible sums are left out."""
        events = rng.choice(len(self.first), count, p=np.exp(self.log_masses - self.log_mass))
        beyond = rng.geometric(1 - self.ratio[events]) - 1
        possible = beyond <= (np.minimum(self.rows, self.cols) - self.first)[events]
        events, beyond = events[possible], beyond[possible]
        sums = self.first[events] + beyond
        proposed = self.log_first[events] + np.log(self.ratio[events] ** beyond)
        return events, sums, self.log_mass + self.log_chances(events, sums) - proposed


def scan_tail(job: Job, aim: float, budget: float, most_to_start: float) -> TailEstimate:
    """The fiber must be that of independence, and the observed value clearly above 0. Rounds go on
    until the relative error is below `aim`, or they have cost `budget`."""
    fiber, threshold = job.fiber, float(np.subtract(*job.reader.ties())[0])
    round_cost = ROUND_TABLES * costs.table_given_corner(fiber.table.size)
    if round_cost > most_to_start:
        raise OutOfReachError("the table has too many cells")
    events, tally = _Events(fiber, threshold), Tally(*job.reader.ties())
    count, total, squares, error = 0, 0.0, 0.0, inf
    while not count or (error >= aim and round_cost * (count / ROUND_TABLES + 1) <= budget):
        state = stream(job.options.seeds, TAIL, count)
        values, log_weights = job.control.call(round_cost, _round, job, events, threshold, state)
        tally.add(values[:, None], log_weights)
        weights = np.exp(log_weights - events.log_mass)
        count += ROUND_TABLES
        total, squares = total + weights.sum(), squares + weights @ weights
        if total:  # The last term allows for a rare weight that has not been seen.
            error = sqrt(squares / total**2 - 1 / count + (2 / count) ** 2)
    # The sum of the events' chances is taken to be too large by the same factor at every value.
    curve = [
        (value, (_Events(fiber, value).log_mass + np.log(total / count)) / log(10))
        for value in np.linspace(0, threshold, _POINTS + 2)[1:-1]
    ]
    return TailEstimate(tally, count, error, count, np.array(curve))


def _round(job: Job, events: _Events, threshold: float, state: Words) -> tuple[Floats, Floats]:
    """The statistics of some tables of the tail, and the logs of their weights."""
    fiber, (height, width) = job.fiber, job.fiber.table.shape
    chosen, sums, log_weights = events.draw(ROUND_TABLES, np.random.default_rng(branch(state, 0)))
    table, splits = np.empty((1, height * width), np.int64), np.empty((height - 1, width - 1))
    scorer, keeper = LargestSplit(fiber.row_sums, fiber.col_sums), Keeper(table)
    values, last = np.empty(len(chosen)), None
    for k in np.lexsort([sums, chosen]):
        job.control.check()
        row, col, is_right = events.places[chosen[k]]
        if last != (chosen[k], sums[k]):
            last, core = (chosen[k], sums[k]), events.blocks(chosen[[k]], sums[[k]]).reshape(2, 2)
            starts = np.array([0, row + 1, height]), np.array([0, col + 1, width])
            refinement = Refinement((fiber.row_sums, fiber.col_sums, *starts), vector_path())
            drawer = refinement.drawer(core[:, ::-1].copy() if is_right else core, keeper)
            drawer.seed(branch(state, 1, k))
        drawer.run(np.empty(1), job.control.stop)
        scorer.every_split(table[0], splits.ravel())
        values[k] = splits.max()
        log_weights[k] -= log((splits >= threshold).sum()) if splits[row, col] >= threshold else inf
    return values, log_weights
