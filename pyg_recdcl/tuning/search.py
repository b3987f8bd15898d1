"""A search of a space of settings, within a budget of time."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, TypeAlias

from pyg_recdcl._imports import import_extra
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
        >>> from pyg_recdcl.tuning.search import coordinate_search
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


Position = tuple[int, ...]


def grid_points(axes: Mapping[str, Sequence]) -> list[Values]:
    return [dict(zip(axes, values)) for values in product(*axes.values())]


def grid_search(space: Space, objective: Objective, budget: Budget) -> Values:
    """Tries every combination."""
    return _best_of(grid_points(space.axes), objective, budget)


def axis_search(space: Space, objective: Objective, budget: Budget) -> Values:
    """Tries all values of one name after the other, and keeps the best of each."""
    best = space.start
    for name, values in space.axes.items():
        best = _best_of((best | {name: value} for value in values), objective, budget)
    return best


def coordinate_search(
    space: Space,
    objective: Objective,
    budget: Budget,
    diagonal: bool = False,
    min_gain: float = 0.0,
) -> Values:
    """Steps along one axis after the other, for as long as the objective rises by more
    than the share ``min_gain``.
    Diagonal steps follow a ridge that the others fall off, but take more trials."""
    axes = space.axes

    def values_at(position: Position) -> Values:
        return {name: axes[name][place] for name, place in zip(axes, position)}

    def is_better(position: Position, incumbent: Position) -> bool:
        if not all(0 <= at < len(axis) for at, axis in zip(position, axes.values())):
            return False
        scores = []
        for candidate in (incumbent, position):
            if budget.is_spent():
                return False
            scores.append(objective(values_at(candidate)))
        return bool(
            budget.group.all_max(scores[1] > scores[0] + min_gain * abs(scores[0]))
        )

    best = tuple(axis.index(space.start[name]) for name, axis in axes.items())
    before = None
    while best != before:
        before = best
        for steps in _directions(len(axes), diagonal):
            while is_better(position := tuple(map(sum, zip(best, steps))), best):
                best = position
    return values_at(best)


class OptunaSearch:
    """Samples combinations by Optuna's TPE. An objective may :meth:`report` its
    progress, and give up when told to.

    Args:
        num_trials: The number of combinations to draw.
        seed: Decides the draws.
    """

    def __init__(self, num_trials: int, seed: int) -> None:
        self._optuna = import_extra('optuna', 'optuna')
        self.num_trials, self.seed = num_trials, seed
        self._trial: Any = None
        self._is_pruned = False

    def __call__(self, space: Space, objective: Objective, budget: Budget) -> Values:
        optuna = self._optuna
        optuna.logging.set_verbosity(optuna.logging.WARNING)
        study = optuna.create_study(
            direction='maximize',
            sampler=optuna.samplers.TPESampler(seed=self.seed % 2**32),
            pruner=optuna.pruners.MedianPruner(n_startup_trials=3, n_warmup_steps=2),
        )
        pruned: list[Values] = []
        for number in range(self.num_trials):
            if number and budget.is_spent():
                break
            self._trial, self._is_pruned = study.ask(), False
            draw: Callable = self._trial.suggest_categorical
            values = {name: draw(name, list(axis)) for name, axis in space.axes.items()}
            score = objective(values)
            if self._is_pruned or values in pruned:
                pruned.append(values)
                study.tell(self._trial, state=optuna.trial.TrialState.PRUNED)
            else:
                study.tell(self._trial, score)
        return study.best_params

    def report(self, score: float, step: int) -> bool:
        """Returns whether the present trial should give up."""
        self._trial.report(score, step)
        self._is_pruned = self._trial.should_prune()
        return self._is_pruned


def _best_of(points: Iterable[Values], objective: Objective, budget: Budget) -> Values:
    """Of equally good points, the first."""
    best, *others = points
    best_score = objective(best)
    for point in others:
        if budget.is_spent():
            break
        if budget.group.all_max((score := objective(point)) > best_score):
            best, best_score = point, score
    return best


def _directions(count: int, diagonal: bool) -> list[Position]:
    """Up and down the first axis, then the second, and so on; diagonals last."""
    straight = [
        tuple(step * (axis == moved) for axis in range(count))
        for moved in range(count)
        for step in (1, -1)
    ]
    every = product((1, -1, 0), repeat=count) if diagonal else ()
    return straight + [steps for steps in every if sum(map(abs, steps)) > 1]
