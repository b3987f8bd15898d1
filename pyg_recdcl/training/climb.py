import math
import time
from collections.abc import Callable, Sequence
from itertools import product

from pyg_recdcl.nn.team import current_team

Point = tuple[int, ...]


def climb(
    score: Callable[[Point], float],
    start: Point,
    axes: Sequence[range],
    deadline: float = math.inf,
    diagonally: bool = False,
) -> Point:
    """Walks in one direction of a grid after the other, for as long as the score
    rises. Returns the best point found by ``deadline``, a monotonic time. Diagonal
    steps follow a ridge that steps along the axes fall off, but take more trials."""
    scores: dict[Point, float] = {}

    def is_better(point: Point, best: Point) -> bool:
        if not all(place in axis for place, axis in zip(point, axes)):
            return False
        for untried in (p for p in (best, point) if p not in scores):
            if current_team().agree(time.monotonic() > deadline):
                return False
            scores[untried] = score(untried)
        return bool(current_team().agree(scores[point] > scores[best]))

    best, before = start, None
    while best != before:
        before = best
        for steps in _directions(len(axes), diagonally):
            while is_better(point := tuple(map(sum, zip(best, steps))), best):
                best = point
    return best


def _directions(count: int, diagonally: bool) -> list[Point]:
    """Up and down the first axis, then the second, and so on; diagonals last."""
    straight = [
        tuple(step * (axis == moved) for axis in range(count))
        for moved in range(count)
        for step in (1, -1)
    ]
    every = product((1, -1, 0), repeat=count) if diagonally else ()
    return straight + [steps for steps in every if sum(map(abs, steps)) > 1]
