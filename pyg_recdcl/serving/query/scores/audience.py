"""Whom a query's lists are for."""

from collections.abc import Callable, Mapping
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pyg_recdcl.data import Vocabulary
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.interactions.guests import are_guests
from pyg_recdcl.serving.query.lists.rules import items_by_user
from pyg_recdcl.serving.query.lookup import as_list, unknown_error
from pyg_recdcl.serving.query.request import Query
from pyg_recdcl.serving.query.scores.user_scores import UNKNOWN

_UNKNOWN_USER_MEND = (
    'Recommend from their items instead (--item), or set on_unknown (--on-unknown) '
    'to skip or popular.'
)


class Audience(NamedTuple):
    """Each list's name, its user or ``UNKNOWN``, and its events if any has some.
    ``profiles`` holds what is known of strangers, by the positions of their lists."""

    names: pd.Index
    users: np.ndarray
    histories: list
    profiles: dict[int, Mapping]


def find_audience(
    query: Query,
    users: Vocabulary,
    items: Vocabulary,
    listed_profile: Callable[[Any], Mapping | None],
    notes: list[str],
) -> Audience:
    """``listed_profile`` looks an id up in the table of users."""
    if query.histories is not None:
        return _strangers(query.histories, query.profile)
    asked = query.users
    for by_user in (items_by_user(query.candidates, items), query.events):
        if asked is None and isinstance(by_user, Mapping):
            asked = list(by_user)
    if asked is None and query.events is None:
        if query.profile is not None:
            return _strangers({'new': []}, query.profile)
        index = np.flatnonzero(~are_guests(users.ids))
        return Audience(users.ids[index].infer_objects(), index, [], {})
    given = [] if asked is None else as_list(asked)
    index, events = users.find(given), _events_of(given, query.events)
    profiles = [
        None if at >= 0 else query.profile or listed_profile(user)
        for user, at in zip(given, index)
    ]
    is_lost = (index < 0) & np.array([not profile for profile in profiles], dtype=bool)
    if events:  # Whoever brings events is served from them.
        is_lost &= [history is None for history in events]
    unknown = list(compress(given, is_lost))
    if unknown and query.on_unknown == 'raise':
        raise unknown_error(unknown, users, 'user', _UNKNOWN_USER_MEND)
    if unknown and query.on_unknown == 'skip':
        notes.append(
            f'Skipped {len(unknown):,} unknown user(s), such as {unknown[0]!r}.'
        )
        given, events, profiles = (
            list(compress(values, ~is_lost)) for values in (given, events, profiles)
        )
        index = index[~is_lost]
    names = users.ids[index]
    if (index < 0).any():
        names = _with_strangers(names, given, index)
    return Audience(names, index, events, {n: p for n, p in enumerate(profiles) if p})


def _strangers(histories: Mapping, profile: Mapping | None) -> Audience:
    names = pd.Index(list(histories), tupleize_cols=False)
    profiles = dict.fromkeys(range(len(names)), profile) if profile else {}
    return Audience(
        names, np.full(len(names), UNKNOWN), [*histories.values()], profiles
    )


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
