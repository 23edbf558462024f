"""What each method may spend."""

from math import inf, log

# When a method is asked for by name.
EXACT_BY_NAME = 3e10
DIRECT_BY_NAME = 1.2e9

# What "auto" spends on the sums of one call before it runs a chain: about what that would cost.
EXACT_BEFORE_CHAIN = 3e8
# The least that it spends up to 3×3, where users expect an exact test. A round figure.
EXACT_FOR_SMALL = 1.5e8
# A sum that costs less than this is run at once, as asking the other engines could cost as much.
QUICK = 1.5e7
# What "auto" spends on setting up independent draws before it runs a chain.
DIRECT_BEFORE_CHAIN = 2e8

# A proved bound below 1e-20 is as good as a number to any reader, so little more is spent on one.
DECISIVE = log(1e-20)
# Finding the logarithm of a p-value below 1e-300, by listing tables or block sums.
DEEP_TAIL = 3e8
# Listing the tables for a null distribution that a sample could stand in for.
LATE_NULL = 1e8

# The bytes of a network, and of it with the scratch space of its threads. Networks that need
# more than the small figure take turns, so that many tests at once do not multiply the others.
NETWORK_BYTES, NETWORK_BYTES_IN_ALL, NETWORK_SMALL_BYTES = 1.55e9, 1.8e9, 5e7

# Listing every core of a fiber.
CORE_LIST = 4e7
# The least for a search on a reduced basis. Chains seldom mix on the fibers that need one.
SEARCH = 4e9
# The last round of a pilot run.
PILOT_ROUND = 3e9
# The burn-in of all the chains, after a pilot run that did not settle.
FAILED_BURN_IN = 5e8

# The default number of tables is what this buys, within these bounds.
SAMPLING = 2e9
FEWEST_SAMPLES, USUAL_SAMPLES = 1000, 100_000


def exact_before_draws(cells: int, precision: float | None, total: float = inf) -> float:
    """What "auto" spends on sums before it draws independent tables: about what those cost."""
    # A p-value of 0.05 has a variance of about 0.05 for one table.
    tables = max(USUAL_SAMPLES, 0.05 / precision**2 if precision else 0)
    # A table is drawn cell by cell, or by shuffling its items.
    draws = min(tables * (200 + min(25 * cells, 12 * total, 3000)), EXACT_BY_NAME)
    return max(draws, EXACT_FOR_SMALL) if cells <= 9 else draws


def exact_before_tilts(cells: int, strata: int) -> float:
    """What "auto" spends on the law of an effect before it samples that at several tilts."""
    return min(1e9 + 2e5 * cells + 3e7 * strata, EXACT_BY_NAME)


def default_samples(table_cost: float, budget: float | None = None) -> int:
    """Rounded to one significant figure."""
    count = int(min(max((budget or SAMPLING) / table_cost, FEWEST_SAMPLES), USUAL_SAMPLES))
    return round(count, 1 - len(str(count)))
