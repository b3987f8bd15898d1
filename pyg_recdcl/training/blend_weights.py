"""Chooses, on validation data, the few numbers that shape a model's scores."""

from collections.abc import Callable, Sequence
from functools import partial

from pyg_recdcl.evaluation import Evaluator
from pyg_recdcl.evaluation.candidates import Candidates
from pyg_recdcl.evaluation.metrics import with_balance
from pyg_recdcl.nn.models.calibrated import CalibratedModel
from pyg_recdcl.tuning.budget import Budget
from pyg_recdcl.tuning.search import Objective, Space, Trials, Values, search
from pyg_recdcl.tuning.strategies import coordinate_search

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
        return with_balance(measure())[metric]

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
        # Candidates flatter weights that were not ranked, so beating them is enough.
        if not is_whole or better(cautious, best, score) == cautious:
            exact = partial(score, measure=partial(evaluator, model))
            best = better(cautious, best, exact)
    model.blend_weights = best
    return candidates() if is_whole and best in ranked else evaluator(model)


def _nearest(values: Sequence[float], wanted: float) -> float:
    return min(values, key=lambda value: abs(value - wanted))
