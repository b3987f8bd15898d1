"""Chooses, on validation data, the few numbers that shape a model's scores."""

from collections.abc import Callable, Sequence
from functools import partial

import torch

from pyg_recdcl.evaluation.evaluator import Evaluator
from pyg_recdcl.evaluation.metrics import accuracy, coverage, is_coverage, with_balance
from pyg_recdcl.nn.models.base import evaluating
from pyg_recdcl.nn.models.calibrated import CalibratedModel
from pyg_recdcl.tuning.search import (
    Budget,
    Objective,
    Space,
    Trials,
    Values,
    coordinate_search,
    search,
)

_SAMPLE_USERS = 25_000
_MAX_RANKINGS = 4


def choose_blend_weights(
    model: CalibratedModel, evaluator: Evaluator, metric: str, is_untrained: bool
) -> dict[str, float]:
    """Searches the model's ``blend_grid`` by reordering candidates, which is quick, and
    returns the validation scores that it ends with. All items are ranked only where a
    search ends, and only such weights are chosen. Before training, they must also beat
    the grid's first values on all users."""
    grid, budget = model.blend_grid, Budget(group=evaluator.group)
    candidates = Candidates(model, evaluator.sample(_SAMPLE_USERS))
    strategy = partial(coordinate_search, diagonal=True)

    def score(weights: Values, measure: Callable[[], dict] = candidates) -> float:
        model.blend_weights = weights
        return with_balance(measure(), metric)[metric]

    def better(one: Values, other: Values, by: Objective) -> Values:
        return other if budget.group.all_max(by(other) > by(one)) else one

    present = model.blend_weights
    best = weights = {name: _nearest(grid[name], present[name]) for name in grid}
    # Where a weight is 0 the others may not matter, so a second search starts here.
    middle = {name: values[len(values) // 2] for name, values in grid.items()}
    ranked: list[Values] = []
    while weights not in ranked and len(ranked) < _MAX_RANKINGS:
        model.blend_weights = weights
        candidates.extend()
        ranked.append(weights)
        estimate = Trials(score)
        best = better(best, weights, estimate)
        near, far = (
            search(Space(grid, start), estimate, strategy, budget)
            for start in (best, middle)
        )
        weights = better(near, far, estimate)
    is_whole = len(evaluator.users) <= _SAMPLE_USERS
    if is_untrained:
        cautious = {name: values[0] for name, values in grid.items()}
        # Scores on candidates overestimate untried weights, so a win over that
        # estimate is a real one.
        if not is_whole or better(cautious, best, score) == cautious:
            exact = partial(score, measure=partial(evaluator, model))
            best = better(cautious, best, exact)
    model.blend_weights = best
    return candidates() if is_whole and best in ranked else evaluator(model)


def _nearest(values: Sequence[float], wanted: float) -> float:
    return min(values, key=lambda value: abs(value - wanted))


_SPARE_PLACES = 50


class Candidates:
    """For each user, the best items under some blend weights of a model. Ranking
    these alone gives the evaluator's result for those weights. It overestimates other
    weights, which would have brought other items into the lists."""

    def __init__(self, model: CalibratedModel, evaluator: Evaluator) -> None:
        self.model, self.evaluator = model, evaluator
        self._items = torch.empty(len(evaluator.users), 0, dtype=torch.long)

    @torch.no_grad()
    def extend(self) -> None:
        """Adds the best items under the model's present blend weights."""
        model, evaluator = self.model, self.evaluator
        best = evaluator.top_items(model, evaluator.length + _SPARE_PLACES)
        items = torch.cat([self._items, best], dim=1).sort().values
        items[:, 1:].masked_fill_(items.diff() == 0, -1)
        longest = max(1, int((items >= 0).sum(1).max()))
        self._items = items.sort(descending=True).values[:, :longest]

        hits = evaluator.hits(self._items)
        # A list without a hit scores 0 in any order, but it does cover items.
        kept = hits.any(1) | is_coverage(evaluator.metric)
        users, items = evaluator.users[kept], self._items[kept].to(model.device)
        self._hits, self._lists, self._is_padding = hits[kept], items, items < 0
        self._num_targets = evaluator.num_targets[kept]
        graph = evaluator.graph_for(model)
        with evaluating(model):
            self._rescore = model.rescorer(
                graph, users.to(model.device), items.clamp(min=0)
            )

    @torch.no_grad()
    def __call__(self) -> dict[str, float]:
        """Returns the means over users, with the model's present blend weights."""
        with evaluating(self.model):
            scores = self._rescore().masked_fill_(self._is_padding, -torch.inf)
        evaluator, metric = self.evaluator, self.evaluator.metric
        order = scores.topk(min(evaluator.length, scores.size(1))).indices
        hits, count = self._hits.gather(1, order.cpu()), len(evaluator.users)
        per_user = accuracy(hits, self._num_targets, evaluator.ks, metric)
        means = {name: float(values.sum()) / count for name, values in per_user.items()}
        return means | coverage(
            self._lists.gather(1, order), evaluator.shape[1], metric
        )
