"""The units of work. Each is picklable, and returns a tally that depends on itself alone.

So a task can run on any thread or machine, or twice, and the result is the same.
"""

import threading
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fiberwalk._core.costs import running, statistics
from fiberwalk._core.run.control import Control
from fiberwalk._core.run.streams import DRAWS, stream
from fiberwalk._core.statistics.base import Reader
from fiberwalk._core.tally.records import MOST_KEPT, FirstValues
from fiberwalk._core.tally.tally import Tally
from fiberwalk._engines.sampled.chain import ChainSampler, ChainState
from fiberwalk._engines.sampled.direct import DirectSampler


def table_cost(sampler: DirectSampler | ChainSampler, reader: Reader) -> float:
    return sampler.cost(reader.term) + reader.cost + statistics.TALLY


def run_length(cost: float, reader: Reader) -> int:
    """The tables in one call of a kernel."""
    return min(running.tables_in_run(cost), reader.batch)


class _PerThread(threading.local):
    """Kernels that a thread keeps from one task to the next. A copy starts empty."""

    evaluator: Any = None
    drawer: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _PerThread, ()


class DrawSource:
    """The independent tables of one run, in batches that each have a random stream of their own."""

    def __init__(
        self,
        sampler: DirectSampler,
        reader: Reader,
        seeds: "np.random.SeedSequence",
        control: Control,
        batch: int,
    ) -> None:
        self._sampler, self._reader, self._seeds = sampler, reader, seeds
        self._control, self._batch = control, batch
        self._kernels = _PerThread()

    def tally(self, span: range) -> Tally:
        """Of the tables with these numbers. The first must be the first of a batch."""
        reader, control, kernels = self._reader, self._control, self._kernels
        if kernels.drawer is None:
            kernels.evaluator = reader.counting_evaluator(control)
            kernels.drawer = self._sampler.open(kernels.evaluator.scorer)
        tally = Tally(*reader.ties(), FirstValues(MOST_KEPT - span.start))
        buffer, cost = np.empty(min(self._batch, len(span))), table_cost(self._sampler, reader)
        for position in span[:: self._batch]:
            scores = buffer[: span.stop - position]
            kernels.drawer.seed(stream(self._seeds, DRAWS, position // self._batch))
            control.call(cost * len(scores), kernels.drawer.run, scores, control.stop)
            tally.add(kernels.evaluator.values(scores, position))
            kernels.evaluator.count_rest(tally.counts, position + len(scores) == span.stop)
            control.progress.count(len(scores))
        return tally


class DrawTask:
    def __init__(self, source: DrawSource, span: range) -> None:
        self._source, self._span = source, span

    def __call__(self) -> Tally:
        return self._source.tally(self._span)


@dataclass(frozen=True, eq=False)
class ChainProgress:
    """Where one chain has got to, and what it has seen on the way."""

    state: ChainState
    tally: Tally


class ChainTask:
    """Carries one chain on for the tables of `span`, after its burn-in if it is new."""

    def __init__(
        self,
        sampler: ChainSampler,
        reader: Reader,
        control: Control,
        before: ChainProgress,
        span: range,
        last: bool,
    ) -> None:
        self._sampler, self._reader, self._control = sampler, reader, control
        self._before, self._span, self._last = before, span, last

    def __call__(self) -> ChainProgress:
        sampler, reader, control = self._sampler, self._reader, self._control
        state, tally = deepcopy((self._before.state, self._before.tally))
        chain, evaluator = sampler.open(state), reader.counting_evaluator(control)
        if not state.steps:
            steps = sampler.burn_in
            control.call(steps * sampler.step_cost, chain.advance, steps, control.stop)
        accepted_in_burn_in = chain.accepted
        fill = sampler.scoring(chain, state, evaluator.scorer)
        cost = table_cost(sampler, reader)
        length = run_length(cost, reader)
        if sampler.refinement is None:  # Then there are no vectors to fill.
            length = min(length, max(1, int(running.KERNEL_RUN / cost)))
        buffer = np.empty(length)
        for position in self._span[::length]:
            scores = buffer[: self._span.stop - position]
            control.call(cost * len(scores), fill, scores, control.stop)
            tally.add(evaluator.values(scores, position))
            evaluator.count_rest(tally.counts, position + len(scores) == self._span.stop)
            control.progress.count(len(scores))
        state.steps += sampler.thin * len(self._span)
        state.accepted += chain.accepted - accepted_in_burn_in
        if self._last:  # A large table need not be kept, or sent back from another process.
            state = replace(state, table=state.table[:0].copy())
        return ChainProgress(state, tally)
