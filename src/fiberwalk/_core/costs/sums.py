"""The costs of exact sums."""

# A node of the enumeration's tree, and one whose children's range must be worked out.
NODE = 30
INNER_NODE = 4 * NODE
# Storing one cell of a listed core.
LISTED_CELL = 20.0

# One step of the network, whose kernel counts all its work in such steps.
NETWORK_STEP = 4.0

# One weight of the corner recursion, and one entry of a vector of sums that it carries.
CORNER_WEIGHT = 40
CORNER_SUM = 100


def leaf(largest_fit: float) -> float:
    """One listed table. Large counts are beyond the lookup tables, and each takes a logarithm."""
    return NODE * (2 if largest_fit < 10_000 else 8)


def searched_node(cells: int) -> float:
    """Trying one slice in the search on a reduced basis."""
    return 200 * cells
