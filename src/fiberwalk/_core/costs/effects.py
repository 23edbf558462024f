"""The costs and budgets of the law of one effect."""

from fiberwalk._core.costs import budgets

# One arc of the network, and one layer of it however small.
ARC = 150
LAYER = 1e5
# Multiplying and adding one entry of a list, and making room for one.
LIST_TERM = 0.6
LIST_ENTRY = 6
# Sorting one value of a law into place.
SORTED_VALUE = 120
# One value of a 2×2 table's law.
TWO_BY_TWO_VALUE = 30
# Rook numbers: finding the bound, for each item.
ROOK_ITEM = 3000

# Drawing one value from a law that is known.
DRAWN_VALUE = 40
# A step of the tilted chain, and one of the heat bath that warms it up, less drawing the move.
TILTED_STEP, TILTED_HEAT_BATH = 80, 300
# What it is worth spending on steps between two tables of a chain, however quickly it mixes.
REWEIGHTED_VALUE = 1.5e4
# What chains may spend on tilts that only lead from the observed value to the null hypothesis: at
# most, and where a proved bound is decisive.
LADDER, LADDER_BESIDE_BOUND = 1e10, 1e8
# What a second run may cost, if the first did not mix.
LONGER_RUN = 3e10
# By default, what a sampled effect spends, and the fewest tables that it draws at one tilt. Those
# are worth some 400 independent ones, twice the number that avoids a warning. At two tilts, they
# put the errors of the estimate and its interval near a twentieth of the standard error.
SAMPLING, TABLES_AT_TILT = 1.2e8, 600
# Asking the engines about one stratum.
STRATUM_OFFERS = 1.5e6


def default_tables(table_cost: float, tilts: int) -> int:
    return max(budgets.default_samples(table_cost, SAMPLING), TABLES_AT_TILT * tilts)


def one_tilt(table_cost: float) -> float:
    """The tables at one tilt, with a warm-up and pilot run that cost about as much again."""
    return 2 * TABLES_AT_TILT * table_cost


def rook_term(digits: int) -> float:
    """Multiplying or dividing two numbers of so many digits."""
    return 400 + 3 * digits + 0.012 * digits**2


def rook_step(digits: int) -> float:
    """Multiplying such a number by a small one, and adding another."""
    return 250 + 1.0 * digits


def rook_product(terms: float, digits: int) -> float:
    """Multiplying two polynomials that have so many such coefficients between them."""
    return terms * (1000 + 70 * digits)
