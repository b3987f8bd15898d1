"""How long work may take, and which processes share it."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace

from pyg_recdcl.distributed.group import SINGLE_PROCESS, ProcessGroup


@dataclass(frozen=True)
class Budget:
    """The limits of a search or a solver.

    Attributes:
        deadline: The monotonic time after which no trial or iteration begins.
        group: The processes that work together, and must decide alike.
    """

    deadline: float = math.inf
    group: ProcessGroup = SINGLE_PROCESS

    @classmethod
    def of_minutes(cls, minutes: float | None, group: ProcessGroup) -> 'Budget':
        return cls(time.monotonic() + 60 * (minutes or math.inf), group)

    def is_spent(self) -> bool:
        return bool(self.group.all_max(time.monotonic() > self.deadline))

    def minutes_left(self) -> float | None:
        """Above 0, as a setting must be, or :obj:`None` without a deadline."""
        left = (self.deadline - time.monotonic()) / 60
        return max(1e-9, left) if math.isfinite(left) else None

    def share(self, share: float) -> 'Budget':
        """So much of the time that is left."""
        now = time.monotonic()
        return replace(self, deadline=now + share * (self.deadline - now))


_UNLIMITED = Budget()
_of_solvers = ContextVar('budget', default=_UNLIMITED)


def solver_budget() -> Budget:
    return _of_solvers.get()


@contextmanager
def solving_within(budget: Budget) -> Iterator[None]:
    """Within this context, solvers share out their rows among the budget's processes,
    and stop with what they have at its deadline."""
    token = _of_solvers.set(budget)
    try:
        yield
    finally:
        _of_solvers.reset(token)
