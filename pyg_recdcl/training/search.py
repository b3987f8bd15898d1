"""Finds settings on validation data, for models that are quick to fit."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

from pyg_recdcl.evaluation import Evaluator
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.training.presets import build_model
from pyg_recdcl.training.settings import Settings

Point = tuple[int, ...]

_MAX_MOVES = 8
_TRIAL_EPOCHS = 4


def climb(
    score: Callable[[Point], float], size: int, deadline: float = math.inf
) -> Point:
    """From the origin of a grid, walks along one axis after the other for as long as
    the score rises. Returns the best point found by ``deadline``."""
    best = (0,) * size
    scores: dict[Point, float] = {}

    def is_better(point: Point) -> bool:
        for untried in (p for p in (best, point) if p not in scores):
            if time.monotonic() > deadline:
                return False
            scores[untried] = score(untried)
        return scores[point] > scores[best]

    start = None
    while start != best:
        start = best
        for axis in range(size):
            for step in (1, -1):
                while abs(best[axis] + step) <= _MAX_MOVES:
                    point = (*best[:axis], best[axis] + step, *best[axis + 1 :])
                    if not is_better(point):
                        break
                    best = point
    return best


def search_settings(
    settings: Settings,
    open_names: list[str],
    graph: InteractionGraph,
    evaluator: Evaluator | None,
    deadline: float,
    report: Callable[[str], None],
) -> Settings:
    """Fills in the settings of ``open_names``. They start from rules of thumb, and
    are scaled up or down while validation improves."""

    def at(point: Point) -> Settings:
        factors = {name: 2.0**power for name, power in zip(open_names, point)}
        return replace(settings, **_scaled_guesses(settings, graph, factors))

    def score(point: Point) -> float:
        assert evaluator is not None
        trial = at(point)
        model = build_model(trial, graph.num_users, graph.num_items).to(
            graph.edge_index.device
        )
        for _ in range(min(_TRIAL_EPOCHS, settings.epochs)):
            list(model.epoch_passes(graph))
        value = evaluator(model)[settings.metric]
        tried = ', '.join(f'{name} {getattr(trial, name):.4g}' for name in open_names)
        report(f'trying {tried}: valid {settings.metric} {value:.4f}')
        return value

    size = len(open_names)
    return at((0,) * size if evaluator is None else climb(score, size, deadline))


def _scaled_guesses(
    settings: Settings, graph: InteractionGraph, factors: dict[str, float]
) -> dict:
    edges = graph.edge_index.size(1)
    typical_degree = 2 * edges / (graph.num_users + graph.num_items)
    values: dict = {}
    if 'confidence' in factors:
        # The observed pairs together should weigh about a tenth of the others.
        emptiness = graph.num_users * graph.num_items / edges
        values['confidence'] = 1 + round(0.1 * emptiness * factors['confidence'], 2)
    if 'regularization' in factors:
        # Regularisation acts against the confidence, so the two move together.
        confidence = values.get('confidence', settings.confidence)
        factor = factors['regularization']
        scale = 40 * factor if confidence is None else 0.75 * confidence * factor**0.5
        values['regularization'] = float(f'{scale * math.sqrt(typical_degree):.3g}')
    if 'neighbors' in factors:
        values['neighbors'] = max(1, min(800, round(100 * factors['neighbors'])))
    if 'shrink' in factors:
        values['shrink'] = 16 * factors['shrink'] ** 2
    return values
