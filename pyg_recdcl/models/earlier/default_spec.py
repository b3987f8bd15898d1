"""The specs of the earlier default and hybrid, and the search for their settings."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

from pyg_recdcl._messages import logger
from pyg_recdcl.models.earlier.blended_spec import (
    LAYER_SETTINGS,
    blended_spec,
    needs_blend,
)
from pyg_recdcl.models.earlier.default import FastRecDCL
from pyg_recdcl.models.earlier.hybrid import HybridRecDCL
from pyg_recdcl.models.search import SearchContext
from pyg_recdcl.models.sizing import (
    power_of_two,
    probe_for,
    users_to_validate,
    width_for,
)
from pyg_recdcl.models.solved.ials_spec import IALS_SETTINGS, solved_ials, tune_ials
from pyg_recdcl.models.solved.projection import LowRankProjection
from pyg_recdcl.nn.models.recdcl import GRIDS
from pyg_recdcl.nn.models.spec import FastPreset, ModelSpec
from pyg_recdcl.nn.scorers import VectorScorer
from pyg_recdcl.settings import DESIGN, FIRST_DESIGN
from pyg_recdcl.tuning.search import Trials, Values

_LINK_WEIGHTS = {-2: 0.0, -1: 0.25, 0: 1.0, 1: 4.0, 2: 16.0}  # By the search's step.
_PROBE_STEPS = 20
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
    if 'link_weight' not in context.open_names:
        return tune_ials(context)
    # Item-item weights often gain more than tuning, which must not use up their time.
    found = tune_ials(replace(context, budget=context.budget.share(0.5)))
    if context.budget.is_spent():
        logger.info('There is no time left for item-item weights, so link_weight is 0.')
        return found | {'link_weight': 0.0}
    return _tune_projected(context, found)


def _tune_projected(context: SearchContext, found: Values) -> Values:
    """At the model's own width, since a wider projection has room for more. Beside
    item-item weights a smoother base may do better, so confidence is tried again."""

    @lru_cache(maxsize=1)
    def base(**values: Any) -> VectorScorer:
        return solved_ials(context, values)

    @Trials
    def score(values: Values) -> float:
        assert context.validate is not None  # Or else nothing is tried.
        scorer = base(
            **{name: v for name, v in values.items() if name != 'link_weight'}
        )
        if values['link_weight']:
            num_items, width = scorer.item_emb.shape
            projection = LowRankProjection(num_items, width, values['link_weight'])
            projection.to(scorer.item_emb.device).fit(scorer, iterations=1)
            scorer = projection(scorer)
        return context.validate(scorer)

    found = found | replace(context, open_names=['link_weight']).find(
        [{'link_weight': range(min(_LINK_WEIGHTS), max(_LINK_WEIGHTS) + 1)}],
        lambda steps: {'link_weight': _LINK_WEIGHTS[steps['link_weight']]},
        lambda values: score(found | values),
    )
    if not found['link_weight'] or not found.keys() >= {'confidence', 'regularization'}:
        return found

    def smoother(steps: Values) -> Values:
        factor = 4 ** steps['confidence']
        return {name: factor * found[name] for name in ('confidence', 'regularization')}

    return found | replace(context, open_names=['confidence']).find(
        [{'confidence': range(3)}], smoother, lambda values: score(found | values)
    )


def _sizes(num_users: int, num_items: int, num_pairs: int) -> dict[str, Any]:
    """A step updates the whole table, so an epoch has about 150 of any size."""
    return width_for(num_users, num_items, num_pairs) | {
        'batch_size': power_of_two(num_pairs / 150, 128, 16384),
        'valid_users': users_to_validate(num_users, num_items),
        'probe_steps': probe_for(num_pairs, _PROBE_STEPS),
    }


_HYBRID = FastPreset(_sizes, IALS_SETTINGS, _tune)
_DEFAULT = replace(
    _HYBRID, searched=(*IALS_SETTINGS, 'link_weight'), costly=('link_weight',)
)
_spec = partial(ModelSpec, defaults=_TRAINING, presets=('fast',), grids=GRIDS)
_SPECS = [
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


def earlier_spec(
    name: str, settings: Mapping[str, Any], traits: Collection[str]
) -> ModelSpec | None:
    """The spec of a stored model or a resumed run of the first design. On bare pairs,
    a setting of the LightGCN encoder asks for the model that has one, too."""
    has_layers = any(settings.get(setting) is not None for setting in LAYER_SETTINGS)
    if settings.get(DESIGN) != FIRST_DESIGN and (
        not has_layers or needs_blend(settings, traits)
    ):
        return None
    spec = next(spec for spec in _SPECS if spec.name == name)
    return spec.specialise(settings, traits) or spec
