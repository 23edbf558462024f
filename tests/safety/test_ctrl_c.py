"""Ctrl-C ends every call, and leaves no thread at work."""

import signal
import subprocess
import sys
import time

import pytest

ENDLESS = '''
import contextlib, itertools, signal, sys, threading
import numpy as np
import fiberwalk as fw

signal.signal(signal.SIGINT, signal.default_int_handler)
table, model = np.arange(25).reshape(5, 5) % 7 + 3, fw.CommonDiagonal()
moves = fw.markov_basis(model, (5, 5))

def test(**options):
    return lambda workers: fw.conditional_test(table, model, workers=workers, **options)

def ever_harder(**options):
    """Exact tests without end, so that however fast they are, Ctrl-C finds one at work."""
    def call(workers):
        for count in itertools.cycle(np.geomspace(2, 2000, 40).round()):
            with contextlib.suppress(ValueError):  # Too many tables.
                uneven = count + np.arange(9).reshape(3, 3) ** 2 % 7 * np.sqrt(count).round()
                fw.conditional_test(uneven, method="exact", workers=workers, **options)
    return call

def endless_trends(workers):
    while True:
        fw.trend_test(np.arange(49).reshape(7, 7) % 5 + 60, method="exact", workers=workers)

def endless_screen(shape):
    uneven = 9 + np.arange(shape[0] * shape[1]).reshape(shape) ** 2 % 7
    return lambda workers: fw.screen(np.broadcast_to(uneven, (10**7, *shape)), workers=workers)

calls = {
    "exact": ever_harder(statistic="deviance"),
    "exact, with a function": ever_harder(statistic=lambda tables: tables[:, 0, 1]),
    "exact, one long 2 x 3": lambda workers: fw.conditional_test(
        np.array([[9, 1, 1], [1, 7, 1]]) * 5 * 10**7, method="exact", workers=workers
    ),
    "inversion": endless_trends,
    "direct": test(method="direct", n_samples=1e12),
    "collapsed": test(method="collapsed", n_samples=1e12),
    "metropolis": test(method="metropolis", n_samples=100, burn_in=0, thin=1e12),
    "ratio": test(against=fw.QuasiIndependence(), n_samples=1e12),
    "function": test(statistic=lambda tables: tables[:, 0, 1], n_samples=1e12),
    "sample": lambda workers: fw.sample(
        table, model, 8, method="collapsed", burn_in=1e12, thin=1, workers=workers
    ),
    "own moves": lambda workers: fw.metropolis(table, moves, 10, thin=1e12),
    "screen": endless_screen((3, 3)),
    "screen, by the network": endless_screen((4, 4)),
}
# Ctrl-C in the middle of an import is Python's affair.
fw.conditional_test(table, model, method="metropolis", n_samples=100, workers=2)
fw.conditional_test([[1, 2, 3], [3, 1, 2], [2, 2, 1]], method="exact")
fw.screen([[[1, 2], [3, 1]]])
fw.trend_test(100 * table[:3], workers=2)
for name in sys.argv[1:] or calls:
    for workers in (1, 2):
        try:
            print("started", name, workers, flush=True)
            calls[name](workers)
            print("finished", flush=True)
        except KeyboardInterrupt:
            for thread in set(threading.enumerate()) - {threading.current_thread()}:
                if thread.is_alive():
                    thread.join()
            print("interrupted", flush=True)
'''


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
@pytest.mark.parametrize(
    "names",
    [["exact", "inversion", "direct", "metropolis"], pytest.param([], marks=pytest.mark.slow)],
    ids=["some", "all"],
)
def test_ctrl_c_ends_every_method(names):
    # The alarm ends a child that ignores Ctrl-C.
    script = f"import signal; signal.alarm(90)\n{ENDLESS}"
    command = [sys.executable, "-W", "ignore", "-c", script, *names]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as child:
        try:
            for started in child.stdout:
                time.sleep(0.5)  # Past the set-up, and into the kernels.
                child.send_signal(signal.SIGINT)
                assert child.stdout.readline() == "interrupted\n", started
            assert child.wait() == 0
        finally:
            child.kill()


AT_EVERY_MOMENT = '''
import faulthandler, itertools, math, sys, time
from fiberwalk._core.run.control import Control
from fiberwalk._core.run.pool import Pool

faulthandler.dump_traceback_later(60, exit=True)
at_work = []

def kernel():
    at_work.append(1)
    time.sleep(0.001)
    at_work.pop()
    return 7

def interrupt_at(moment):
    """Python takes a signal as it enters a function, or comes back from one in C."""
    moments = itertools.count()
    def watch(frame, event, argument):
        if event in ("call", "c_return") and next(moments) == moment:
            raise KeyboardInterrupt
    sys.setprofile(watch)

for call in (
    lambda: [Control().call(math.inf, kernel)] * 3,
    lambda: Pool(2).run([kernel] * 3, math.inf, Control(), [1] * 3),
):
    call()
    for moment in itertools.count():
        try:
            interrupt_at(moment)
            found = call()
            sys.setprofile(None)
        except KeyboardInterrupt:
            assert not at_work, moment
        else:
            break
    assert found == [7, 7, 7] and moment > 10
'''


def test_ctrl_c_at_any_moment_of_starting_threads_or_waiting_for_them():
    subprocess.run([sys.executable, "-c", AT_EVERY_MOMENT], check=True)
