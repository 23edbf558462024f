"""The costs and budgets of the law of one effect."""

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
# What it is worth spending on steps between two tables of a chain, however quickly it mixes.
REWEIGHTED_VALUE = 1.5e4
# What chains may spend on tilts that only lead from the observed value to the null hypothesis.
LADDER = 1e10
# What a second run may cost, if the first did not mix.
LONGER_RUN = 3e10
# The fewest tables to draw at one tilt, by default.
TABLES_AT_TILT = 1000

# Asking the engines about one stratum.
STRATUM_OFFERS = 1.5e6


def rook_term(digits: int) -> float:
    """Multiplying or dividing two numbers of so many digits."""
    return 400 + 3 * digits + 0.012 * digits**2


def rook_step(digits: int) -> float:
    """Multiplying such a number by a small one, and adding another."""
    return 250 + 1.0 * digits


def rook_product(terms: float, digits: int) -> float:
    """Multiplying two polynomials that have so many such coefficients between them."""
    return terms * (1000 + 70 * digits)
