"""No call keeps memory."""

import gc
import os
import sys
import tracemalloc
from pathlib import Path

import pytest
from safety_cases import (
    JOBS,
    QUICK_JOBS,
)

pytestmark = pytest.mark.filterwarnings("ignore::fiberwalk.MixingWarning")


def resident_bytes():
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


def growth(measure, jobs):
    gc.collect()
    before = measure()
    for job in jobs:
        job()
    gc.collect()
    return measure() - before


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_thousand_calls_leak_no_memory():
    growth(resident_bytes, [*JOBS.values()] * 2)
    jobs = ([*JOBS.values()] + [*QUICK_JOBS.values()] * 23) * 10
    assert len(jobs) >= 1000
    assert growth(resident_bytes, jobs) < 2_000_000


@pytest.mark.slow
def test_no_call_leaks_a_small_object():
    """Tracing is slow, but sees what the resident size is too coarse for."""

    def traced_bytes():
        # Python's cache of attributes keeps alive thousands of the names that NumPy looks up.
        (getattr(sys, "_clear_internal_caches", None) or sys._clear_type_cache)()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        # A leak shows in every batch, and a cache that is still filling does not.
        assert any(growth(traced_bytes, JOBS.values()) < 200 for _ in range(10))
    finally:
        tracemalloc.stop()
