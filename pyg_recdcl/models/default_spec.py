"""The specs of our default and our hybrid, and the search for their settings."""

import time
from dataclasses import replace
from functools import partial
from typing import Any

from pyg_recdcl._messages import logger
from pyg_recdcl.models.blended_spec import blended_spec
from pyg_recdcl.models.default import FastRecDCL
from pyg_recdcl.models.hybrid import HybridRecDCL
from pyg_recdcl.models.ials_spec import IALS_SETTINGS, IALSSearch, width_for
from pyg_recdcl.models.projection import LowRankProjection
from pyg_recdcl.models.search import SearchContext, power_of_two
from pyg_recdcl.nn.models.recdcl import GRIDS
from pyg_recdcl.nn.models.spec import FastPreset, ModelSpec
from pyg_recdcl.nn.scorers import VectorScorer
from pyg_recdcl.tuning.search import Space, Trials, Values, search
from pyg_recdcl.tuning.strategies import coordinate_search

_LINK_WEIGHTS = Space(
    {'link_weight': [2.0**n for n in range(-2, 5)]}, {'link_weight': 1.0}
)
_TRAINING = {
    'alpha': 2,
    'beta': 1,
    'lr': 2e-3,
    'head_lr': 3e-4,
    'weight_decay': 0,
    'epochs': 10,
    'patience': 2,
    'metric': 'both@20',
}


def _tune(context: SearchContext) -> Values:
    # Item-item weights often gain more than tuning, which must not use up their time.
    deadline = context.budget.deadline
    extended = replace(context.budget, deadline=1.5 * deadline - time.monotonic() / 2)
    ials = IALSSearch(context)
    found = ials.run()
    if 'link_weight' not in context.open_names:
        return found
    if extended.is_spent():
        logger.info('There is no time left for item-item weights, so link_weight is 0.')
        return found | {'link_weight': 0.0}
    if context.validate is None:
        return found | _LINK_WEIGHTS.start
    base = (ials.incumbent or ials.fit(found)).scorer(context.graph_for(found))
    weight = _link_weight(replace(context, budget=extended), base)
    logger.info(f'Chose link_weight {weight:g}.')
    return found | {'link_weight': weight}


def _link_weight(context: SearchContext, base: VectorScorer) -> float:
    validate, (num_items, width) = context.validate, base.item_emb.shape
    assert validate is not None

    @Trials
    def score(values: Values) -> float:
        projection = LowRankProjection(num_items, width, values['link_weight'])
        projection.to(base.item_emb.device).fit(base)
        return validate(projection(base))

    best = search(_LINK_WEIGHTS, score, coordinate_search, context.budget)
    helps = context.budget.group.all_max(score(best) > validate(base))
    return best['link_weight'] if helps else 0.0


def _width_and_batch(num_users: int, num_items: int, num_pairs: int) -> dict[str, Any]:
    """A step updates the whole table, so an epoch has about 150 of any size."""
    batch_size = power_of_two(num_pairs / 150, 128, 16384)
    return width_for(num_users, num_items, num_pairs) | {'batch_size': batch_size}


_HYBRID = FastPreset(_width_and_batch, IALS_SETTINGS, _tune)
_DEFAULT = replace(
    _HYBRID, searched=(*IALS_SETTINGS, 'link_weight'), costly=('link_weight',)
)
_spec = partial(ModelSpec, defaults=_TRAINING, presets=('fast',), grids=GRIDS)
SPECS = [
    _spec(
        'recdcl',
        FastRecDCL,
        fast=_DEFAULT,
        specialise=partial(blended_spec, 'recdcl', True),
    ),
    _spec(
        'recdcl-hybrid',
        HybridRecDCL,
        fast=_HYBRID,
        specialise=partial(blended_spec, 'recdcl-hybrid', False),
    ),
]
