"""What a model's ``tune`` is given, to find its settings on validation data."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import torch

from pyg_recdcl._messages import logger
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.nn.models.spec import ModelSpec
from pyg_recdcl.nn.scorers import Scorer
from pyg_recdcl.ops.random import seeded
from pyg_recdcl.tuning.search import Budget, Space, Trials, Values, search
from pyg_recdcl.tuning.strategies import coordinate_search

_SECONDS_BETWEEN_LINES = 15


@dataclass(frozen=True)
class SearchContext:
    """The data and the time of a search.

    Attributes:
        graph: The training graph.
        settings: The settings that are settled.
        open_names: The settings to find.
        validate: Scores a model or a scorer, if there are validation pairs.
        budget: The time to do it in.
    """

    graph: InteractionGraph
    settings: Mapping[str, Any]
    open_names: Sequence[str]
    validate: Callable[[RankingModel | Scorer], float] | None
    budget: Budget

    def build(self, spec: ModelSpec, values: Values) -> Any:
        """An unfitted model with the settled settings and some others."""
        graph, settings = self.graph, {**self.settings, **values}
        with seeded(torch.device('cpu'), settings['seed']):
            model = spec.build(graph.num_users, graph.num_items, settings)
        return model.to(graph.edge_index.device)

    def find(
        self,
        stages: Sequence[Mapping[str, range]],
        to_settings: Callable[[Values], Values],
        score: Callable[[Values], float],
    ) -> Values:
        """Starts from rules of thumb, and steps up or down while validation improves.

        Args:
            stages: For each search in turn, the steps that settings may take from
                their rule of thumb, which is step 0.
            to_settings: Turns steps into settings.
            score: Fits and validates a model with some settings.
        """
        names = [name for name in stages[-1] if name in self.open_names]
        steps = dict.fromkeys(names, 0)
        if self.validate is None or not names:
            return to_settings(steps)
        said_at = -math.inf

        def objective(steps: Values) -> float:
            nonlocal said_at
            value = score(values := to_settings(steps))
            if time.monotonic() > said_at + _SECONDS_BETWEEN_LINES:
                said_at, metric = time.monotonic(), self.settings['metric']
                logger.info(f'trying {describe(values)}: valid {metric} {value:.4f}')
            return value

        trials = Trials(objective)
        for stage in stages:
            axes = {name: stage.get(name, [steps[name]]) for name in names}
            steps = search(Space(axes, steps), trials, coordinate_search, self.budget)
        found = to_settings(steps)
        logger.info(f'Chose {describe(found)}, of {len(trials)} trials.')
        return found

    def solve_and_validate(self, spec: ModelSpec, values: Values) -> float:
        assert self.validate is not None  # Or else nothing is tried.
        model = self.build(spec, values)
        model.solve(self.graph)
        return self.validate(model)


def describe(values: Values) -> str:
    return ', '.join(f'{name} {value:.4g}' for name, value in values.items())


def power_of_two(wanted: float, least: int, most: int) -> int:
    return min(most, max(least, 2 ** round(math.log2(max(wanted, 1)))))


def ridge_for(graph: InteractionGraph, scale: float) -> float:
    """An L2 weight that grows with the root of a node's mean degree."""
    mean_degree = 2 * graph.edge_index.size(1) / (graph.num_users + graph.num_items)
    return float(f'{scale * math.sqrt(mean_degree):.3g}')
