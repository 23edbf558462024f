"""How work is cut up among kernel calls, threads and processes."""

# A kernel call shorter than this may keep the main thread from Ctrl-C.
BRIEF_CALL = 5e7
# A sampler returns to Python after about this long. At 5 ms, waking from waits for the GIL cost
# two threads a tenth to a third of their speed on a virtual machine.
KERNEL_RUN = 2.5e7
# Below this much work, threads cost more than they save.
WORTH_THREADS = 1e7
# An executor's task repeats the kernel's set-up and crosses a network, so it should take this long.
REMOTE_TASK = 3e8
# One of the tests of `conditional_tests`.
ONE_TEST = 2e7


def tables_in_run(table_cost: float) -> int:
    """Tables for one call of a sampler: a whole number of vectors, and fewer if they are costly."""
    lanes = 256 if table_cost < 4e5 else 64 if table_cost < 4e6 else 32
    return max(int(KERNEL_RUN / table_cost) // lanes, 1) * lanes
