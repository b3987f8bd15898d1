"""Which signals the default and the hybrid have, and what is searched for them."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import torch

from pyg_recdcl.errors import InputError
from pyg_recdcl.models.retrieval.examples import draw_examples
from pyg_recdcl.models.search import SearchContext
from pyg_recdcl.models.sizing import power_of_two, users_to_validate, width_for
from pyg_recdcl.models.solved.ials import ials_settings
from pyg_recdcl.models.solved.projection import solver_work
from pyg_recdcl.models.two_stage import TwoStageModel
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models.inductive import TRAINING
from pyg_recdcl.nn.models.recdcl import GRIDS
from pyg_recdcl.nn.models.spec import FastPreset, ModelSpec
from pyg_recdcl.tuning.search import Values

# Each signal, and the traits that it needs. To the data's own traits, data without
# times adds 'pairs', and the model 'ranker' or 'linear'.
_SIGNALS: list[tuple[str, set[str]]] = [
    ('ials', set()),
    ('projection', {'pairs'}),
    ('projection', {'times', 'linear'}),  # It stands in for the neighbours.
    ('propagation', {'pairs'}),
    ('ease', {'pairs', 'ranker'}),
    ('graph-filter', {'pairs', 'ranker'}),
    ('neighbors', {'times', 'ranker'}),
    ('transitions', {'times', 'ranker'}),
    ('popularity', set()),
    ('trend', {'times'}),
    ('repeats', {'times', 'repeats'}),
    ('low-rank-text', {'text', 'linear'}),
    ('text', {'text', 'ranker'}),
    ('encoder', set()),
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
    'neighbors': {'ease', 'neighbors', 'transitions'},
    'trend_half_life': {'trend'},
    'repeat_half_life': {'repeats'},
}
_IALS = ('regularization', 'confidence', 'frequency_power', 'activity_power')
_QUICK = ('popularity', 'trend')
_ON_FACTORS = {'ials', 'projection', 'propagation'}
_TRIAL_WIDTH, _TRIAL_USERS = 48, 2000
_MAX_PAIRS_FOR_FINE_STEPS = 3_000_000  # On more, a trial is too dear for small steps.
_MAX_DATED_WIDTH = 128
# A log with times solves the projection at three cuts. Past this much work, that takes
# longer than all the rest of a fit.
_MAX_DATED_PROJECTION_WORK = 2e10
# With a patience of as many epochs, every run trains its encoder equally long.
_TRAINING = TRAINING | {'epochs': 4, 'patience': 300, 'head_lr': 4e-3, 'dropout': 0.6}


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
    spec = replace(
        _spec(name),
        defaults=_TRAINING
        | {'signals': signals, 'neighbors': 100 if is_dated else 300},
        fixed={'ranks': ranks, 'gives_vectors': not is_hybrid},
        ignored=_unread(signals, settings),
    )
    searched = (*_IALS, *(_HALF_LIVES if 'times' in traits else ()))
    fast = FastPreset(
        partial(_sizes, is_dated and not link_weight, is_dated, signals),
        searched,
        partial(_tune, spec),
    )
    return replace(spec, fast=fast)


def _unread(signals: str, settings: Mapping[str, Any]) -> list[str]:
    names = {name.strip() for name in signals.split(',')}
    unread = [setting for setting, readers in _READ_BY.items() if not readers & names]
    is_softmax = settings.get('objective') == 'softmax'
    return unread if is_softmax else [*unread, 'temperature']


def _sizes(
    limits_projection: bool, is_dated: bool, signals: str, *size: int
) -> dict[str, Any]:
    """A step updates every item and feature, so a large catalogue takes fewer and
    larger steps."""
    num_users, num_items, num_pairs = size
    width = width_for(*size)['embedding_dim']
    if (
        limits_projection
        and solver_work(num_items, num_pairs) > _MAX_DATED_PROJECTION_WORK
    ):
        signals = ','.join(name for name in signals.split(',') if name != 'projection')
    return {
        'signals': signals,
        'embedding_dim': min(width, _MAX_DATED_WIDTH) if is_dated else width,
        'batch_size': power_of_two(
            max(min(num_pairs, 150_000) / 70, num_items / 16), 128, 8192
        ),
        'valid_users': users_to_validate(num_users, num_items),
    }


def _tune(spec: ModelSpec, context: SearchContext) -> Values:
    """Features at several time scales need no search, and the blend makes up for most
    of iALS's settings. Only its regularisation, and what amounts count, still pay."""
    steps = {name: 0 for name in _IALS if name in context.open_names}
    if 'confidence' in steps:
        # The fewer pairs a user has, the more each of them must count.
        pairs_of_a_user = context.graph.edge_index.size(1) / context.graph.num_users
        steps['confidence'] = min(2, max(0, round(math.log2(30 / pairs_of_a_user))))
    rules = ials_settings(context, steps)
    if wanted := [name for name in _HALF_LIVES if name in context.open_names]:
        pace = _pace(context.graph)
        rules |= {name: _HALF_LIVES[name] * pace for name in wanted}
        # Recency weights scale the regularisation by degree already.
        rules |= {name: 0.0 for name in rules if name.endswith('_power')}
    names = [n.strip() for n in context.settings['signals'].split(',')]
    quick = ','.join(['ials', *(name for name in names if name in _QUICK)])
    # Few factors need no regularising, so they cannot show how much many need.
    model_width = context.settings['embedding_dim']
    width = min(model_width, max(_TRIAL_WIDTH, model_width // 4))
    stride = 2 if context.graph.edge_index.size(1) > _MAX_PAIRS_FOR_FINE_STEPS else 1

    def to_settings(steps: Values) -> Values:
        if 'regularization' not in steps:
            return {}
        factor = 1.5 ** (stride * steps['regularization'] + 1)
        return {'regularization': round(factor * rules['regularization'], 2)}

    @torch.no_grad()
    def score(values: Values) -> float:
        # Without these, no trial is run.
        assert context.held_out is not None and context.validate is not None
        graph = context.graph_for(values)
        trial = rules | values | {'signals': quick, 'embedding_dim': width}
        model = context.build(spec, trial)
        model.prepare(graph)
        term_set = model.term_set(graph)
        examples = draw_examples(term_set, model.blend, context.held_out, _TRIAL_USERS)
        if examples is None:
            return 0.0
        model.blend.fit(examples)
        return context.validate(model.scorer_of(term_set))

    if not _ON_FACTORS & {*names}:
        context = replace(context, validate=None)
    return rules | context.find({'regularization': range(-6, 6)}, to_settings, score)


def _pace(graph: InteractionGraph) -> float:
    """The time that a tenth of a log takes, of which the graph has the first eight. It
    is at least two ticks of the log's clock."""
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
