"""Which signals our two models have, and what is searched for them."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import torch

from pyg_recdcl.errors import InputError
from pyg_recdcl.models.retrieval.examples import draw_examples
from pyg_recdcl.models.search import SearchContext
from pyg_recdcl.models.sizing import (
    DATED_ENCODER_WIDTH,
    MAX_DATED_WIDTH,
    MAX_FINE_SEARCH_PAIRS,
    affords_dated_projection,
    batch_size_for,
    users_to_validate,
    width_for,
)
from pyg_recdcl.models.solved.ials import ials_settings
from pyg_recdcl.models.two_stage import TwoStageModel
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models.inductive import LOSS_DEFAULTS, SOFTMAX_DEFAULTS, TRAINING
from pyg_recdcl.nn.models.recdcl import GRIDS
from pyg_recdcl.nn.models.spec import FastPreset, ModelSpec
from pyg_recdcl.tuning.search import Values

# Each default signal, and the traits that it needs. Besides the data's own traits there
# are 'pairs', for data without times, and 'ranker' or 'linear', for the model.
_SIGNALS: list[tuple[str, set[str]]] = [
    ('ials', set()),
    ('projection', {'pairs'}),
    ('projection', {'times', 'linear'}),  # It stands in for the neighbours.
    ('propagation', {'pairs'}),
    ('ease', {'pairs', 'ranker'}),
    ('graph-filter', {'pairs', 'ranker'}),
    ('neighbors', {'times', 'ranker'}),
    ('transitions', {'times', 'ranker'}),
    ('successors', {'times', 'ranker', 'sessions'}),
    ('popularity', set()),
    ('trend', {'times'}),
    ('regulars', {'times'}),
    ('repeats', {'times', 'repeats'}),
    ('low-rank-text', {'text', 'linear'}),
    ('text', {'text', 'ranker'}),
    ('encoder', set()),
    ('buyers', {'times'}),
    ('segments', {'segments'}),
]
# In units of the time that a tenth of the log's events take.
_HALF_LIVES = {
    'half_life': 4,
    'trend_half_life': 1 / 4,
    'repeat_half_life': 1,
    'history_half_life': 2,
}
# Settings that only some signals read.
_READ_BY = {
    'neighbors': {'ease', 'neighbors', 'transitions', 'successors'},
    'trend_half_life': {'trend', 'regulars'},
    'repeat_half_life': {'repeats'},
    'encoder_dim': {'encoder'},
}
_IALS = ('regularization', 'confidence', 'frequency_power', 'activity_power')
# A trial blends iALS with these signals alone, since they need no solver.
_TRIAL_SIGNALS = ('popularity', 'trend')
_READ_IALS = {'ials', 'projection', 'propagation', 'buyers'}
_TRIAL_WIDTH, _TRIAL_USERS = 48, 1000
# With times and a ranker, iALS's regularisation is this multiple of its rule of thumb.
# The other signals make up for most of what a search would gain.
_DATED_REGULARIZATION = 1.2
# The patience is so high that every run trains its encoder equally long.
_TRAINING = TRAINING | {'epochs': 4, 'patience': 300, 'head_lr': 4e-3, 'dropout': 0.6}
_BY_OBJECTIVE = {
    'recdcl': LOSS_DEFAULTS,
    'softmax': {
        **SOFTMAX_DEFAULTS,
        'temperature': 0.2,
        'group_size': 256,
        'epochs': 3,
        'lr': 0.01,
        'adam_beta1': 0.0,
        'adam_beta2': 0.9,
    },
}


def _specialise(
    name: str, settings: Mapping[str, Any], traits: Collection[str]
) -> ModelSpec:
    is_hybrid = name != 'recdcl'
    signals = settings.get('signals')
    is_dated = 'times' in traits or (not traits and 'half_life' in settings)
    has_repeats = 'repeats' in signals if signals else is_dated
    ranks = is_hybrid or (bool(settings.get('repeats')) and has_repeats)
    has = {*traits, 'ranker' if ranks else 'linear', *([] if is_dated else ['pairs'])}
    link_weight = settings.get('link_weight')
    if not signals:
        names = [signal for signal, needs in _SIGNALS if needs <= has]
        # A given weight asks for the projection, and a weight of 0 leaves it out.
        names += ['projection'] * bool(link_weight)
        left_out = 'projection' if link_weight == 0 else None
        signals = ','.join(name for name in dict.fromkeys(names) if name != left_out)
    elif link_weight and 'projection' not in signals:
        raise InputError(
            'link_weight (--link-weight) is a weight within the signal projection. Add '
            'that to signals (--signals), or leave link_weight out.'
        )
    # Only the paper's loss has a tau.
    objective = settings.get('objective', 'recdcl' if 'tau' in settings else 'softmax')
    spec = replace(
        _spec(name),
        defaults=_TRAINING
        | _BY_OBJECTIVE[objective]
        | {'objective': objective}
        | {'signals': signals, 'neighbors': 100 if is_dated else 300},
        fixed={'ranks': ranks, 'popularity_weight': None},
        ignored=_unread(signals, objective),
    )
    searched = (*_IALS, *(_HALF_LIVES if 'times' in traits else ()))
    sizes = partial(_sizes, settings, is_dated, 'features' in traits, signals)
    return replace(spec, fast=FastPreset(sizes, searched, partial(_tune, spec)))


def _unread(signals: str, objective: str) -> list[str]:
    names = {name.strip() for name in signals.split(',')}
    unread = [setting for setting, readers in _READ_BY.items() if not readers & names]
    return unread if objective == 'softmax' else [*unread, 'temperature']


def _sizes(
    given: Mapping[str, Any],
    is_dated: bool,
    has_features: bool,
    signals: str,
    *size: int,
) -> dict[str, Any]:
    num_users, num_items, num_pairs = size
    width = width_for(*size)['embedding_dim']
    width = min(width, MAX_DATED_WIDTH) if is_dated else width
    is_narrow = is_dated and not has_features and 'encoder' in signals
    is_narrow &= (given.get('embedding_dim') or width) > DATED_ENCODER_WIDTH
    limits_projection = is_dated and not given.get('link_weight')
    if limits_projection and not affords_dated_projection(num_items, num_pairs):
        signals = ','.join(name for name in signals.split(',') if name != 'projection')
    return {
        'signals': signals,
        'embedding_dim': width,
        'encoder_dim': DATED_ENCODER_WIDTH if is_narrow else None,
        'batch_size': batch_size_for(num_items, num_pairs),
        'valid_users': users_to_validate(num_users, num_items),
    }


def _tune(spec: ModelSpec, context: SearchContext) -> Values:
    """Searches at most iALS's regularisation and the power of amounts. Rules of thumb
    set the rest, since the blend's weights make up for them."""
    steps = {name: 0 for name in _IALS if name in context.open_names}
    if 'confidence' in steps:
        # The fewer pairs a user has, the more each of them must count.
        pairs_of_a_user = context.graph.edge_index.size(1) / context.graph.num_users
        steps['confidence'] = min(2, max(0, round(math.log2(30 / pairs_of_a_user))))
    defaults = ials_settings(context, steps)
    if wanted := [name for name in _HALF_LIVES if name in context.open_names]:
        unit = _time_unit(context.graph)
        defaults |= {name: _HALF_LIVES[name] * unit for name in wanted}
        # Recency weights scale the regularisation by degree already.
        defaults |= {name: 0.0 for name in defaults if name.endswith('_power')}
    axes = {'regularization': range(-6, 6)}
    has_others = 'time' in context.graph.columns and spec.fixed['ranks']
    if has_others and 'regularization' in defaults:
        ridge = round(_DATED_REGULARIZATION * defaults['regularization'], 2)
        axes, defaults = {}, defaults | {'regularization': ridge}
    names = [n.strip() for n in context.settings['signals'].split(',')]
    trial_signals = ','.join(
        ['ials', *(name for name in names if name in _TRIAL_SIGNALS)]
    )
    # Very narrow trials would choose too little regularisation for a wide model.
    model_width = context.settings['embedding_dim']
    width = min(model_width, max(_TRIAL_WIDTH, model_width // 4))
    stride = 2 if context.graph.edge_index.size(1) > MAX_FINE_SEARCH_PAIRS else 1

    def to_settings(steps: Values) -> Values:
        if 'regularization' not in steps:
            return {}
        factor = 1.5 ** (stride * steps['regularization'] + 1)
        return {'regularization': round(factor * defaults['regularization'], 2)}

    @torch.no_grad()
    def score(values: Values) -> float:
        # Without these, no trial is run.
        assert context.held_out is not None and context.validate is not None
        graph = context.graph_for(values)
        trial = defaults | values | {'signals': trial_signals, 'embedding_dim': width}
        model = context.build(spec, trial)
        model.prepare(graph)
        term_set = model.term_set(graph)
        examples = draw_examples(term_set, model.blend, context.held_out, _TRIAL_USERS)
        if examples is None:
            return 0.0
        model.blend.fit(examples)
        return context.validate(model.scorer_of(term_set))

    if not _READ_IALS & {*names}:
        context = replace(context, validate=None)
    return defaults | context.find(axes, to_settings, score)


def _time_unit(graph: InteractionGraph) -> float:
    """The time that a tenth of the log's events take, which is an eighth of those in
    the training graph. It is at least twice the median gap between two moments."""
    timeline = graph.timeline
    ticks = timeline.age.cpu().unique().diff()
    tick = float(ticks.median()) * timeline.span if len(ticks) else 0.0
    return max(timeline.age_at(1 / 8), 2 * tick)


def _spec(name: str) -> ModelSpec:
    return ModelSpec(
        name,
        TwoStageModel,
        _TRAINING,
        presets=('fast',),
        grids=GRIDS,
        specialise=partial(_specialise, name),
    )


SPECS = [_spec('recdcl'), _spec('recdcl-hybrid')]
