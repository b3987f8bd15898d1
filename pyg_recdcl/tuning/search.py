import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from pyg_recdcl.distributed.group import SINGLE_PROCESS, ProcessGroup

Values: TypeAlias = dict[str, Any]
Objective: TypeAlias = Callable[[Values], float]


@dataclass(frozen=True)
class Space:
    """For each name, the values to choose from, and the value to start at."""

    axes: Mapping[str, Sequence]
    start: Values = field(default_factory=dict)


@dataclass(frozen=True)
class Budget:
    """How long a search may take.

    Attributes:
        deadline: The monotonic time after which no trial begins.
        group: The processes that search together, and must decide alike.
    """

    deadline: float = math.inf
    group: ProcessGroup = SINGLE_PROCESS

    def is_spent(self) -> bool:
        return bool(self.group.all_max(time.monotonic() > self.deadline))


class Trials:
    """An objective that is worked out once for each set of values. Give the same one
    to several searches, and they share what they find."""

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self.done: list[tuple[Values, float]] = []

    def __len__(self) -> int:
        return len(self.done)

    def __call__(self, values: Values) -> float:
        for earlier, score in self.done:
            if earlier == values:
                return score
        self.done.append((values, self._objective(values)))
        return self.done[-1][1]


Strategy: TypeAlias = Callable[[Space, Objective, Budget], Values]


def search(
    space: Space, objective: Objective, strategy: Strategy, budget: Budget | None = None
) -> Values:
    """Returns the values with the highest objective that the strategy finds.

    Examples:
        >>> from pyg_recdcl.tuning.strategies import coordinate_search
        >>> space = Space({'x': range(9)}, start={'x': 0})
        >>> search(space, lambda values: -abs(values['x'] - 5), coordinate_search)
        {'x': 5}
    """
    return strategy(space, Trials(objective), budget or Budget())
