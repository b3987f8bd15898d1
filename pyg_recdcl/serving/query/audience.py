"""Whom a query's lists are for."""

from collections.abc import Mapping
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pyg_recdcl.data import Vocabulary
from pyg_recdcl.errors import InputError
from pyg_recdcl.serving.query.lookup import as_list, unknown_error
from pyg_recdcl.serving.query.request import Query
from pyg_recdcl.serving.query.rules import items_by_user
from pyg_recdcl.serving.query.user_scores import UNKNOWN

_UNKNOWN_USER_MEND = (
    'Recommend from their items instead (--item), or set on_unknown (--on-unknown) '
    'to skip or popular.'
)


class Audience(NamedTuple):
    """Each list's name, its user or ``UNKNOWN``, and its events if any has some."""

    names: pd.Index
    users: np.ndarray
    histories: list


def find_audience(
    query: Query, users: Vocabulary, items: Vocabulary, notes: list[str]
) -> Audience:
    if query.histories is not None:
        names = pd.Index(list(query.histories), tupleize_cols=False)
        return Audience(
            names, np.full(len(names), UNKNOWN), [*query.histories.values()]
        )
    asked = query.users
    for by_user in (items_by_user(query.candidates, items), query.events):
        if asked is None and isinstance(by_user, Mapping):
            asked = list(by_user)
    if asked is None and query.events is None:
        return Audience(users.ids, np.arange(len(users)), [])
    given = [] if asked is None else as_list(asked)
    index, events = users.find(given), _events_of(given, query.events)
    is_lost = index < 0
    if events:  # Whoever brings events is served from them.
        is_lost &= [history is None for history in events]
    unknown = list(compress(given, is_lost))
    if unknown and query.on_unknown == 'raise':
        raise unknown_error(unknown, users, 'user', _UNKNOWN_USER_MEND)
    if unknown and query.on_unknown == 'skip':
        notes.append(
            f'Skipped {len(unknown):,} unknown user(s), such as {unknown[0]!r}.'
        )
        given, events = (list(compress(v, ~is_lost)) for v in (given, events))
        index = index[~is_lost]
    names = users.ids[index]
    if (index < 0).any():
        names = _with_strangers(names, given, index)
    return Audience(names, index, events)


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
