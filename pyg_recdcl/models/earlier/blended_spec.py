"""Which signals the default and the hybrid have, and the search for their settings."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import torch

from pyg_recdcl.models.earlier.blended import BlendedModel
from pyg_recdcl.models.search import SearchContext
from pyg_recdcl.models.sizing import (
    power_of_two,
    probe_for,
    users_to_validate,
    width_for,
)
from pyg_recdcl.models.solved.ials_spec import ials_settings
from pyg_recdcl.models.solved.own_purchases import REPEAT_SHARE
from pyg_recdcl.models.solved.recent_pop import TREND_SHARE
from pyg_recdcl.nn.models.inductive import TRAINING
from pyg_recdcl.nn.models.spec import FastPreset, ModelSpec
from pyg_recdcl.nn.scorers.blend import BlendScorer
from pyg_recdcl.tuning.search import Values

# Each signal, what the data must have for it, and if it is in a linear blend or not.
_SIGNALS: list[tuple[str, set[str], set[bool]]] = [
    ('ials', set(), {True, False}),
    ('ease', set(), {False}),
    ('graph-filter', set(), {False}),
    ('popularity', set(), {True, False}),
    ('trend', {'times'}, {True, False}),
    ('repeats', {'times', 'repeats'}, {True, False}),
    ('low-rank-text', {'text'}, {True}),
    ('text', {'text'}, {False}),
    ('encoder', set(), {True, False}),
]
_QUICK = ('ials', 'popularity', 'trend', 'repeats')
# Each searched setting, its signal, and the steps that it may take.
_SEARCHED = {
    'trend_half_life': ('trend', range(-8, 9)),
    'regularization': ('ials', range(-10, 11)),
    'repeat_half_life': ('repeats', range(-8, 5)),
    'half_life': ('ials', range(-8, 5)),
    'confidence': ('ials', range(-6, 7)),
    'history_half_life': ('', range(1)),
}
_FIRST_SHARES = {
    'half_life': 0.5,
    'trend_half_life': TREND_SHARE,
    'repeat_half_life': REPEAT_SHARE,
    'history_half_life': 0.5,
}
_OF_FACTORS = ('regularization', 'confidence', 'half_life', 'amount_power')
_ONLY_BLENDED = ('signals', 'objective', *_FIRST_SHARES)
# The model for bare pairs has these, and programs may go on giving them.
LAYER_SETTINGS = ('num_layers', 'link_weight', 'num_neighbors')
_VALID_USERS = 8000
# The encoder starts from nothing, and needs about two epochs to show what it adds.
_PROBE_EPOCHS, _MAX_PROBE_STEPS = 1.5, 300
_MAX_PAIRS_LEARNED = 3e6  # Over all epochs.


def needs_blend(settings: Mapping[str, Any], traits: Collection[str]) -> bool:
    has_more = {'times', 'features'} & set(traits)
    return bool(has_more) or any(map(settings.get, _ONLY_BLENDED))


def blended_spec(
    name: str, linear: bool, settings: Mapping[str, Any], traits: Collection[str]
) -> ModelSpec | None:
    """On bare pairs, the models with a LightGCN encoder stay: the default unless a
    setting asks for the blend, and the hybrid if one asks for that encoder."""
    has_layers = any(settings.get(setting) is not None for setting in LAYER_SETTINGS)
    if not needs_blend(settings, traits) and (linear or has_layers):
        return None
    signals = settings.get('signals') or ','.join(
        signal
        for signal, needs, blends in _SIGNALS
        if needs <= set(traits) and linear in blends
    )
    searched = tuple(
        setting
        for setting, (signal, _) in _SEARCHED.items()
        if signal in signals and ('times' in traits or setting not in _FIRST_SHARES)
    )
    defaults = TRAINING | {'signals': signals}
    spec = ModelSpec(
        name, BlendedModel, defaults, {'linear': linear}, ignored=LAYER_SETTINGS
    )
    fast = FastPreset(
        _sizes, searched, lambda c: _BlendSearch(c, spec).run(), _VALID_USERS
    )
    return replace(spec, fast=fast)


def _sizes(num_users: int, num_items: int, num_pairs: int) -> dict[str, Any]:
    """A step updates every item and feature, so an epoch has about 100 of any size."""
    valid_users = users_to_validate(num_users, num_items) or _VALID_USERS
    batch_size = power_of_two(num_pairs / 100, 128, 4096)
    probe_steps = min(
        _MAX_PROBE_STEPS, math.ceil(_PROBE_EPOCHS * num_pairs / batch_size)
    )
    epochs = round(_MAX_PAIRS_LEARNED / max(1, num_pairs))
    return width_for(num_users, num_items, num_pairs) | {
        'batch_size': batch_size,
        'epochs': min(TRAINING['epochs'], max(1, epochs)),
        'valid_users': min(valid_users, _VALID_USERS),
        'probe_steps': probe_for(num_pairs, probe_steps),
    }


class _BlendSearch:
    """Judges settings by the whole blend: alone, iALS would be tuned to imitate the
    trend. Only the quick signals take part, and weights start from the best so far."""

    def __init__(self, context: SearchContext, spec: ModelSpec) -> None:
        self.context, self.spec = context, spec
        names = [name.strip() for name in context.settings['signals'].split(',')]
        self._quick = ','.join(name for name in names if name in _QUICK) or names[0]
        self._incumbent: BlendedModel | None = None
        self._best: Values = {}
        self._best_score = -math.inf

    def run(self) -> Values:
        return self.context.find(
            [{name: steps for name, (_, steps) in _SEARCHED.items()}],
            self._to_settings,
            self._score,
        )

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
        model = context.build(
            self.spec,
            values | {'signals': self._quick, 'embedding_dim': context.trial_width},
        )
        if incumbent is None:
            model.prepare(graph)
            model.fit_blend(graph, context.held_out)  # For sound candidates.
        elif any(values.get(name) != self._best.get(name) for name in _OF_FACTORS):
            model.blend_weights = incumbent.blend_weights
            model.prepare(graph)  # Anew, so that trials differ in settings alone.
        else:
            model.load_state_dict(incumbent.state_dict())
        scorers = model.term_scorers(graph)
        model.fit_terms(scorers, context.held_out)
        score = context.validate(BlendScorer(scorers, model.blend_weights))
        if score > self._best_score:
            self._incumbent, self._best, self._best_score = model, values, score
        return score
