"""What a model's ``tune`` is given, to find its settings on validation data."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import torch

from pyg_recdcl._messages import Countdown, logger
from pyg_recdcl.data.transforms import amount_weights
from pyg_recdcl.io.columns.time_units import EARLIEST_SECONDS
from pyg_recdcl.models.sizing import trials_for
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.nn.models.calibrated import HeldOut
from pyg_recdcl.nn.models.spec import ModelSpec
from pyg_recdcl.nn.scorers import Scorer
from pyg_recdcl.ops.devices import seeded
from pyg_recdcl.tuning.search import (
    Budget,
    Space,
    TrialLog,
    Trials,
    Values,
    coordinate_search,
    search,
)

_MIN_GAIN = 0.002  # A smaller share of the score is noise, and not worth more trials.
_TRIALS_FOR_A_SETTING = 4  # The usual number, to estimate the time left.
_AMOUNT_POWERS = (0.0, 0.25, 0.5, 0.75, 1.0)


@dataclass(frozen=True)
class SearchContext:
    """The data and the time of a search.

    Attributes:
        graph: The training graph.
        settings: The settings that are given or already chosen.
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

    @property
    def graph_size(self) -> int:
        """A node costs a solver about as much as ten edges."""
        graph = self.graph
        return graph.edge_index.size(1) + 10 * (graph.num_users + graph.num_items)

    def build(self, spec: ModelSpec, values: Values) -> Any:
        """An unfitted model with the chosen settings, and ``values`` for the others."""
        graph, settings = self.graph, {**self.settings, **values}
        with seeded(torch.device('cpu'), settings['seed']):
            model = spec.build(graph.num_users, graph.num_items, settings)
        return model.to(graph.edge_index.device)

    def find(
        self,
        axes: Mapping[str, range],
        to_settings: Callable[[Values], Values],
        score: Callable[[Values], float],
    ) -> Values:
        """Starts from rules of thumb, and steps up or down while validation improves.

        Args:
            axes: The steps that each setting may take from its rule of thumb, which is
                step 0.
            to_settings: Turns steps into settings.
            score: Fits and validates a model with some settings.
        """
        stages = [axes]
        if 'amount_power' in self.open_names:  # It comes last, so it can only improve.
            stages.append({'amount_power': range(len(_AMOUNT_POWERS)), **axes})
        names = [name for name in stages[-1] if name in self.open_names]
        steps = dict.fromkeys(names, 0)

        def settings_at(steps: Values) -> Values:
            values = to_settings({n: s for n, s in steps.items() if n in axes})
            if 'amount_power' in steps:
                values['amount_power'] = _AMOUNT_POWERS[steps['amount_power']]
            return values

        if self.validate is None or not names:
            return settings_at(steps)
        countdown, logged = Countdown(), self.log.logging(score)
        most = trials_for(self.graph_size)

        def objective(steps: Values) -> float:
            if len(trials) >= most:
                return -math.inf
            value, count = logged(values := settings_at(steps)), len(trials) + 1
            text = f'{self._describe(values)}: valid {self.settings["metric"]}'
            expected = min(most, _TRIALS_FOR_A_SETTING * len(names))
            countdown.tick(f'trial {count}, {text} {value:.4f}', count, expected)
            return value

        trials = Trials(objective)
        strategy = partial(coordinate_search, min_gain=_MIN_GAIN)
        for stage in stages:
            free = {name: stage.get(name, [steps[name]]) for name in names}
            steps = search(Space(free, steps), trials, strategy, self.budget)
        found = settings_at(steps)
        logger.info(
            f'Chose {self._describe(found)}, of {min(most, len(trials))} trials.'
        )
        return found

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
