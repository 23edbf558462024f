"""The costs of the chain that moves items."""

from fiberwalk._core.costs import chains

# One step of each kind, while the table is in the cache.
SWAP = 5
LOOP = 60
TRADE = 35
REGROUP = 130
# What a step costs beyond that under a tilt, and in the tail estimator.
TILT = 25
TEMPERED = 20
# Putting one item into the table, and adding its term to a sum over cells.
READING = 4

# The hops of relays that about renew a table.
HOPS_FOR_AN_ITEM = 4

# Independent draws need no pilot run and leave no doubt, so items must be this much cheaper.
GAIN_OVER_DIRECT = 3
# Where relays are needed, the heat bath has only general moves, and is this much slower.
GENERAL_MOVES = 4
# A smaller core is cheap to walk cell by cell, and is where the rarer kinds of move matter most.
FEWEST_CELLS = 150
# Tilted and tempered chains on cells have moves that are made for their laws. They give way to
# items only on tables with this many cells, and with fewer listed items for each than this.
FEWEST_WEIGHTED_CELLS, MOST_WEIGHTED_DENSITY = 900, 1.0


def cache_penalty(cells: int) -> float:
    return 1 if cells < 100_000 else 2


def cycle_length(categories: int) -> float:
    """Of the cycle that a random walk closes first. The way there is about as long."""
    return 1 + 0.6 * float(categories**0.5)


def reversal(categories: int) -> float:
    return 30 * cycle_length(categories)


def regroup(owners: float) -> float:
    """Where a level lies in so many subtables, on average."""
    return REGROUP + 50 * max(owners - 1, 0)


def relay(hops: float) -> float:
    return 60 + 25 * hops


def renewal_by_cells(dof: int, cells: int, items: int) -> float:
    """An effective sample from the heat bath, most of whose moves find empty cells if many are."""
    return chains.heat_bath_step(chains.CYCLE, cells) * dof * max(1, cells / items)
