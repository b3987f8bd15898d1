import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from pyg_recdcl.tuning.budget import Budget

Values: TypeAlias = dict[str, Any]
Objective: TypeAlias = Callable[[Values], float]


@dataclass(frozen=True)
class Space:
    """For each name, the values to choose from, and the value to start at."""

    axes: Mapping[str, Sequence]
    start: Values = field(default_factory=dict)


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


class TrialLog:
    """The scores of finished trials, from which an interrupted search goes on.

    Args:
        done: The values and the score of each earlier trial.
        save: Called with all of them after each new one.
    """

    def __init__(
        self, done: Sequence = (), save: Callable[[list], None] = lambda done: None
    ) -> None:
        self._done, self._save = list(done), save

    def logging(self, objective: Objective) -> Objective:
        """Earlier trials keep their scores. One that was the best so far is run again,
        since later ones may start from its model."""
        best = -math.inf

        def logged(values: Values) -> float:
            nonlocal best
            score = next((s for tried, s in self._done if tried == values), None)
            if score is None:
                score = objective(values)
                self._done.append((values, score))
                self._save(self._done)
            elif score > best:
                objective(values)
            best = max(best, score)
            return score

        return logged
