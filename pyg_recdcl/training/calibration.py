"""Chooses, on validation data, the few numbers that shape a model's scores."""

from pyg_recdcl.evaluation import Evaluator
from pyg_recdcl.evaluation.metrics import with_balance
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.training.climb import Point, climb

_SAMPLE_USERS = 10_000


def calibrate(
    model: RankingModel, evaluator: Evaluator, metric: str, is_start: bool
) -> None:
    """Climbs from the model's present calibration, judged on a sample of users. At
    the start, the result must beat the grid's first point on all of them."""
    axes, sample = (
        list(model.calibration_grid.values()),
        evaluator.sample(_SAMPLE_USERS),
    )

    def move_to(point: Point) -> None:
        values = [axis[place] for axis, place in zip(axes, point)]
        model.calibration.copy_(model.calibration.new_tensor(values))

    def score(point: Point, judge: Evaluator = sample) -> float:
        move_to(point)
        return with_balance(judge(model))[metric]

    present = tuple(
        min(range(len(axis)), key=lambda place: abs(axis[place] - value))
        for axis, value in zip(axes, model.calibration.tolist())
    )
    best = climb(score, present, [range(len(axis)) for axis in axes])
    if is_start:
        best = max((0,) * len(axes), best, key=lambda point: score(point, evaluator))
    move_to(best)
