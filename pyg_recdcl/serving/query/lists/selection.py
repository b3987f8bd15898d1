"""Chooses lists from scores, place by place, under quotas, variety and promotion."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pyg_recdcl._options import check_type, spell
from pyg_recdcl.errors import InputError
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.serving.query.attributes import Attributes
from pyg_recdcl.serving.query.lists.likeness import Likeness
from pyg_recdcl.serving.query.lists.promotion import Promoter, Promotion
from pyg_recdcl.serving.query.lists.queues import Queues
from pyg_recdcl.serving.query.lists.variety import Crowding
from pyg_recdcl.serving.query.scores.user_scores import UserScores

Quota = tuple[np.ndarray, int]


@dataclass(frozen=True)
class Selection:
    """Gives each place to the best item that all quotas still have room for. A promoted
    place for which there is no promoted item is filled like any other."""

    quotas: Sequence[Quota] = ()
    crowding: Callable[[tuple[int, int]], Crowding] | None = None
    promotion: Promotion | None = None

    @torch.no_grad()
    def __call__(self, scores: Tensor, k: int) -> tuple[Tensor, Tensor]:
        """Each list's items, with -1 past its end, and which of them are promoted.
        An item whose score is minus infinity is never listed."""
        shape = scores.size(0), scores.size(1)
        drafts = _Drafts(shape, self.quotas, self.crowding and self.crowding(shape))
        places = np.full((len(scores), k), -1)
        is_promoted = np.zeros(places.shape, dtype=bool)
        ordinary, is_reserved = Queues(scores), np.zeros(k, dtype=bool)
        if self.promotion is not None:
            promoted = Queues(self.promotion.fit(scores), self.promotion.items)
            is_reserved = self.promotion.places(k)
        lists = np.arange(len(scores))
        for place in range(k):
            items = np.full(len(lists), -1)
            if is_reserved[place]:
                items = promoted.cheapest(lists, drafts.factor)
                is_promoted[lists, place] = items >= 0
            items[items < 0] = ordinary.cheapest(lists[items < 0], drafts.factor)
            lists, items = lists[items >= 0], items[items >= 0]
            if not len(lists):
                break
            places[lists, place] = items
            drafts.add(lists, items)
        return (
            torch.from_numpy(places).to(scores.device),
            torch.from_numpy(is_promoted).to(scores.device),
        )


class Chooser:
    """Makes each query's :class:`Selection`. Threads can share it."""

    def __init__(
        self, fitted: Fitted, user_scores: UserScores, attributes: Attributes
    ) -> None:
        self._attributes = attributes
        self._likeness = Likeness(fitted.data, user_scores)
        self._promoter = Promoter(fitted, user_scores, self._likeness)

    def for_query(
        self,
        *,
        quotas: Sequence[Quota] = (),
        variety: float = 0.0,
        promote: Any = None,
        promote_share: float,
        notes: list[str],
        k: int | None = None,
    ) -> Selection | None:
        """Checks the rules. :obj:`None` means that the highest scores are the list.
        Given ``k``, a note tells if lists are too short for a promoted place."""
        crowding = self._crowding(variety)
        promotion = self._promotion(promote, promote_share, notes)
        if promotion is not None and k is not None and k * promotion.share < 0.5:
            notes.append(
                f'A share of {promotion.share:g} of {k} item(s) rounds to none, so '
                f'nothing is promoted. Raise {spell("promote_share")} or k.'
            )
        if not quotas and crowding is None and promote is None:
            return None
        return Selection(quotas, crowding, promotion)

    def _crowding(self, variety: float) -> Callable[[tuple[int, int]], Crowding] | None:
        variety = check_type('variety', variety, float)
        if not 0 <= variety <= 1:
            raise InputError(f'{spell("variety")} must be from 0 to 1, not {variety}.')
        if not variety:
            return None
        if not self._likeness.is_available():
            raise InputError(
                f'{spell("variety")} needs titles, or a model that can compare items. '
                f'Train with {spell("items")}, or train the default model.'
            )
        return partial(Crowding, self._likeness, variety)

    def _promotion(
        self, promote: Any, share: float, notes: list[str]
    ) -> Promotion | None:
        share = check_type('promote_share', share, float)
        if not 0 < share <= 1:
            raise InputError(
                f'{spell("promote_share")} must be above 0 and at most 1, not {share}.'
            )
        if promote is None:
            return None
        if isinstance(promote, str) and promote == 'new':
            promotion, what = self._promoter.of_new_items(share), 'is new'
        else:
            promotion = self._promoter.of_items(self._meeting(promote, notes), share)
            what = f'meets {promote!r}'
        if not len(promotion.items):
            notes.append(f'No item {what}, so nothing is promoted.')
            return None
        return promotion

    def _meeting(self, conditions: Any, notes: list[str]) -> np.ndarray:
        try:
            return np.flatnonzero(self._attributes.matching(conditions, notes))
        except InputError as error:
            raise InputError(
                f'{spell("promote")} takes the word new, or conditions as '
                f'{spell("where")} does. {error}'
            ) from None


class _Drafts:
    """What some unfinished lists hold, and what that means for their next items."""

    def __init__(
        self, shape: tuple[int, int], quotas: Sequence[Quota], crowding: Crowding | None
    ) -> None:
        self._is_listed, self._crowding = np.zeros(shape, dtype=bool), crowding
        # The last column counts the items of no group, for which there is always room.
        self._rooms = []
        for groups, most in quotas:
            room = np.full((shape[0], groups.max() + 2), most, dtype=np.int32)
            room[:, -1] = shape[1]
            self._rooms.append((groups, room))

    def factor(self, lists: np.ndarray, items: np.ndarray) -> np.ndarray:
        is_closed = self._is_listed[lists[:, None], items]
        for groups, room in self._rooms:
            is_closed |= room[lists[:, None], groups[items]] == 0
        factor = 1 if self._crowding is None else self._crowding.factor(lists, items)
        return np.where(is_closed, np.inf, factor)

    def add(self, lists: np.ndarray, items: np.ndarray) -> None:
        self._is_listed[lists, items] = True
        for groups, room in self._rooms:
            room[lists, groups[items]] -= 1
        if self._crowding is not None:
            self._crowding.add(lists, items)
