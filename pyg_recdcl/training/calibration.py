"""Chooses, on validation data, the few numbers that shape a model's scores."""

from collections.abc import Callable
from functools import cache, partial

from pyg_recdcl.evaluation import Evaluator
from pyg_recdcl.evaluation.metrics import with_balance
from pyg_recdcl.evaluation.shortlists import Shortlists
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.nn.team import current_team
from pyg_recdcl.training.climb import Point, climb

_SAMPLE_USERS = 25_000
_MAX_RANKINGS = 4


def calibrate(
    model: RankingModel, evaluator: Evaluator, metric: str, is_start: bool
) -> None:
    """Climbs from the model's present calibration on shortlists, which is quick. All
    items are ranked only where a climb ends, and only such a point is chosen. At the
    start, it must also beat the grid's first point on all users."""
    grid = list(model.calibration_grid.values())
    axes = [range(len(values)) for values in grid]
    shortlists = Shortlists(model, evaluator.sample(_SAMPLE_USERS))

    def move_to(point: Point) -> None:
        chosen = [values[place] for values, place in zip(grid, point)]
        model.calibration.copy_(model.calibration.new_tensor(chosen))

    def score(point: Point, judge: Callable[[], dict] = shortlists) -> float:
        move_to(point)
        return with_balance(judge())[metric]

    def better(one: Point, other: Point, by: Callable[[Point], float]) -> Point:
        return other if current_team().agree(by(other) > by(one)) else one

    best = point = tuple(
        min(axis, key=lambda place: abs(values[place] - present))
        for axis, values, present in zip(axes, grid, model.calibration.tolist())
    )
    # Where a weight is 0, the other numbers may not matter and nothing slopes.
    middle = tuple(len(axis) // 2 for axis in axes)
    ranked: set[Point] = set()
    while point not in ranked and len(ranked) < _MAX_RANKINGS:
        move_to(point)
        shortlists.extend()
        ranked.add(point)
        guess = cache(score)
        best = better(best, point, guess)
        near, far = (climb(guess, p, axes, diagonally=True) for p in (best, middle))
        point = better(near, far, guess)
    if is_start:
        exactly = partial(score, judge=partial(evaluator, model))
        best = better((0,) * len(axes), best, exactly)
    move_to(best)
