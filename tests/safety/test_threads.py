"""No call disturbs another thread."""

import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from safety_cases import JOBS

pytestmark = pytest.mark.filterwarnings("ignore::fiberwalk.MixingWarning")


def test_threads_get_the_results_of_one_thread():
    alone = {name: job() for name, job in JOBS.items()}
    names = np.random.default_rng(1).permutation(list(JOBS) * 4)
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(8) as pool:
            together = list(pool.map(lambda name: JOBS[name](), names))
    finally:
        sys.setswitchinterval(interval)
    for name, result in zip(names, together, strict=True):
        assert np.array_equal(result, alone[name]), name
