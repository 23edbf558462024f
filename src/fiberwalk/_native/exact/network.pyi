from collections.abc import Callable
from typing import Literal

from fiberwalk._native.core.scorers import Term
from fiberwalk._types import Floats, Ints, Words

PART_BYTES: float

class Network:
    def __init__(
        self,
        table: Ints,
        rows: int,
        kind: Term,
        tolerance: float,
        budget: float,
        memory: float,
        stop: Ints,
        expected: Floats | None = None,
        member: Words | None = None,
    ) -> None: ...
    def close(self) -> None: ...
    def prepare(self, report: Callable[[], object]) -> None: ...
    def sum_part(self, part: int) -> None: ...
    def finish(self) -> bool: ...
    @property
    def parts(self) -> int: ...
    @property
    def part_steps(self) -> float: ...
    @property
    def steps(self) -> float: ...
    @property
    def bytes(self) -> float: ...
    @property
    def status(self) -> Literal["fine", "too slow", "too large", "stopped"]: ...
    @property
    def logs(self) -> tuple[float, float, float]: ...
