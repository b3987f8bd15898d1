"""Whom or what a query's lists are for, and where their scores come from."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pyg_recdcl.data import Vocabulary
from pyg_recdcl.errors import InputError, UnsupportedError
from pyg_recdcl.ops.mask import Mask, OwnItems
from pyg_recdcl.ops.sparse import SparseRows
from pyg_recdcl.serving.query.new_events import EventReader, NewEvents
from pyg_recdcl.serving.query.request import (
    Query,
    as_list,
    items_by_user,
    unknown_error,
)
from pyg_recdcl.serving.query.user_scores import UNKNOWN, UserScores

_UNKNOWN_USER_MEND = (
    'Recommend from their items instead (--item), or set on_unknown (--on-unknown) '
    'to skip or popular.'
)


class Audience(ABC):
    """The lists of one query. A list is known by its position among them.

    Attributes:
        labels: The columns that describe each list. The first holds its name.
        excluded: What each list leaves out whatever the rules, such as known items.
    """

    labels: dict[str, Any]
    excluded: list[OwnItems]

    @property
    def names(self) -> pd.Index:
        return next(iter(self.labels.values()))

    @abstractmethod
    def scores(self, lists: np.ndarray) -> Tensor:
        """A new row with the scores of all items, for each of some lists."""

    def top(self, k: int, mask: Mask) -> tuple[np.ndarray, np.ndarray] | None:
        """Every list's best items and their scores, if the scorer can find them
        without scoring all items."""
        return None


class Carts(Audience):
    """Lists for rows of items, which leave their own items out. A similar item's or
    user's list is that of a cart of one."""

    def __init__(
        self, names: pd.Index, rows: SparseRows, score: Callable[[SparseRows], Tensor]
    ) -> None:
        self.labels, self._rows, self._score = {'query': names}, rows, score
        self.excluded = [OwnItems(rows, np.arange(len(names)))]

    def scores(self, lists: np.ndarray) -> Tensor:
        return self._score(self._rows.select(torch.from_numpy(lists)))


class Users(Audience):
    """Lists for users. Their scores come from the model, with any new events of the
    query. Someone without events gets those of their profile, or else popularity."""

    def __init__(
        self, query: Query, scores: UserScores, reader: EventReader, notes: list[str]
    ) -> None:
        if query.profile is not None:  # A mistake in it shows before any list is read.
            scores.of_profiles([query.profile], notes)
        asked = self._asked = _find_users(query, scores, notes)
        self._scores, self._events = scores, None
        has_no_events = asked.users == UNKNOWN
        if asked.histories:
            events = self._events = reader(asked.histories, asked.users, notes)
            # A known user who has returned everything has no events either.
            has_no_events = ~events.has_items & (has_no_events | events.changes)
        self._users = np.where(has_no_events, UNKNOWN, asked.users)
        self._profiles = {n: p for n, p in asked.profiles.items() if has_no_events[n]}
        if query.profile and not self._profiles:
            notes.append(
                'A profile is only for users without events, and was not used.'
            )
        self.labels = {'user': asked.names}
        if has_no_events.any() or query.on_unknown == 'popular':
            self.labels['source'] = np.where(has_no_events, 'popular', 'model')
            self.labels['source'][list(self._profiles)] = 'profile'
        excludes_known = query.exclude_known
        if excludes_known is None:
            excludes_known = not scores.has_repeats and query.candidates is None
        self.excluded = self._excluded(excludes_known)

    def top(self, k: int, mask: Mask) -> tuple[np.ndarray, np.ndarray] | None:
        if self._events is not None:
            return None
        return self._scores.top(self._users, k, mask)

    def scores(self, lists: np.ndarray) -> Tensor:
        if self._events is None:
            scores = self._scores(torch.from_numpy(self._users[lists]))
        else:
            scores = self._scores_with(self._events, lists)
        positions = lists.tolist() if self._profiles else []
        if rows := [row for row, at in enumerate(positions) if at in self._profiles]:
            profiles = [self._profiles[positions[row]] for row in rows]
            scores[rows] = self._scores.of_profiles(profiles, [])
        return scores

    def _excluded(self, excludes_known: bool) -> list[OwnItems]:
        users, events = self._users, self._events
        if events is None:
            return [self._scores.excluded(users, excludes_known)]
        # New events may undo stored ones, so a list that has any takes all its
        # exclusions from them.
        others = np.where(events.is_given, UNKNOWN, users)
        own = [events.rejected, events.known] if excludes_known else [events.rejected]
        return [
            self._scores.excluded(others, excludes_known),
            *(OwnItems(rows, np.arange(len(users))) for rows in own),
        ]

    def _scores_with(self, events: NewEvents, lists: np.ndarray) -> Tensor:
        users, popularity = (
            torch.from_numpy(self._users[lists]),
            self._scores.popularity,
        )
        is_changed = (events.changes & events.has_items)[lists]
        scores = popularity.new_empty(len(lists), len(popularity))
        scores[~is_changed] = self._scores(users[~is_changed])
        if len(changed := lists[is_changed]):
            rows = events.rows.select(torch.from_numpy(changed).to(scores.device))
            profiles = [self._profile_of(at) for at in changed.tolist()]
            histories = self._scores.with_profiles(rows, profiles, [])
            try:
                scores[is_changed] = self._scores.scorer.score_histories(histories)
            except UnsupportedError:
                if events.adds.any():
                    raise
                return self._scores(users)  # The mask still leaves the returns out.
        return scores

    def _profile_of(self, at: int) -> Mapping:
        names, users, _, profiles = self._asked
        if users[at] == UNKNOWN:
            return profiles.get(at, {})
        return self._scores.listed_profile(names[at]) or {}


