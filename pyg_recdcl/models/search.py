"""What a model's ``tune`` is given, to find its settings on validation data."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import torch

from pyg_recdcl._messages import Countdown, logger
from pyg_recdcl.data.weighting import amount_weights
from pyg_recdcl.io.columns.values import EARLIEST_SECONDS
from pyg_recdcl.models.sizing import power_of_two
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.held_out import HeldOut
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.nn.models.spec import ModelSpec
from pyg_recdcl.nn.scorers import Scorer
from pyg_recdcl.ops.random import seeded
from pyg_recdcl.tuning.budget import Budget
from pyg_recdcl.tuning.search import Space, TrialLog, Trials, Values, search
from pyg_recdcl.tuning.strategies import coordinate_search

_MIN_GAIN = 0.002  # A smaller share of the score is noise, and not worth more trials.
_TRIALS_FOR_A_SETTING = 4  # About so many, for the time left.
_SEARCH_WORK, _LEAST_TRIALS = 5e7, 8
_TRIAL_WORK, _LEAST_TRIAL_WIDTH = 8e7, 128
_AMOUNT_POWERS = (0.0, 0.25, 0.5, 0.75, 1.0)


@dataclass(frozen=True)
class SearchContext:
    """The data and the time of a search.

    Attributes:
        graph: The training graph.
        settings: The settings that are settled.
        open_names: The settings to find.
        validate: Scores a model or a scorer, if there are validation pairs.
        held_out: Those pairs, to fit a blend on.
        budget: The time to do it in.
        log: The trials so far.
    """

    graph: InteractionGraph
    settings: Mapping[str, Any]
    open_names: Sequence[str]
    validate: Callable[[RankingModel | Scorer], float] | None
    held_out: HeldOut | None
    budget: Budget
    log: TrialLog = field(default_factory=TrialLog)
    _weighted: dict[float, InteractionGraph] = field(default_factory=dict)

    def graph_for(self, values: Values) -> InteractionGraph:
        """The graph, with amounts counting as much as ``values`` say."""
        if not (power := values.get('amount_power')):
            return self.graph
        if power not in self._weighted:
            weight = amount_weights(self.graph.columns['amount'], power)
            self._weighted[power] = self.graph.with_weights(
                weight.to(self.graph.edge_index.device)
            )
        return self._weighted[power]

    def half_lives(self, first_shares: Mapping[str, float], steps: Values) -> Values:
        """Step 0 is the time within which the latest share of the edges lie, so the
        search goes by the log's own pace. Each step doubles or halves that."""
        timeline = self.graph.timeline
        return {
            name: timeline.age_at(share) * 2.0 ** steps[name]
            for name, share in first_shares.items()
            if name in steps
        }

    @property
    def trial_width(self) -> int:
        """Trials on much data are narrower than the model. iALS's best settings hardly
        depend on the width, and its time does."""
        width = self.settings['embedding_dim']
        least = min(_LEAST_TRIAL_WIDTH, max(32, width // 2))
        return min(width, power_of_two(_TRIAL_WORK / self._size, least, width))

    @property
    def _size(self) -> int:
        """A node costs a solver about as much as ten edges."""
        graph = self.graph
        return graph.edge_index.size(1) + 10 * (graph.num_users + graph.num_items)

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
        if 'amount_power' in self.open_names:  # Last, so that it can only improve.
            stages = [
                *stages,
                {'amount_power': range(len(_AMOUNT_POWERS)), **stages[-1]},
            ]
        names = [name for name in stages[-1] if name in self.open_names]
        steps = dict.fromkeys(names, 0)

        def settings_at(steps: Values) -> Values:
            others = {
                name: step for name, step in steps.items() if name != 'amount_power'
            }
            if others == steps:
                return to_settings(steps)
            return to_settings(others) | {
                'amount_power': _AMOUNT_POWERS[steps['amount_power']]
            }

        if self.validate is None or not names:
            return settings_at(steps)
        countdown, logged = Countdown(), self.log.logging(score)

        most = max(_LEAST_TRIALS, int(_SEARCH_WORK / self._size))

        def objective(steps: Values) -> float:
            if len(trials) >= most:
                return -math.inf
            value, count = logged(values := settings_at(steps)), len(trials) + 1
            text = f'{self._describe(values)}: valid {self.settings["metric"]}'
            expected = min(most, _TRIALS_FOR_A_SETTING * len(names))
            countdown.tick(f'trial {count}, {text} {value:.4f}', count, expected)
            return value

        trials, strategy = (
            Trials(objective),
            partial(coordinate_search, min_gain=_MIN_GAIN),
        )
        for stage in stages:
            axes = {name: stage.get(name, [steps[name]]) for name in names}
            steps = search(Space(axes, steps), trials, strategy, self.budget)
        found = settings_at(steps)
        logger.info(
            f'Chose {self._describe(found)}, of {min(most, len(trials))} trials.'
        )
        return found

    def solve_and_validate(self, spec: ModelSpec, values: Values) -> float:
        assert self.validate is not None  # Or else nothing is tried.
        model, graph = self.build(spec, values), self.graph_for(values)
        model.solve(graph)
        return self.validate(model.scorer(graph))

    def _describe(self, values: Values) -> str:
        def show(name: str, value: float) -> str:
            is_dated = (
                name.endswith('half_life')
                and self.graph.timeline.now >= EARLIEST_SECONDS
            )
            return f'{value / 86400:.3g} days' if is_dated else f'{value:.4g}'

        return ', '.join(
            f'{name} {show(name, value)}' for name, value in values.items()
        )


def ridge_for(graph: InteractionGraph, scale: float) -> float:
    """An L2 weight that grows with the root of a node's mean degree."""
    mean_degree = 2 * graph.edge_index.size(1) / (graph.num_users + graph.num_items)
    return float(f'{scale * math.sqrt(mean_degree):.3g}')
