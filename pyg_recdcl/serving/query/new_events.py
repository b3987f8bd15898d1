"""Events that the model has not learned: a stranger's, or a known user's newest.

They become pairs as the training data did. Each list of a query is a user of a small
``InteractionData``, whose graph is then put on the scale of the model's own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pyg_recdcl._pairs import TRAIN
from pyg_recdcl.data import Vocabulary
from pyg_recdcl.data.edges import RATES, contains
from pyg_recdcl.data.transforms import capped_amounts
from pyg_recdcl.errors import InputError
from pyg_recdcl.events.clock import Clock
from pyg_recdcl.events.interaction_data import InteractionData
from pyg_recdcl.io.interactions.events import stack_columns
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.timeline import DatedRows
from pyg_recdcl.ops.sparse import SparseRows
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.pipeline.strangers import LIST_STEP, rows_at
from pyg_recdcl.serving.query.histories import History
from pyg_recdcl.serving.query.user_scores import UNKNOWN

_MOST_WEIGHT = 1e6  # A mistyped amount must not overflow a float.


@dataclass(frozen=True, eq=False)
class NewEvents:
    """The lists of a query, each with its new events after all of its user's others.
    A list without new events of known items has empty rows.

    Attributes:
        is_given: Whether a list has such events.
        adds: Whether any of them is a like.
        changes: Whether any is a like, or speaks against an item that the user had.
        has_items: Whether the list's row holds any item.
        rows: What the model's graph would hold for each list.
        known: The items that each list's user has, in any part of the split.
        rejected: The items that they returned or disliked.
    """

    is_given: np.ndarray
    adds: np.ndarray
    changes: np.ndarray
    has_items: np.ndarray
    rows: DatedRows
    known: SparseRows
    rejected: SparseRows


class EventReader:
    """Turns the histories of queries into rows like those of a model's ``graph``."""

    def __init__(
        self, fitted: Fitted, graph: InteractionGraph, items: Vocabulary
    ) -> None:
        self._fitted, self._graph, self._items = fitted, graph, items
        self._data = replace(
            fitted.served_data, features=None, user_features=None, amount_power=0.0
        )
        self._power = fitted.data.amount_power if 'amount' in graph.columns else 0.0
        self._usual_amount = 1.0  # The amount of an edge whose weight is 1.
        if self._power:
            weight = capped_amounts(graph.columns['amount']) ** self._power
            self._usual_amount = float(weight.mean() ** (1 / self._power))

    def __call__(
        self, histories: Sequence[Any], users: np.ndarray, notes: list[str]
    ) -> NewEvents:
        """``users`` has each list's user, or ``UNKNOWN``."""
        parsed = [self._parse(given, len(histories) > 1, notes) for given in histories]
        found = [self._items.find(history.items) for history in parsed]
        unknown = [
            i for h, at in zip(parsed, found) for i, n in zip(h.items, at) if n < 0
        ]
        if unknown:
            notes.append(
                f'Ignored {len(unknown):,} unknown item(s), such as {unknown[0]!r}.'
            )
        is_given = np.array([(index >= 0).any() for index in found])
        past = self._past(np.where(is_given, users, UNKNOWN))
        new = self._stack(parsed, found, past)
        data = past.append(new)
        rows = self._rows(data)

        def lists_with(is_event: Tensor) -> np.ndarray:
            counts = new.pairs[0, is_event].bincount(minlength=len(users))
            return counts.numpy() > 0

        known, rejected = (
            SparseRows.from_pairs(pairs, data.shape) for pairs in data.known_pairs()
        )
        return NewEvents(
            is_given=is_given,
            adds=lists_with(new.is_like),
            changes=lists_with(new.is_like | contains(past.pairs, new.pairs)),
            has_items=(rows.counts > 0).cpu().numpy(),
            rows=rows,
            known=known,
            rejected=rejected,
        )

    def _parse(self, given: Any, is_one_of_many: bool, notes: list[str]) -> History:
        try:
            history = History.of(given, self._fitted)
        except InputError as error:
            if not is_one_of_many:
                raise
            history = History(notes=[f'Ignored a history: {error}'])
        notes += [note for note in history.notes if note not in notes]
        return history

    @cached_property
    def _places(self) -> SparseRows:
        """The places of each user's events in the data."""
        user, item = self._data.pairs
        places = torch.arange(len(self._data))
        return SparseRows.from_entries(user, item, places, self._data.shape)

    def _past(self, users: np.ndarray) -> InteractionData:
        """The stored events of each list's user, under the number of the list."""
        lists = places = torch.from_numpy(np.flatnonzero(users != UNKNOWN))
        if len(lists):
            rows = self._places.select(torch.from_numpy(users)[lists])
            lists, places = lists[rows.row], rows.value
        past = self._data.select(places)
        return replace(
            past,
            users=Vocabulary(pd.RangeIndex(len(users))),
            pairs=torch.stack([lists, past.pairs[1]]),
        )

    def _stack(
        self, histories: list[History], found: list[np.ndarray], past: InteractionData
    ) -> InteractionData:
        """The events of known items, as training data with the users of ``past``."""
        sizes = [len(index) for index in found]
        lists, items = np.repeat(np.arange(len(found)), sizes), np.concatenate(found)
        columns = stack_columns([self._columns(h) for h in histories], sizes)
        new = replace(
            past,
            pairs=torch.from_numpy(np.stack([lists, items]).astype(np.int64)),
            part=torch.full((len(items),), TRAIN, dtype=torch.int8),
            columns={name: torch.from_numpy(array) for name, array in columns.items()},
        )
        return new.select(new.pairs[1] >= 0)

    def _columns(self, history: History) -> dict[str, np.ndarray]:
        """A history's columns, with what the model needs and the caller left out."""
        size, columns = len(history.items), dict(history.columns)
        # Data without any column is taken to hold no pair twice.
        is_dislike = columns.setdefault('is_dislike', np.zeros(size, dtype=bool))
        if self._power:
            columns.setdefault('amount', np.where(is_dislike, 0.0, self._usual_amount))
        time = columns.pop('time', np.full(size, np.nan))
        if self._latest_time is not None:
            columns['time'] = self._times(time, self._latest_time)
        return columns

    def _times(self, time: np.ndarray, latest: float) -> np.ndarray:
        """Events without a time are of the present. Each is a visit of its own, in the
        order in which they were given."""
        is_dated = np.isfinite(time)
        if (
            self._data.clock is Clock.ORDER
        ):  # Dates do not compare with numbers of visits.
            time = latest + 1 + np.unique(time, return_inverse=True)[1]
        present = time[is_dated].max(initial=latest)
        is_counted = self._data.clock.is_per_user
        step = 1 if is_counted else LIST_STEP * self._graph.timeline.span
        return np.where(is_dated, time, present + step * (~is_dated).cumsum())

    @cached_property
    def _latest_time(self) -> float | None:
        columns = self._data.columns
        time = columns.get('last_time', columns.get('time'))
        return None if time is None else float(time.max())

    def _rows(self, data: InteractionData) -> DatedRows:
        graph, device = data.graph(), self._graph.device
        edges, weight = graph[RATES], None
        if self._power:
            weight = ((edges.amount / self._usual_amount) ** self._power).float()
            weight = weight.clamp(max=_MOST_WEIGHT).to(device)
        return rows_at(self._graph.timeline, graph, device, weight)
