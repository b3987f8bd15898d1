"""Each list's candidates in order, sorted only as deep as the choice needs."""

from collections.abc import Callable

import numpy as np
from torch import Tensor

from pyg_recdcl.ops.selection import top_k

_FIRST_DEPTH = 128
_FIRST_WIDTH = 16


class Queues:
    """A queue of items for each row of ``scores``, with the best in front.

    Args:
        scores: Minus infinity for whatever must not be in a queue.
        items: The item of each column. (default: its position)
    """

    def __init__(self, scores: Tensor, items: np.ndarray | None = None) -> None:
        self._scores = scores
        self._items = np.arange(scores.size(1)) if items is None else items
        self._order = np.empty((len(scores), 0), dtype=np.int64)
        # All items before a queue's front are closed to its list.
        self._front = np.zeros(len(scores), dtype=np.int64)

    def cheapest(
        self, lists: np.ndarray, factor: Callable[[np.ndarray, np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """For some lists, the item with the lowest product of its rank and its factor,
        or -1. No factor is below 1, so a search ends at the rank that equals the lowest
        product so far, and is exact.

        Args:
            lists: The positions of the lists.
            factor: Takes lists and a row of items for each. It gives infinity for an
                item that is closed to a list, now and later.
        """
        best, lowest = np.full(len(lists), -1), np.full(len(lists), np.inf)
        start, rows, width = self._front[lists], np.arange(len(lists)), _FIRST_WIDTH
        while len(rows):
            some, ranks = lists[rows], start[rows, None] + np.arange(1, width + 1)
            items = self._at(some, ranks)
            cost = np.where(items < 0, np.inf, ranks * factor(some, items))
            closed = np.isinf(cost).cumprod(1).sum(1)
            self._front[some] += np.where(best[rows] < 0, closed, 0)
            least = cost.min(1)
            is_better = least < lowest[rows]
            best[rows[is_better]] = items[is_better, cost[is_better].argmin(1)]
            lowest[rows[is_better]] = least[is_better]
            start[rows] += width
            rows = rows[(lowest[rows] > start[rows] + 1) & (items[:, -1] >= 0)]
            width *= 2
        return best

    def _at(self, lists: np.ndarray, ranks: np.ndarray) -> np.ndarray:
        """The items at some ranks, which count from 1; -1 past a queue's end."""
        size = len(self._items)
        if self._order.shape[1] < min(ranks.max(), size):
            order = best_first(self._scores, max(_FIRST_DEPTH, 4 * int(ranks.max())))
            self._order = np.where(order < 0, -1, self._items[order])
        items = self._order[lists[:, None], np.minimum(ranks, size) - 1]
        return np.where(ranks > size, -1, items)


def best_first(scores: Tensor, depth: int) -> np.ndarray:
    """The columns of each row's highest scores, with -1 for minus infinity. Of equal
    scores the first column leads, so that no row depends on another or on the depth."""
    found = top_k(scores, min(depth + 1, scores.size(1)))
    values, columns = (part.cpu().numpy() for part in found)
    is_out = values == -np.inf
    is_tied = (values[:, 1:] == values[:, :-1]) & ~is_out[:, 1:]
    if len(rows := np.flatnonzero(is_tied.any(1))):
        order = np.lexsort((columns[rows], -values[rows]))
        columns[rows] = np.take_along_axis(columns[rows], order, 1)
    # Where the last place is tied, an earlier column may have been left out.
    if len(rows := np.flatnonzero(is_tied[:, depth - 1 :].any(1))):
        ranked = scores[rows.tolist()].argsort(dim=1, descending=True, stable=True)
        columns[rows] = ranked[:, : depth + 1].cpu().numpy()
    return np.where(is_out, -1, columns)[:, :depth]
