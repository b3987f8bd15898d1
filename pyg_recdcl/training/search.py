"""Finds settings on validation data, for models that are quick to fit."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache

from pyg_recdcl.evaluation import Evaluator
from pyg_recdcl.evaluation.metrics import with_balance
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models import IALS, RankingModel
from pyg_recdcl.nn.models.links import FoldedLinks
from pyg_recdcl.nn.scorers import VectorScorer
from pyg_recdcl.nn.team import SOLO, acting_as, current_team
from pyg_recdcl.training.climb import Point, climb
from pyg_recdcl.training.presets import build_model
from pyg_recdcl.training.registry import entry_for
from pyg_recdcl.training.settings import Settings

_STEPS = {
    'regularization': range(-10, 11),
    'confidence': range(-6, 7),
    'frequency_power': range(5),
    'activity_power': range(5),
    'link_weight': range(-2, 5),
    'neighbors': range(-4, 4),
    'shrink': range(-3, 5),
}
_POWERS = ('frequency_power', 'activity_power')
_SECONDS_BETWEEN_LINES = 15
_COLD_SWEEPS, _WARM_SWEEPS = 6, 2


def search_settings(
    settings: Settings,
    names: list[str],
    graph: InteractionGraph,
    evaluator: Evaluator | None,
    deadline: float,
    report: Callable[[str], None],
) -> Settings:
    """Fills in the settings of ``names``. They start from rules of thumb, and are
    stepped up or down while validation improves."""
    others = [name for name in names if name != 'link_weight']
    # Links often gain more than tuning, which must not use up their time.
    links_deadline = deadline + (deadline - time.monotonic()) / 2
    found, leader = _climb_settings(
        settings, others, graph, evaluator, deadline, report
    )
    if 'link_weight' not in names:
        return found
    if current_team().agree(time.monotonic() > links_deadline):
        report('There is no time left to find item links, so link_weight is 0.')
        return replace(found, link_weight=0.0)
    if evaluator is None:
        return replace(found, link_weight=1.0)
    start = (leader or _fit(found, graph, None)).scorer(graph)
    weight = _link_weight(start, evaluator, settings.metric, links_deadline)
    report(f'Chose link_weight {weight:g}.')
    return replace(found, link_weight=weight)


def _climb_settings(
    settings: Settings,
    names: list[str],
    graph: InteractionGraph,
    evaluator: Evaluator | None,
    deadline: float,
    report: Callable[[str], None],
) -> tuple[Settings, IALS | None]:
    """Returns the best settings and, if they were tried on iALS, the best model."""

    def at(point: Point) -> Settings:
        return replace(settings, **_values(settings, graph, dict(zip(names, point))))

    def describe(point: Point) -> str:
        return ', '.join(f'{name} {getattr(at(point), name):.4g}' for name in names)

    point: Point = (0,) * len(names)
    if evaluator is None or not names:
        return at(point), None
    best_value, leader, reported_at = -math.inf, None, -math.inf

    @cache
    def score(point: Point) -> float:
        nonlocal best_value, leader, reported_at
        trial = at(point)
        model = _fit(trial, graph, leader)
        value = with_balance(evaluator(model))[settings.metric]
        if value > best_value:
            best_value, leader = value, model if isinstance(model, IALS) else None
        if time.monotonic() > reported_at + _SECONDS_BETWEEN_LINES:
            reported_at = time.monotonic()
            report(f'trying {describe(point)}: valid {settings.metric} {value:.4f}')
        return value

    # Plain iALS is tuned first, so that scaling by degree can only improve on it.
    plain = [range(1) if name in _POWERS else _STEPS[name] for name in names]
    point = climb(score, point, plain, deadline)
    point = climb(score, point, [_STEPS[name] for name in names], deadline)
    report(f'Chose {describe(point)}, of {score.cache_info().currsize} trials.')
    return at(point), leader


def _link_weight(
    start: VectorScorer, evaluator: Evaluator, metric: str, deadline: float
) -> float:
    num_items, embedding_dim = start.item_emb.shape

    @cache
    def score(point: Point) -> float:
        links = FoldedLinks(num_items, embedding_dim, 2.0 ** point[0])
        links.to(start.item_emb.device).fit(start)
        return with_balance(evaluator(links(start)))[metric]

    best = climb(score, (0,), [_STEPS['link_weight']], deadline)
    pays = score(best) > with_balance(evaluator(start))[metric]
    return 2.0 ** best[0] if current_team().agree(pays) else 0.0


def _fit(trial: Settings, graph: InteractionGraph, leader: IALS | None) -> RankingModel:
    name = entry_for(trial.model, trial.preset).searched_on or trial.model
    with acting_as(SOLO):
        model = build_model(
            replace(trial, model=name), graph.num_users, graph.num_items
        )
    model.to(graph.edge_index.device)
    epochs = 1
    if isinstance(model, IALS):
        epochs = _COLD_SWEEPS if leader is None else _WARM_SWEEPS
        model.load_state_dict((leader or model).state_dict())
    for _ in range(epochs):
        list(model.epoch_passes(graph))
    return model


def _values(settings: Settings, graph: InteractionGraph, steps: dict[str, int]) -> dict:
    edges = graph.edge_index.size(1)
    values: dict = {}
    if 'confidence' in steps:
        # The observed pairs together should weigh about a tenth of the others.
        emptiness = graph.num_users * graph.num_items / edges
        values['confidence'] = 1 + round(0.1 * emptiness * 2 ** steps['confidence'], 2)
    if 'regularization' in steps:
        # In iALS it acts against the confidence, so the two move together.
        confidence = values.get('confidence', settings.confidence)
        factor = 2 ** steps['regularization']
        scale = 40 * factor if confidence is None else 0.7 * confidence * factor**0.4
        typical_degree = 2 * edges / (graph.num_users + graph.num_items)
        values['regularization'] = float(f'{scale * math.sqrt(typical_degree):.3g}')
    values |= {name: steps[name] / 4 for name in _POWERS if name in steps}
    if 'neighbors' in steps:
        values['neighbors'] = round(100 * 2 ** steps['neighbors'])
    if 'shrink' in steps:
        values['shrink'] = 16 * 4 ** steps['shrink']
    return values