class _Asked(NamedTuple):
    """Each list's name, its user or ``UNKNOWN``, and its events if any list has some.
    ``profiles`` holds what is known of strangers, by the positions of their lists."""

    names: pd.Index
    users: np.ndarray
    histories: list
    profiles: dict[int, Mapping]


def _find_users(query: Query, scores: UserScores, notes: list[str]) -> _Asked:
    users, items = scores.users, scores.items
    if query.histories is not None:
        return _strangers(query.histories, query.profile)
    asked = query.users
    for by_user in (items_by_user(query.candidates, items), query.events):
        if asked is None and isinstance(by_user, Mapping):
            asked = list(by_user)
    if asked is None and query.events is None:
        if query.profile is not None:
            return _strangers({'new': []}, query.profile)
        index = np.flatnonzero(~scores.is_guest)
        return _Asked(users.ids[index].infer_objects(), index, [], {})
    given = [] if asked is None else as_list(asked)
    index, events = users.find(given), _events_of(given, query.events)
    profiles = [
        None if at >= 0 else query.profile or scores.listed_profile(user)
        for user, at in zip(given, index)
    ]
    is_unknown = (index < 0) & np.array(
        [not profile for profile in profiles], dtype=bool
    )
    if events:  # Whoever brings events is served from them.
        is_unknown &= [history is None for history in events]
    unknown = list(compress(given, is_unknown))
    if unknown and query.on_unknown == 'raise':
        raise unknown_error(unknown, users, 'user', _UNKNOWN_USER_MEND)
    if unknown and query.on_unknown == 'skip':
        notes.append(
            f'Skipped {len(unknown):,} unknown user(s), such as {unknown[0]!r}.'
        )
        given, events, profiles = (
            list(compress(values, ~is_unknown)) for values in (given, events, profiles)
        )
        index = index[~is_unknown]
    names = users.ids[index]
    if (index < 0).any():
        names = _with_strangers(names, given, index)
    return _Asked(names, index, events, {n: p for n, p in enumerate(profiles) if p})


def _strangers(histories: Mapping, profile: Mapping | None) -> _Asked:
    names = pd.Index(list(histories), tupleize_cols=False)
    profiles = dict.fromkeys(range(len(names)), profile) if profile else {}
    return _Asked(names, np.full(len(names), UNKNOWN), [*histories.values()], profiles)


def _with_strangers(known: pd.Index, given: list, index: np.ndarray) -> pd.Index:
    """Known users under their stored ids, and the others as they were given."""
    ids = [k if at >= 0 else g for k, g, at in zip(known.tolist(), given, index)]
    return pd.Index(ids, dtype=None if len(set(map(type, ids))) == 1 else object)


def _events_of(users: list, events: Any) -> list:
    """Each user's events or :obj:`None`; nothing at all if there are none."""
    if events is None:
        return []
    if isinstance(events, Mapping):
        keys = Vocabulary(pd.Index(list(events), dtype=object))
        histories = [*events.values(), None]
        return [histories[at] for at in keys.find(users)]
    if len(users) != 1:
        raise InputError(
            'A list of events needs exactly one user. For several, give a dictionary '
            'or a frame.'
        )
    return [events]
