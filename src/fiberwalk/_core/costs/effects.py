"""The costs and budgets of the law of one effect."""

# What "auto" spends on one window of the law, of which a test needs about three. Sampling an effect
# takes a chain at several tilts, and gives three figures that each have an error.
WINDOW = 4e9
WINDOW_BY_NAME = 2e10
# Diagonal blocks may spend this many times as much. Their cost is known before any is spent, and
# the sparse tables that need it are those on which chains are slowest.
MORE_FOR_BLOCKS = 2
# With up to so many blocks, the corner recursion is quicker than rook numbers at large counts. It
# has no proved bound, so it is only tried if they would cost more than this share of the budget.
FEW_BLOCKS = 5
ROOKS_BEFORE_RECURSION = 0.1
# What "auto" spends on the whole law, before it turns to windows.
WHOLE_LAW = 3e8
# Each of many strata may spend this much, so that their number does not decide the method. It is
# also the most to spend on a whole law if the corner recursion could give windows instead.
STRATUM = 3e7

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
# Multiplying and adding in a product of matrices, and preparing one entry for it.
MATRIX_TERM = 0.08
MATRIX_ENTRY = 2
# One call of NumPy from a loop, and a sum's variance for each cell of the core.
ARRAY_CALL = 1.5e4
VARIANCE_CELL = 15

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

# Tests of fit on strata: setting up the list of one stratum's tables, what "auto" spends on an
# exact answer, and the most that is spent on reaching a relative precision by plain sampling.
LISTED_STRATUM = 1.5e6
STRATA_BEFORE_SAMPLING = 3e8
RELATIVE_PRECISION = 1e11


def rook_term(digits: int) -> float:
    """Multiplying or dividing two numbers of so many digits."""
    return 400 + 3 * digits + 0.012 * digits**2


def rook_step(digits: int) -> float:
    """Multiplying such a number by a small one, and adding another."""
    return 250 + 1.0 * digits


def rook_product(terms: float, digits: int) -> float:
    """Multiplying two polynomials that have so many such coefficients between them."""
    return terms * (1000 + 70 * digits)
