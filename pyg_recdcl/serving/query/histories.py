"""Events that the model has not learned: a stranger's, or a known user's newest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor
from torch_geometric.utils import scatter

from pyg_recdcl.data import Vocabulary
from pyg_recdcl.errors import InputError
from pyg_recdcl.io import Interactions
from pyg_recdcl.io.columns.ids import id_text
from pyg_recdcl.io.columns.values import in_seconds, parse_times
from pyg_recdcl.io.interactions.filters import pair_keys
from pyg_recdcl.nn.timeline import DatedRows
from pyg_recdcl.ops.sparse import SparseRows
from pyg_recdcl.serving.query.lookup import as_list, rows_of
from pyg_recdcl.serving.query.user_scores import UNKNOWN, UserScores


@dataclass
class History:
    """Someone's ``items``, with their ``times`` (NaN means the present), and those that
    they returned or disliked."""

    items: list = field(default_factory=list)
    times: list[float] = field(default_factory=list)
    rejected: list = field(default_factory=list)

    @classmethod
    def of(cls, entries: Any) -> 'History':
        """From ids, or from dictionaries with an ``item`` and perhaps a ``time``."""
        if isinstance(entries, History):
            return entries
        events = [
            entry if isinstance(entry, Mapping) else {'item': entry}
            for entry in ([] if entries is None else as_list(entries))
        ]
        times = [np.nan] * len(events)
        if any(event.get('time') is not None for event in events):
            texts = pd.Index([event.get('time') for event in events], dtype=object)
            times = in_seconds(parse_times(texts, None)).tolist()
        return cls([event.get('item') for event in events], times)


def histories_of(table: Interactions) -> dict[Any, History]:
    """A history for each user of a table, which must have kept all its ids."""
    log = table.events()
    histories = {user: History() for user in log.users.tolist()}
    times = np.full(len(log), np.nan) if log.time is None else in_seconds(log.time)
    is_liked = np.isin(pair_keys(log.pairs), pair_keys(table.pairs))
    is_like = ~log.values.get('is_dislike', np.zeros(len(log), dtype=bool))
    users, items = (
        ids[side].tolist() for ids, side in zip((log.users, log.items), log.pairs)
    )
    for user, item, time, liked, like in zip(users, items, times, is_liked, is_like):
        if not liked:
            histories[user].rejected.append(item)
        elif like:
            histories[user].items.append(item)
            histories[user].times.append(time)
    return {user: history for user, history in histories.items() if id_text(user)}


class Events:
    """The histories of a query, one for each list, as rows of the model's items.

    Attributes:
        has_any: Whether a list has an event of a known item.
        rows: Those events, after all that the model has learned of the list's user.
        taken: The events' items.
        rejected: The items that they return or dislike.
    """

    def __init__(
        self,
        histories: Sequence[Any],
        users: np.ndarray,
        items: Vocabulary,
        scores: UserScores,
        notes: list[str],
    ) -> None:
        self._scores, device = scores, scores.popularity.device
        parsed = [_parsed(history, len(histories) > 1, notes) for history in histories]
        found = [items.find(history.items) for history in parsed]
        unknown = [
            i for h, at in zip(parsed, found) for i, n in zip(h.items, at) if n < 0
        ]
        if unknown:
            notes.append(
                f'Ignored {len(unknown):,} unknown item(s), such as {unknown[0]!r}.'
            )
        rejected = [items.find(history.rejected) for history in parsed]
        self.taken, self.rejected = (
            rows_of([index[index >= 0] for index in lists], len(items), device)
            for lists in (found, rejected)
        )
        self.has_any = self.taken.counts > 0
        times = [
            np.array(h.times, dtype=float)[at >= 0] for h, at in zip(parsed, found)
        ]
        self.rows = self._dated(torch.from_numpy(users).to(device), times)

    def _dated(self, users: Tensor, times: list[np.ndarray]) -> DatedRows:
        timeline, taken = self._scores.graph.timeline, self.taken
        ages = []
        for time in times:
            age = (timeline.now - time) / timeline.span * self._scores.has_times
            is_dated = np.isfinite(age)
            ages.append(np.where(is_dated, age, age[is_dated].min(initial=0)))
        age = (
            torch.from_numpy(np.concatenate([*ages, []]).clip(-1e6, 1e6))
            .float()
            .to(users.device)
        )
        lists = (self.has_any & (users != UNKNOWN)).nonzero().flatten()
        past = self._scores.graph.dated_rows.select(users[lists])
        size = taken.num_cols
        keys = torch.cat(
            [lists[past.row] * size + past.col, taken.row * size + taken.col]
        )
        is_rejected = torch.isin(keys, self.rejected.row * size + self.rejected.col)
        keys, place = keys[~is_rejected].unique(return_inverse=True)

        def merged(old: Tensor, new: Tensor, how: str) -> Tensor:
            values = torch.cat([old, new])[~is_rejected]
            return scatter(values, place, dim_size=len(keys), reduce=how)

        weight = merged(past.value, taken.value, 'max')
        rows = SparseRows.from_entries(
            keys // size, keys % size, weight, (len(users), size)
        )
        return DatedRows(
            rows.ptr,
            rows.col,
            rows.value,
            size,
            merged(past.age, age, 'min'),
            merged(past.count, taken.value, 'sum'),
            merged(past.first_age, age, 'max'),
            rows.with_values(merged(past.age, age, 'min')),
        )


def _parsed(history: Any, is_one_of_many: bool, notes: list[str]) -> History:
    try:
        return History.of(history)
    except InputError as error:
        if not is_one_of_many:
            raise
        notes.append(f'Ignored a history: {error}')
        return History()
