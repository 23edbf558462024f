"""What a screen of small tables costs."""

# One step of the kernels for 2×2, 2×3 and 3×3 tables, which count their work in such steps.
STEP = 5.0

# Counts are converted this many at a time, which keeps them in the second-level cache.
BLOCK_CELLS = 1 << 16
# Tables in one call of the network. More would leave the progress bar still for long.
NETWORK_TABLES = 256

# A table that a compiled loop takes, by its number of cells, at totals of about 100.
_TABLES = {4: 100, 6: 500, 9: 10_000}
_OTHER_TABLE = 1e6


def table(shape: tuple[int, ...]) -> float:
    return _TABLES.get(shape[0] * shape[1], _OTHER_TABLE)
