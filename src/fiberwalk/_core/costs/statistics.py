"""What a statistic costs for one table, beyond drawing the table."""

# Adding a value to the tally.
TALLY = 1
# A user's function, beyond handing it the table.
USER_FUNCTION = 200
# The observed table's refit starts from nothing, and takes this many times as long as the others.
FIRST_REFIT = 20


def refit(features: int, cells: int) -> float:
    """Fitting the larger model of a likelihood ratio to a core with this many cells."""
    return 1500 + 200 * cells + 8 * features**2 + 0.1 * features**3


def mirrored_refit(cells: int, occupied: float) -> float:
    """Fitting quasi-symmetry from the occupied cells."""
    return 1500 + cells + 200 * occupied


def scaling_round(sums: int, cells: int) -> float:
    """A round of proportional scaling, with this many cells outside the background."""
    return 5.0 * sums + 10.0 * cells


def scaling(round_cost: float, sums: int, background_share: float) -> float:
    """A refit by scaling. It takes the more rounds, the fewer items the background has."""
    return 30.0 * sums + round_cost * (5 + 30 * (1 / background_share - 1))


def level_sums(cells: int, items: int) -> float:
    """Finding a table's sum over each level, from its cells or from the items that have moved."""
    return min(cells, 20.0 * items)


def scan(cells: int) -> float:
    return 2.0 * cells


def handing_over(cells: int) -> float:
    """Giving a table to Python, in the caller's order of rows and columns."""
    return 10.0 * cells
