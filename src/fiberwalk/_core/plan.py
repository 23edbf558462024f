"""What an engine offers before it runs, and the budget that it is held to.

A cost is rough nanoseconds of one core, by formula. See `costs/`.
"""

from collections.abc import Callable
from typing import Generic, TypeVar

from fiberwalk._limits import OutOfReachError

T = TypeVar("T")
TOO_SLOW = "its sum would take too long"


class Budget:
    """What one call may still spend on sums. Work that is abandoned counts too."""

    def __init__(self, total: float) -> None:
        self.left = total

    def check(self, cost: float, reason: str = TOO_SLOW) -> None:
        """Raises OutOfReachError unless so much is left."""
        if cost > self.left:
            raise OutOfReachError(reason)

    def spend(self, cost: float, reason: str = TOO_SLOW) -> None:
        """Pays for work before it is done."""
        self.check(cost, reason)
        self.left -= cost

    def charge(self, cost: float) -> None:
        """Pays for work that has been done."""
        self.left -= cost


class Plan(Generic[T]):
    """Work that has not been done yet, and what it is expected to cost.

    `run` pays from the budget as it goes. It raises OutOfReachError if the cost was understated.
    """

    def __init__(self, cost: float, run: Callable[[], T]) -> None:
        self.cost, self.run = cost, run
