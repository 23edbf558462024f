"""Independent random streams, all derived from one call's seed."""

import numpy as np

from fiberwalk._types import Words

# The first key of a stream says what it is for, so that no two uses share one.
DRAWS, CHAINS, REFINEMENT, PILOT, TAIL = range(5)


def stream(seeds: "np.random.SeedSequence", *key: int) -> Words:
    """The SFC64 state of the independent stream with this key."""
    child = np.random.SeedSequence(seeds.entropy, spawn_key=key)
    return np.random.SFC64(child).state["state"]["state"]


def child_seeds(seeds: "np.random.SeedSequence", index: int) -> "np.random.SeedSequence":
    """The seed of one of many tests in a call, from which that test derives its own streams."""
    words = np.random.SeedSequence(seeds.entropy, spawn_key=(index,)).generate_state(8)
    return np.random.SeedSequence(words.tolist())


def branch(state: Words, *key: int) -> Words:
    """A further stream, which depends only on the state of another."""
    return stream(np.random.SeedSequence(state.tolist()), *key)


def fixed_stream() -> Words:
    """For choices that must not depend on the seed, such as estimating the size of a fiber."""
    return stream(np.random.SeedSequence(0))
