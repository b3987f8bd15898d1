"""A history as a caller gives it: ids, dictionaries or a table."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import torch

from pyg_recdcl._ids import id_text
from pyg_recdcl.errors import InputError
from pyg_recdcl.io import Interactions
from pyg_recdcl.io.columns.time_units import in_seconds, in_unit_of
from pyg_recdcl.io.columns.values import parse_times
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.serving.query.request import Query, as_list

# The keys of an event's dictionary that stand for a column of any name in training.
_OPTION_OF_KEY = {'amount': 'weight_col', 'event': 'event_col'}


@dataclass(frozen=True, eq=False)
class History:
    """Someone's events, in the order in which they were given.

    Attributes:
        items: The item of each event.
        columns: What else is known of each, as in ``InteractionData``. A ``time`` of
            NaN means the present.
        notes: What was assumed in reading them.
    """

    items: list = field(default_factory=list)
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, entries: Any, fitted: Fitted) -> 'History':
        """From ids, or from dictionaries with an ``item`` and perhaps a ``time``. Other
        keys, such as ``amount`` and ``event``, are read as the model's data was."""
        if isinstance(entries, History):
            return entries
        events = [
            entry if isinstance(entry, Mapping) else {'item': entry}
            for entry in ([] if entries is None else as_list(entries))
        ]
        history = cls([event.get('item') for event in events])
        if any(event.get('time') is not None for event in events):
            texts = pd.Index([event.get('time') for event in events], dtype=object)
            known = fitted.data.columns.get('time', torch.zeros(0)).numpy()
            times = in_seconds(parse_times(texts, None))
            history.columns['time'] = in_unit_of(known, times)
        feedback = [
            {
                key: value
                for key, value in event.items()
                if key not in ('user', 'item', 'time') and value is not None
            }
            for event in events
        ]
        return history._with_feedback(feedback, fitted) if any(feedback) else history

    def select(self, rows: np.ndarray) -> 'History':
        columns = {name: values[rows] for name, values in self.columns.items()}
        return History([self.items[row] for row in rows], columns)

    def _with_feedback(self, feedback: list[dict], fitted: Fitted) -> 'History':
        if len({'event' in event for event in feedback}) > 1:
            raise InputError(
                "Only some events of a history have a kind. Give 'event' for all of "
                'them, or for none.'
            )
        # Each event's place stands for its item, and tells which rows the reader kept.
        frame = pd.DataFrame(feedback).assign(user=0, item=np.arange(len(feedback)))
        options = {
            option: key for key, option in _OPTION_OF_KEY.items() if key in frame
        }
        options |= {'user_col': 'user', 'item_col': 'item'}
        from pyg_recdcl.pipeline.inputs.later_sources import read_later

        log = read_later(fitted, frame, options, keeps_ids=True).events()
        kept = self.select(log.items.to_numpy(dtype=np.int64)[log.pairs[1]])
        notes = list(log.report.notes)
        if ignored := len(feedback) - len(log):
            notes.append(
                f'Ignored {ignored:,} event(s) that do not count, such as those with '
                'an amount of zero or a kind without a weight.'
            )
        return History(kept.items, _columns_of(log) | kept.columns, notes)


def is_table(given: Any) -> bool:
    is_arrow = hasattr(given, '__arrow_c_stream__') and hasattr(given, 'columns')
    return is_arrow or isinstance(given, pd.DataFrame | os.PathLike)


def with_tables_read(query: Query, fitted: Fitted, notes: list[str]) -> Query:
    if is_table(query.histories):
        query = replace(query, histories=read_histories(query.histories, fitted, notes))
    if is_table(query.events):
        query = replace(query, events=read_histories(query.events, fitted, notes))
    return query


def read_histories(source: Any, fitted: Fitted, notes: list[str]) -> dict[Any, History]:
    """A history for each user of a table, which is read as the training data was."""
    # The readers take long to import, and most queries need none.
    from pyg_recdcl.pipeline.inputs.later_sources import read_later

    table = read_later(fitted, source, {}, keeps_ids=True)
    notes += table.report.notes
    log = table.events()
    user, item = log.pairs
    events = History(log.items[item].tolist(), _columns_of(log))
    ends = np.bincount(user, minlength=len(log.users)).cumsum()
    rows_by_user = np.split(user.argsort(kind='stable'), ends[:-1])
    return {
        name: events.select(rows)
        for name, rows in zip(log.users.tolist(), rows_by_user)
        if id_text(name)
    }


def _columns_of(log: Interactions) -> dict[str, np.ndarray]:
    if log.time is None:
        return log.values
    return log.values | {'time': in_seconds(log.time.astype(float))}
