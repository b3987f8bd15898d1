"""The scores behind users' lists: from the model, new events or a profile."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pyg_recdcl.errors import UnsupportedError
from pyg_recdcl.ops.sparse import SparseRows
from pyg_recdcl.serving.query.scores.audience import Audience
from pyg_recdcl.serving.query.scores.new_events import EventReader, NewEvents
from pyg_recdcl.serving.query.scores.user_scores import UNKNOWN, UserScores


class UserLists:
    """One query's lists, which are known by their positions.

    Attributes:
        sources: For each list, ``'model'``, ``'profile'`` or ``'popular'``.
        has_strangers: Whether any is not the model's.
    """

    def __init__(
        self,
        audience: Audience,
        scores: UserScores,
        read_events: EventReader,
        notes: list[str],
    ) -> None:
        users, is_stranger = audience.users, audience.users == UNKNOWN
        self._scores, self._events = scores, None
        if audience.histories:
            events = self._events = read_events(audience.histories, users, notes)
            is_empty = (events.rows.counts == 0).cpu().numpy()
            is_stranger = is_empty & (is_stranger | events.changes.cpu().numpy())
            users = np.where(is_stranger, UNKNOWN, users)
        self._index, self.has_strangers = users, is_stranger.any()
        self._profiles: dict[int, Any] = {
            at: profile for at, profile in audience.profiles.items() if is_stranger[at]
        }
        self._values = [
            audience.profiles.get(at)
            or (user >= 0 and scores.listed_profile(name))
            or {}
            for at, (name, user) in enumerate(
                zip(audience.names, audience.users) if audience.histories else ()
            )
        ]
        self.sources = np.where(is_stranger, 'popular', 'model')
        if self._profiles:
            self.sources[list(self._profiles)] = 'profile'

    def shortcut(
        self, excludes_known: bool, k: int, forbid: Callable[[np.ndarray], object]
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """All lists' items and scores, if the scorer has a quick way to them."""
        if self._events is not None or self.has_strangers or not len(self._index):
            return None
        return self._scores.shortcut(self._index, k, excludes_known, forbid)

    def scores(self, lists: Tensor) -> Tensor:
        if self._events is None:
            scores = self._scores(self._users[lists])
        else:
            scores = self._scores_after(self._events, lists)
        positions = lists.tolist() if self._profiles else []
        if rows := [row for row, at in enumerate(positions) if at in self._profiles]:
            profiles = [self._profiles[positions[row]] for row in rows]
            scores[rows] = self._scores.of_profiles(profiles, [])
        return scores

    def excluded(self, lists: Tensor, excludes_known: bool) -> list[SparseRows]:
        users, events = self._users[lists], self._events
        if events is None:
            return [self._scores.excluded(users, excludes_known)]
        # New events may undo stored ones, so their lists bring all exclusions.
        others = users.masked_fill(events.is_given[lists], UNKNOWN)
        excluded = [self._scores.excluded(others, excludes_known)]
        excluded.append(events.rejected.select(lists))
        return excluded + ([events.known.select(lists)] if excludes_known else [])

    @cached_property
    def _users(self) -> Tensor:
        return torch.from_numpy(self._index).to(self._scores.popularity.device)

    def _scores_after(self, events: NewEvents, lists: Tensor) -> Tensor:
        users, popularity = self._users[lists], self._scores.popularity
        has_events = (events.changes & (events.rows.counts > 0))[lists]
        scores = popularity.new_empty(len(lists), len(popularity))
        scores[~has_events] = self._scores(users[~has_events])
        if has_events.any():
            values = [self._values[at] for at in lists[has_events].tolist()]
            histories: SparseRows = events.rows.select(lists[has_events])
            histories = self._scores.with_profiles(histories, values, [])
            try:
                scores[has_events] = self._scores.scorer.score_histories(histories)
            except UnsupportedError:
                if events.adds.any():
                    raise
                return self._scores(users)  # Returns can still be left out.
        return scores
