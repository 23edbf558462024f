"""The list of engines, and the choice among them."""

from collections.abc import Callable
from typing import TypeVar

from fiberwalk._core.job import Engine, Job, Outcome
from fiberwalk._engines.exact.block_sums import BlockSums
from fiberwalk._engines.exact.enumeration import Enumeration, ShortSearch
from fiberwalk._engines.exact.network import NetworkSum
from fiberwalk._engines.exact.small import SmallSum
from fiberwalk._engines.sampled.engines import (
    CollapsedChain,
    DirectDraws,
    ItemChain,
    MetropolisChain,
    SamplingEngine,
)
from fiberwalk._engines.sampled.runs import Sampler
from fiberwalk._engines.sampled.tail.engine import TailEstimator
from fiberwalk._limits import OutOfReachError
from fiberwalk.messages import Message, Option, Setting

T = TypeVar("T")
E = TypeVar("E", bound=Engine)

# "auto" takes the first of these that suits the job and has it within reach. A method that is
# asked for by name does the same among the engines of that name.
ENGINES: list[Engine] = [
    SmallSum(),
    BlockSums(),
    ShortSearch(),
    NetworkSum(),
    Enumeration(),
    TailEstimator(lambda job: choose_sampler(job)),
    ItemChain(before_direct=True),
    DirectDraws(),
    ItemChain(before_direct=False),
    CollapsedChain(),
    MetropolisChain(),
]
METHODS = ("auto", *dict.fromkeys(engine.method for engine in reversed(ENGINES)))
SAMPLING_METHODS = {engine.method for engine in ENGINES if isinstance(engine, SamplingEngine)}


def solve(job: Job) -> Outcome:
    if not job.fiber.dof:
        return Outcome.certain(job)
    return _first_in_reach(ENGINES, job, lambda engine: engine.run(job))


def choose_sampler(job: Job) -> Sampler | None:
    """For callers that want the tables and no p-value. None if the fiber holds one table."""
    engines = [engine for engine in ENGINES if isinstance(engine, SamplingEngine)]
    return _first_in_reach(engines, job, lambda engine: engine.sampler(job))


def _first_in_reach(engines: list[E], job: Job, attempt: Callable[[E], T]) -> T:
    method, reason = job.options.method, "it does not apply here"
    for engine in engines:
        if method in ("auto", engine.method) and engine.suits(job):
            try:
                return attempt(engine)
            except OutOfReachError as error:
                reason = str(error)
    other = "direct" if method != "direct" and job.fiber.is_always_drawn else "collapsed"
    raise ValueError(
        Message(
            Option("method"),
            f' "{method}" cannot serve this table and model, because {reason}.',
            remedy=["Use ", Setting("method", other), ', or leave the choice to "auto".'],
        )
    )
