"""Chooses lists from scores, place by place, under quotas, variety and promotion."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from torch import Tensor

from pyg_recdcl._options import spell
from pyg_recdcl._rules import DEFAULT_PROMOTE_SHARE
from pyg_recdcl.errors import InputError
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.serving.query.lists.attributes import Attributes, Quota
from pyg_recdcl.serving.query.lists.likeness import Likeness, best_first
from pyg_recdcl.serving.query.lists.promotion import Promoter, Promotion
from pyg_recdcl.serving.query.lists.standing_rules import StandingRules, is_new
from pyg_recdcl.serving.query.request import Query
from pyg_recdcl.serving.query.user_scores import UserScores

_VARIETY_STRENGTH = 10.0
_FIRST_DEPTH = 128
_FIRST_WIDTH = 16


class Selector:
    """Makes each query's :class:`Selection`. Threads can share it."""

    def __init__(self, fitted: Fitted, scores: UserScores) -> None:
        self._likeness = Likeness(fitted.data, scores)
        self._promoter = Promoter(fitted.data, scores, self._likeness)

    def for_query(
        self, query: Query, standing: StandingRules, notes: list[str]
    ) -> 'Selection | None':
        """:obj:`None` means that the highest scores are the list."""
        quotas = standing.quotas
        if query.max_per is not None:
            quotas = quotas + standing.attributes.quotas(query.max_per)
        if not quotas and not query.variety and query.promote is None:
            return None
        if query.variety and not self._likeness.is_available():
            raise InputError(
                f'{spell("variety")} needs titles, or a model that can compare items. '
                f'Train with {spell("items")}, or train the default model.'
            )
        promotion = self._promotion(query, standing.attributes, notes)
        return Selection(quotas, query.variety, self._likeness, promotion)

    def _promotion(
        self, query: Query, attributes: Attributes, notes: list[str]
    ) -> Promotion | None:
        promote, share = query.promote, query.promote_share or DEFAULT_PROMOTE_SHARE
        if promote is None:
            return None
        if is_new(promote):
            promotion, what = self._promoter.of_new_items(share), 'is new'
        else:
            try:
                items = np.flatnonzero(attributes.matching(promote, notes))
            except InputError as error:
                raise InputError(
                    f'{spell("promote")} takes the word new, or conditions as '
                    f'{spell("where")} does. {error}'
                ) from None
            promotion, what = (
                self._promoter.of_items(items, share),
                f'meets {promote!r}',
            )
        if not len(promotion.items):
            notes.append(f'No item {what}, so nothing is promoted.')
            return None
        if query.k is not None and query.k * share < 0.5:
            notes.append(
                f'A share of {share:g} of {query.k} item(s) rounds to none, so nothing '
                f'is promoted. Raise {spell("promote_share")} or k.'
            )
        return promotion


@dataclass(frozen=True)
class Selection:
    r"""Gives the next place of a list :math:`L` to the item :math:`i` with the lowest

    .. math::
        \mathrm{rank}(i) \cdot \Big(1 + 10 \cdot \mathrm{variety} \cdot
        \big(\sum_{j \in L} \mathrm{likeness}(j, i)\big)^2\Big)

    among those that all quotas still have room for. With the square, a second variant
    of a product costs little and a fourth much. Ranks stand in for scores, so that a
    setting means the same for every model. A promoted place for which there is no
    promoted item is filled like any other.
    """

    quotas: Sequence[Quota] = ()
    variety: float = 0.0
    likeness: Likeness | None = None
    promotion: Promotion | None = None

    def __call__(self, scores: Tensor, k: int) -> tuple[np.ndarray, np.ndarray]:
        """Each list's items, with -1 past its end, and which of them are promoted.
        An item whose score is minus infinity is never listed."""
        drafts = _Drafts(self, (scores.size(0), scores.size(1)))
        places = np.full((len(scores), k), -1)
        is_promoted = np.zeros(places.shape, dtype=bool)
        ordinary, is_reserved = _Queues(scores), np.zeros(k, dtype=bool)
        if (promotion := self.promotion) is not None:
            promoted = _Queues(promotion.priorities(scores), promotion.items)
            is_reserved = promotion.places(k)
        lists = np.arange(len(scores))
        for place in range(k):
            items = np.full(len(lists), -1)
            if is_reserved[place]:
                items = promoted.cheapest(lists, drafts)
                is_promoted[lists, place] = items >= 0
            items[items < 0] = ordinary.cheapest(lists[items < 0], drafts)
            lists, items = lists[items >= 0], items[items >= 0]
            if not len(lists):
                break
            places[lists, place] = items
            drafts.add(lists, items)
        return places, is_promoted


class _Drafts:
    """What some unfinished lists hold, and what that means for their next items."""

    def __init__(self, selection: Selection, shape: tuple[int, int]) -> None:
        self._is_listed = np.zeros(shape, dtype=bool)
        self._weight = _VARIETY_STRENGTH * selection.variety
        self._likeness = selection.likeness if selection.variety else None
        self._crowding = np.zeros(shape if self._likeness else 0, dtype=np.float32)
        # The last column counts the items of no group, for which there is always room.
        self._rooms = []
        for groups, most in selection.quotas:
            room = np.full((shape[0], groups.max() + 2), most, dtype=np.int32)
            room[:, -1] = shape[1]
            self._rooms.append((groups, room))

    def factor(self, lists: np.ndarray, items: np.ndarray) -> np.ndarray:
        """What multiplies the ranks of a row of items for each list. It is infinite for
        an item that is closed to a list, now and later."""
        is_closed, factor = self._is_listed[lists[:, None], items], 1
        for groups, room in self._rooms:
            is_closed |= room[lists[:, None], groups[items]] == 0
        if self._likeness is not None:
            factor = 1 + self._weight * self._crowding[lists[:, None], items] ** 2
        return np.where(is_closed, np.inf, factor)

    def add(self, lists: np.ndarray, items: np.ndarray) -> None:
        self._is_listed[lists, items] = True
        for groups, room in self._rooms:
            room[lists, groups[items]] -= 1
        if self._likeness is not None:
            neighbors, likeness = self._likeness(items)
            self._crowding[lists[:, None], neighbors] += likeness


class _Queues:
    """A queue of items for each row of ``scores``, with the best in front. It is sorted
    only as deep as the choice needs.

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

    def cheapest(self, lists: np.ndarray, drafts: _Drafts) -> np.ndarray:
        """For some lists, the item with the lowest product of its rank and its factor,
        or -1. No factor is below 1, so a search ends at the rank that equals the lowest
        product so far, and is exact."""
        best, lowest = np.full(len(lists), -1), np.full(len(lists), np.inf)
        start, rows, width = self._front[lists], np.arange(len(lists)), _FIRST_WIDTH
        while len(rows):
            some, ranks = lists[rows], start[rows, None] + np.arange(1, width + 1)
            items = self._at(some, ranks)
            cost = np.where(items < 0, np.inf, ranks * drafts.factor(some, items))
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
