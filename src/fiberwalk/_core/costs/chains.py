"""The costs of chains."""

# Drawing one move of each kind.
BASIC_MOVE = 6
BLOCK_LOOP = 70
CYCLE = 120
SHORT_LOOP = 500
# Spreading a move of the core over the rows and columns of its classes.
LIFTING = 60

# What a chain costs for each table and each dimension of the core, beyond a direct draw.
BEYOND_DIRECT = 200
# The products that one call may update while it shortens moves.
MOST_SHORTENING = 40_000_000


def listed_move(entries: float, combined: bool) -> float:
    """Drawing a listed move with this many entries on average, and what they add to its step."""
    return 20 + (40 * entries + 2 * entries**2 if combined else 30 * max(entries - 4, 0))


def long_line(entries: float, full: float) -> float:
    """A heat bath's draw along a move with this many entries, where a share of cells are full."""
    return 60 * entries * full**2


def metropolis_step(move: float, basic: bool, cells: int) -> float:
    return (move + (6 if basic else 20)) * _cache_penalty(cells)


def heat_bath_step(move: float, cells: int) -> float:
    return move + 200 * _cache_penalty(cells) ** 0.5


def own_move_step(entries: float) -> float:
    """A step of `metropolis`, whose moves have this many non-zero entries on average."""
    return 20 + 5 * entries


def reading(cells: int, thin: int, pearson: bool) -> float:
    """Bringing a sum over cells up to date for one kept table."""
    return min(cells, 4 * thin) * (1 if pearson else 3)


def _cache_penalty(cells: int) -> float:
    return 1 if cells < 100_000 else 4
