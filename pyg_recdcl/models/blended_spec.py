"""Which signals the default and the hybrid have, and the search for their settings."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import torch

from pyg_recdcl.models.blend import BlendScorer
from pyg_recdcl.models.blend_fit import fit_blend_weights
from pyg_recdcl.models.blended import BlendedModel
from pyg_recdcl.models.ials_spec import ials_settings, width_for
from pyg_recdcl.models.search import SearchContext
from pyg_recdcl.models.signals.own_purchases import REPEAT_SHARE
from pyg_recdcl.models.signals.trend import TREND_SHARE
from pyg_recdcl.nn.models.spec import FastPreset, ModelSpec
from pyg_recdcl.tuning.search import Values

# Each signal, what the data must have for it, and whether the default has it too.
_SIGNALS = [
    ('ials', set(), True),
    ('ease', set(), False),
    ('popularity', set(), True),
    ('trend', {'times'}, True),
    ('repeats', {'times', 'repeats'}, True),
]
_QUICK = ('ials', 'popularity', 'trend', 'repeats')
_STEPS = {
    'regularization': range(-10, 11),
    'trend_half_life': range(-8, 9),
    'repeat_half_life': range(-8, 5),
    'half_life': range(-8, 5),
    'confidence': range(-6, 7),
}
_FIRST_SHARES = {
    'half_life': 0.5,
    'trend_half_life': TREND_SHARE,
    'repeat_half_life': REPEAT_SHARE,
}
_OF_FACTORS = ('regularization', 'confidence', 'half_life', 'amount_power')
_ONLY_BLENDED = ('signals', *_FIRST_SHARES)
# The model for bare pairs has these, and programs may go on giving them.
_IGNORED = (
    'num_layers',
    'link_weight',
    'num_neighbors',
    'group_size',
    'gamma',
    'alpha',
    'beta',
    'tau',
    'uibt_weight',
    'uuii_diagonal',
)


def blended_spec(
    name: str, linear: bool, settings: Mapping[str, Any], traits: Collection[str]
) -> ModelSpec | None:
    """The blend, unless there are only pairs and nothing asks for it."""
    if 'times' not in traits and not any(map(settings.get, _ONLY_BLENDED)):
        return None
    signals = settings.get('signals') or ','.join(
        signal
        for signal, needs, in_default in _SIGNALS
        if needs <= set(traits) and (in_default or not linear)
    )
    used = {
        'regularization': 'ials',
        'confidence': 'ials',
        'half_life': 'ials',
        'trend_half_life': 'trend',
        'repeat_half_life': 'repeats',
    }
    searched = tuple(
        setting
        for setting in _STEPS
        if used[setting] in signals
        and ('times' in traits or setting not in _FIRST_SHARES)
    )
    spec = ModelSpec(
        name,
        BlendedModel,
        {'signals': signals, 'metric': 'both@20', 'epochs': 0},
        {'linear': linear},
        ignored=_IGNORED,
    )
    return replace(
        spec,
        fast=FastPreset(width_for, searched, lambda c: _BlendSearch(c, spec).run()),
    )


class _BlendSearch:
    """Judges settings by the whole blend: alone, iALS would be tuned to imitate the
    trend. Only the quick signals take part, and iALS starts from the best so far."""

    def __init__(self, context: SearchContext, spec: ModelSpec) -> None:
        self.context, self.spec = context, spec
        names = [name.strip() for name in context.settings['signals'].split(',')]
        self._quick = ','.join(name for name in names if name in _QUICK) or names[0]
        self._incumbent: BlendedModel | None = None
        self._best: Values = {}
        self._best_score = -math.inf

    def run(self) -> Values:
        return self.context.find([_STEPS], self._to_settings, self._score)

    def _to_settings(self, steps: Values) -> Values:
        if 'regularization' in steps:  # A cosine wants more than a product does.
            steps = steps | {'regularization': steps['regularization'] + 1}
        half_lives = self.context.half_lives(_FIRST_SHARES, steps)
        return ials_settings(self.context, steps) | half_lives

    @torch.no_grad()
    def _score(self, values: Values) -> float:
        context, incumbent = self.context, self._incumbent
        assert context.validate is not None and context.held_out is not None
        graph = context.graph_for(values)
        model = context.build(self.spec, values | {'signals': self._quick})
        if incumbent is None:
            model.prepare(graph)
            model.fit_blend(graph, context.held_out)  # For sound candidates.
        elif any(values.get(name) != self._best.get(name) for name in _OF_FACTORS):
            model.warm_start(incumbent, graph)
        else:
            model.load_state_dict(incumbent.state_dict())
        scorers = model.term_scorers(graph)
        model.blend_weights = fit_blend_weights(
            scorers, model.blend_weights, context.held_out
        )
        score = context.validate(BlendScorer(scorers, model.blend_weights))
        if score > self._best_score:
            self._incumbent, self._best, self._best_score = model, values, score
        return score
