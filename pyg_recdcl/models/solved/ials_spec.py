"""iALS's spec, and the search for its settings."""

from functools import partial

from pyg_recdcl.models.search import SearchContext, ridge_for
from pyg_recdcl.models.sizing import width_for
from pyg_recdcl.models.solved.ials import IALS
from pyg_recdcl.nn.models.spec import FastPreset, ModelSpec
from pyg_recdcl.nn.scorers import VectorScorer
from pyg_recdcl.tuning.search import Values

_PLAIN_STEPS = {'regularization': range(-10, 11), 'confidence': range(-6, 7)}
_FIRST_POWERS = {'frequency_power': 0.5, 'activity_power': 0.25}
_STEPS = _PLAIN_STEPS | {
    'frequency_power': range(-2, 3),
    'activity_power': range(-1, 4),
}
IALS_SETTINGS = tuple(_STEPS)
_TRIAL_ITERATIONS = 4


def tune_ials(context: SearchContext) -> Values:
    def score(values: Values) -> float:
        assert context.validate is not None  # Or else nothing is tried.
        narrow = values | {'embedding_dim': context.trial_width}
        return context.validate(solved_ials(context, narrow))

    return context.find([_STEPS], partial(ials_settings, context), score)


def solved_ials(context: SearchContext, values: Values) -> VectorScorer:
    model, graph = context.build(SPECS[0], values), context.graph_for(values)
    model.solve(graph, _TRIAL_ITERATIONS)
    return model.scorer(graph)


def ials_settings(context: SearchContext, steps: Values) -> Values:
    """The settings that lie so many steps from their rules of thumb."""
    graph, values = context.graph, {}
    if 'confidence' in steps:
        # The emptier the matrix, the more an observed pair should weigh.
        emptiness = graph.num_users * graph.num_items / graph.edge_index.size(1)
        values['confidence'] = 1 + round(emptiness**0.5 * 2 ** steps['confidence'], 2)
    if 'regularization' in steps:
        # It acts against the confidence, so the two move together.
        confidence = values.get('confidence') or context.settings['confidence']
        scale = 0.7 * confidence * (2 ** steps['regularization']) ** 0.4
        values['regularization'] = ridge_for(graph, scale)
    return values | {
        n: first + steps[n] / 4 for n, first in _FIRST_POWERS.items() if n in steps
    }


SPECS = [
    ModelSpec(
        'ials',
        IALS,
        {'epochs': 15, 'patience': 1, 'metric': 'both@20'},
        fast=FastPreset(width_for, tuple(_PLAIN_STEPS), tune_ials),
    )
]
