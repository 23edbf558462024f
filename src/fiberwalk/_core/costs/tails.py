"""The costs of the tail estimator, and what it may spend."""

# With default options. Where the walks move items, the plain sample alone takes a second or more.
BY_DEFAULT = 2e9
BY_DEFAULT_ON_ITEMS = 5e9
# Where a proved bound is decisive: a wait that goes unnoticed, and a sample that suits a plot.
BESIDE_BOUND, TABLES_BESIDE_BOUND = 2e8, 10_000
# When it is asked for: what it spends on repeats that disagree, and the most for its first round.
BY_NAME = 3e10
FIRST_ROUND_BY_NAME = 6e11

# A user's function may be far slower than any formula says, so each table is counted dearly.
USER_FUNCTION = 1000
# Copying or scoring a whole table, for each cell. A walk does so a few times.
WALKED_CELL = 10
# Only about this share of steps stay in the fiber, and so need the statistic.
SCORED_STEPS = 0.6
# What a step spends on a sum over cells, if it moves cells and if it moves items.
CELL_SUM = 25
ITEM_READING = 5
# The least that any schedule costs, in steps for each degree of freedom.
SHORTEST_SCHEDULE = 60
# Steps for each degree of freedom that buy a relative variance of 1, on a usual table.
USUAL_EFFORT = 2000


def step(move: float, beyond_lookup: bool) -> float:
    """One table's step, without reading the statistic. Large counts take logarithms."""
    return (150 if beyond_lookup else 18) + move / 8


def table_given_corner(cells: int) -> float:
    """Setting up a sampler for one table of the scan's tail, and drawing it."""
    return 5e4 + 300 * cells
