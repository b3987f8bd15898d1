import math
import time
from collections.abc import Callable, Sequence

from pyg_recdcl.nn.team import current_team

Point = tuple[int, ...]


def climb(
    score: Callable[[Point], float],
    start: Point,
    axes: Sequence[range],
    deadline: float = math.inf,
) -> Point:
    """Walks along one axis of a grid after the other, for as long as the score
    rises. Returns the best point found by ``deadline``, a monotonic time."""
    scores: dict[Point, float] = {}

    def is_better(point: Point, best: Point) -> bool:
        for untried in (p for p in (best, point) if p not in scores):
            if current_team().agree(time.monotonic() > deadline):
                return False
            scores[untried] = score(untried)
        return scores[point] > scores[best]

    best, before = start, None
    while best != before:
        before = best
        for axis, places in enumerate(axes):
            for step in (1, -1):
                while best[axis] + step in places:
                    point = (*best[:axis], best[axis] + step, *best[axis + 1 :])
                    if not is_better(point, best):
                        break
                    best = point
    return best
