"""The units of work. Each is picklable, and returns a tally that depends on itself alone.

So a task can run on any thread or machine, or twice, and the result is the same.
"""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from fiberwalk._sampler.chain import ChainSampler, ChainState
from fiberwalk._sampler.control import Control, stream
from fiberwalk._sampler.direct import DirectSampler
from fiberwalk._tally.statistics import Statistic
from fiberwalk._tally.tally import MOST_KEPT, Tally

# A kernel returns to Python after about this many nanoseconds. At 5 ms, waking from waits for the
# GIL cost two threads a tenth to a third of their speed on a virtual machine.
_RUN = 2.5e7


def table_cost(sampler: DirectSampler | ChainSampler, statistic: Statistic) -> float:
    return sampler.cost(statistic.term) + statistic.cost + 1


def run_length(cost: float, statistic: Statistic) -> int:
    """Tables in one run of a kernel: a whole number of vectors, where memory allows."""
    lanes = 256 if cost < 4e5 else 64 if cost < 4e6 else 32
    return min(max(int(_RUN / cost) // lanes, 1) * lanes, statistic.batch)


class DrawTask:
    """The independent tables of `span`. Every block of `block` tables has its own seed."""

    def __init__(
        self,
        sampler: DirectSampler,
        statistic: Statistic,
        seeds: "np.random.SeedSequence",
        control: Control,
        block: int,
        span: range,
    ) -> None:
        self._job = sampler, statistic, seeds, control
        self._block, self._span = block, span

    def __call__(self) -> Tally:
        sampler, statistic, seeds, control = self._job
        if not hasattr(control.local, "drawer"):
            control.local.gauge = statistic.gauge(control)
            control.local.drawer = sampler.open(control.local.gauge.scorer)
        gauge, drawer, span = control.local.gauge, control.local.drawer, self._span
        tally = Tally(statistic.observed, statistic.tolerance, 1, MOST_KEPT - span.start)
        tally.reserve(len(span))
        buffer, cost = np.empty(min(self._block, len(span))), table_cost(sampler, statistic)
        for position in span[:: self._block]:
            values = buffer[: span.stop - position]
            drawer.seed(stream(seeds, 0, position // self._block))
            control.call(cost * len(values), drawer.run, values, control.stop)
            gauge.finish(values, position)
            tally.add(values)
            control.count(len(values))
        return tally


class ChainTask:
    """Carries one chain on for the tables of `span`, after its burn-in if it is new."""

    def __init__(
        self,
        sampler: ChainSampler,
        statistic: Statistic,
        control: Control,
        progress: tuple[ChainState, Tally],
        span: range,
        last: bool,
    ) -> None:
        self._job = sampler, statistic, control
        self._progress, self._span, self._last = progress, span, last

    def __call__(self) -> tuple[ChainState, Tally]:
        sampler, statistic, control = self._job
        state, tally = deepcopy(self._progress)
        chain, gauge = sampler.open(state), statistic.gauge(control)
        if not state.steps:
            steps = sampler.burn_in
            control.call(steps * sampler.step_cost, chain.advance, steps, control.stop)
        warm_up = chain.accepted
        run = sampler.reader(chain, state, gauge.scorer)
        cost = table_cost(sampler, statistic)
        length = run_length(cost, statistic)
        if sampler.refinement is None:
            length = min(length, max(1, int(_RUN / cost)))
        buffer = np.empty(length)
        for position in self._span[::length]:
            values = buffer[: self._span.stop - position]
            control.call(cost * len(values), run, values, control.stop)
            gauge.finish(values, position)
            tally.add(values)
            control.count(len(values))
        state.steps += sampler.thin * len(self._span)
        state.accepted += chain.accepted - warm_up
        return (replace(state, table=state.table[:0].copy()) if self._last else state), tally
