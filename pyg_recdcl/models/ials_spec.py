"""iALS's spec, and the search for its settings."""

import math
from functools import partial
from typing import Any

from pyg_recdcl.models.ials import IALS
from pyg_recdcl.models.search import SearchContext, power_of_two, ridge_for
from pyg_recdcl.nn.models.spec import FastPreset, ModelSpec
from pyg_recdcl.tuning.search import Values

_PLAIN_STEPS = {'regularization': range(-10, 11), 'confidence': range(-6, 7)}
_EXPONENT_STEPS = {'frequency_power': range(5), 'activity_power': range(5)}
IALS_SETTINGS = (*_PLAIN_STEPS, *_EXPONENT_STEPS)
_COLD_ITERATIONS, _WARM_ITERATIONS = 6, 2


class IALSSearch:
    """Each trial starts from the best model so far, the ``incumbent``."""

    def __init__(self, context: SearchContext) -> None:
        self.context = context
        self.incumbent: IALS | None = None
        self._best_score = -math.inf

    def run(self) -> Values:
        # Plain iALS is tuned first, so that scaling by degree can only improve on it.
        stages = [_PLAIN_STEPS, _PLAIN_STEPS | _EXPONENT_STEPS]
        return self.context.find(
            stages, partial(ials_settings, self.context), self._score
        )

    def fit(self, values: Values) -> IALS:
        model = self.context.build(SPECS[0], values)
        if self.incumbent is not None:
            model.load_state_dict(self.incumbent.state_dict())
        for _ in range(_WARM_ITERATIONS if self.incumbent else _COLD_ITERATIONS):
            model.iterate(self.context.graph_for(values))
        return model

    def _score(self, values: Values) -> float:
        assert self.context.validate is not None  # Or else nothing is tried.
        model = self.fit(values)
        score = self.context.validate(model.scorer(self.context.graph_for(values)))
        if score > self._best_score:
            self._best_score, self.incumbent = score, model
        return score


def ials_settings(context: SearchContext, steps: Values) -> Values:
    """The settings that lie so many steps from their rules of thumb."""
    graph, values = context.graph, {}
    if 'confidence' in steps:
        # The observed pairs together should weigh about a tenth of the others.
        emptiness = graph.num_users * graph.num_items / graph.edge_index.size(1)
        values['confidence'] = 1 + round(0.1 * emptiness * 2 ** steps['confidence'], 2)
    if 'regularization' in steps:
        # It acts against the confidence, so the two move together.
        confidence = values.get('confidence') or context.settings['confidence']
        scale = 0.7 * confidence * (2 ** steps['regularization']) ** 0.4
        values['regularization'] = ridge_for(graph, scale)
    return values | {n: steps[n] / 4 for n in _EXPONENT_STEPS if n in steps}


def width_for(num_users: int, num_items: int, num_pairs: int) -> dict[str, Any]:
    """More factors than the matrix has rank would add nothing."""
    return {'embedding_dim': power_of_two(min(num_users, num_items), 16, 512)}


SPECS = [
    ModelSpec(
        'ials',
        IALS,
        {'epochs': 15, 'patience': 1, 'metric': 'both@20'},
        fast=FastPreset(
            width_for, tuple(_PLAIN_STEPS), lambda context: IALSSearch(context).run()
        ),
    )
]
