"""The words of an explanation, which claim only what the log bears out."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pyg_recdcl.errors import InputError
from pyg_recdcl.events.interaction_data import InteractionData
from pyg_recdcl.models import topics
from pyg_recdcl.models.topics import ALL_TIME, USUAL_ITEM
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.serving.query.request import find_all
from pyg_recdcl.serving.query.user_scores import UserScores

Row: TypeAlias = tuple[str, Any, float, str]

# Other names that scorers give to a topic.
_SYNONYMS = {'popular': ALL_TIME, 'popular with similar users': 'similar users have it'}
# The days of each period, and its name.
_PERIODS = {
    topics.TODAY: (1, 'today'),
    topics.THIS_WEEK: (7, 'this week'),
    topics.THIS_MONTH: (30, 'this month'),
}
_LATELY = 0.1  # The share of the pairs that are recent, where no period is named.
_TOP_SHARE, _LEAST_CUSTOMERS = 0.1, 3
_NEW_DAYS = 30


@dataclass(frozen=True)
class Wording:
    """What a model's data can tell about its events.

    Attributes:
        has_kinds: Whether they are of several kinds, such as views and purchases.
        has_target: Whether the events of the kind that is predicted are marked.
    """

    has_kinds: bool
    has_target: bool

    @classmethod
    def of(cls, fitted: Fitted) -> 'Wording':
        options = fitted.schema.options
        has_target = 'is_target' in fitted.data.columns
        is_named = bool(options.keys() & {'event_col', 'event_weights'})
        return cls(has_target or is_named, has_target)

    def of_item(self, name: Any, is_of_target_kind: bool) -> str:
        is_bought = is_of_target_kind if self.has_target else not self.has_kinds
        return f'bought {name}' if is_bought else f'interacted with {name}'

    def of_signal(self, reason: str) -> str:
        """A scorer counts events of all kinds, and calls them purchases."""
        if self.has_kinds and reason.startswith('bought '):
            return reason.replace('bought', 'interacted', 1)
        return reason


class Explainer:
    """Splits a score into its parts, each with a reason."""

    def __init__(
        self, fitted: Fitted, scores: UserScores, titles: np.ndarray | None
    ) -> None:
        self.users, self.items = fitted.data.users, fitted.data.items
        self._scores, self._titles, self._wording = scores, titles, Wording.of(fitted)
        rejected = torch.stack([scores.rejected.row, scores.rejected.col])
        self._facts = ItemFacts(fitted.data, rejected)

    @torch.no_grad()
    def __call__(self, user: Any, item: Any) -> pd.DataFrame:
        row = int(find_all(self.users, [user], 'user')[0])
        column = int(find_all(self.items, [item], 'item')[0])
        history = self._scores.graph.history(row).col.cpu().numpy()
        if not len(history) and self._scores.known.counts[row]:
            raise InputError(
                f"All of {user!r}'s interactions were held out, so the model learned "
                'nothing about this user. Train with refit (--refit).'
            )
        explanation = self._scores.scorer.explain(row, column)
        rows = [
            *self._of_items(row, history, explanation.parts.cpu().numpy()),
            *self._of_signals(column, explanation.reasons),
            ('user', None, explanation.own, 'own taste'),
        ]
        names = ['source', 'item', 'contribution', 'reason']
        frame = pd.DataFrame(rows, columns=names)
        return frame.assign(item=pd.Series([row[1] for row in rows], dtype=object))

    def _of_items(self, user: int, items: np.ndarray, parts: np.ndarray) -> list[Row]:
        order = np.argsort(-parts, kind='stable')
        items, parts = items[order], parts[order]
        names = ids = self.items.ids[items].tolist()
        if self._titles is not None:
            names = [title or item for title, item in zip(self._titles[items], ids)]
        known = self._scores.known.row_range(slice(user, user + 1)).col.cpu().numpy()
        reasons = map(self._wording.of_item, names, np.isin(items, known))
        return [('item', *row) for row in zip(ids, parts.tolist(), reasons)]

    def _of_signals(self, item: int, parts: Mapping[str, float]) -> list[Row]:
        """A signal that adds nothing to the score gets no row."""
        rows: list[Row] = []
        for topic in sorted(parts, key=parts.__getitem__, reverse=True):
            if parts[topic] and topic != USUAL_ITEM:
                words = self._facts.words(_SYNONYMS.get(topic, topic), item)
                reason = self._wording.of_signal(words)
                rows.append(('signal', None, parts[topic], reason))
        if USUAL_ITEM in parts:
            rows.append(('base', None, parts[USUAL_ITEM], USUAL_ITEM))
        return rows


def main_reasons(parts: pd.DataFrame) -> list[str]:
    """The reasons of the one item and the one signal that add most to a score."""
    helping = parts[parts['contribution'] > 0]
    # Each source's largest part comes first.
    firsts = helping.drop_duplicates('source')
    return firsts['reason'][firsts['source'].isin(['item', 'signal'])].tolist()


class ItemFacts:
    """Every statement is counted from the events, whatever a model makes of them.
    Periods end at the last event, and not at the clock's time.

    Args:
        data: The events.
        rejected: The user above the item of each pair that was returned or disliked.
    """

    def __init__(self, data: InteractionData, rejected: Tensor) -> None:
        self._rejected = rejected
        self._data, self._has_dates = data, data.has_dates
        self._recent_counts: dict[float, np.ndarray] = {}

    def words(self, topic: str, item: int) -> str:
        """A topic that is not about the item stays as it is."""
        if topic in (*_PERIODS, topics.LATELY) and 'time' in self._data.columns:
            return self._recent_sales(topic, item)
        if topic in (*_PERIODS, topics.LATELY, topics.ALL_TIME):
            return self._all_sales(item)
        if topic == topics.ITEM_AGE and self._has_dates:
            return self._age(item)
        if topic == topics.COMING_BACK and 'time' in self._data.columns:
            return self._coming_back(item)
        return topic

    def _recent_sales(self, topic: str, item: int) -> str:
        """Names the shortest period, from the topic's on, in which it was popular."""
        periods = {'lately': self._start_of_lately}
        if self._has_dates and topic in _PERIODS:
            periods = {
                name: self._now - days * topics.DAY
                for days, name in _PERIODS.values()
                if days >= _PERIODS[topic][0]
            }
        counts = {name: self._counts_after(start) for name, start in periods.items()}
        for name, count in counts.items():
            if _is_popular(count, item):
                return f'popular {name} ({_customers(count[item])})'
        name = next((n for n in counts if counts[n][item]), list(counts)[-1])
        return f'{_customers(counts[name][item])} {name}'

    def _all_sales(self, item: int) -> str:
        if _is_popular(self._counts, item):
            return f'a best-seller ({_customers(self._counts[item])} in all)'
        return f'{_customers(self._counts[item])} so far'

    def _age(self, item: int) -> str:
        first = self._first_times[item]
        if np.isnan(first):
            return 'new' if not self._counts[item] else topics.ITEM_AGE
        days = int((self._now - first) // topics.DAY)
        when = {0: 'today', 1: 'a day ago'}.get(days, f'{days:,} days ago')
        # An item that is there from the start may be far older than the log.
        is_new = days <= _NEW_DAYS and first > (self._start + self._now) / 2
        return f'new (first seen {when})' if is_new else f'first seen {when}'

    def _coming_back(self, item: int) -> str:
        again, everyone = self._repeat_counts[item], self._counts[item]
        if not again:
            return 'no customer came back for it'
        return f'{again:,} of {_customers(everyone)} came back for it'

    @cached_property
    def _pairs(self) -> pd.DataFrame:
        """Each pair's item, and the times of its first and its last event."""
        data = self._data.select(self._data.is_like)
        user, item = data.pairs.numpy()
        events = pd.DataFrame({'user': user, 'item': item, 'first': np.nan})
        if 'time' in data.columns:
            events['first'] = data.columns['time'].double().numpy()
        last = data.columns.get('last_time')
        events['last'] = events['first'] if last is None else last.double().numpy()
        by_pair = events.replace([-np.inf, np.inf], np.nan).groupby(['user', 'item'])
        pairs = by_pair.agg({'first': 'min', 'last': 'max'})
        rejected = pd.MultiIndex.from_arrays(list(self._rejected.numpy()))
        return pairs[~pairs.index.isin(rejected)].reset_index('item')

    @cached_property
    def _start(self) -> float:
        return self._pairs['first'].min()

    @cached_property
    def _now(self) -> float:
        return self._pairs['last'].max()

    @cached_property
    def _start_of_lately(self) -> float:
        edge = self._pairs['last'].quantile(1 - _LATELY, interpolation='higher')
        return np.nextafter(edge, -np.inf)

    @cached_property
    def _counts(self) -> np.ndarray:
        return self._by_item(self._pairs)

    @cached_property
    def _repeat_counts(self) -> np.ndarray:
        return self._by_item(self._pairs[self._pairs['last'] > self._pairs['first']])

    @cached_property
    def _first_times(self) -> np.ndarray:
        first = self._pairs.groupby('item')['first'].min()
        return first.reindex(range(len(self._data.items))).to_numpy()

    def _counts_after(self, start: float) -> np.ndarray:
        if start not in self._recent_counts:
            recent = self._pairs[self._pairs['last'] > start]
            self._recent_counts[start] = self._by_item(recent)
        return self._recent_counts[start]

    def _by_item(self, pairs: pd.DataFrame) -> np.ndarray:
        return np.bincount(pairs['item'], minlength=len(self._data.items))


def _is_popular(counts: np.ndarray, item: int) -> bool:
    """Whether it is, with all that tie with it, in the top tenth of those that sold."""
    places = max(1, _TOP_SHARE * (counts > 0).sum())
    return counts[item] >= _LEAST_CUSTOMERS and (counts >= counts[item]).sum() <= places


def _customers(count: int) -> str:
    return {0: 'no customer', 1: '1 customer'}.get(count, f'{count:,} customers')
