"""The words of an explanation, which claim only what the log bears out."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pyg_recdcl.errors import InputError, UnsupportedError
from pyg_recdcl.events.interaction_data import InteractionData
from pyg_recdcl.models import topics
from pyg_recdcl.models.topics import ALL_TIME, USUAL_ITEM
from pyg_recdcl.nn.scorers import Explanation
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.serving.query.catalogue import Catalogue
from pyg_recdcl.serving.query.histories import History
from pyg_recdcl.serving.query.new_events import EventReader
from pyg_recdcl.serving.query.request import find_all, find_some
from pyg_recdcl.serving.query.user_scores import UNKNOWN, UserScores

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
_MOST_REASONS = 2
_NEGLIGIBLE = 0.2  # A part below this share of the largest is no main reason.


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
        self, fitted: Fitted, scores: UserScores, items: Catalogue, reader: EventReader
    ) -> None:
        self.users, self.items = fitted.data.users, items
        self._scores, self._read, self._wording = scores, reader, Wording.of(fitted)
        rejected = torch.stack([scores.rejected.row, scores.rejected.col])
        self._facts = ItemFacts(fitted.data, rejected)

    @torch.no_grad()
    def for_user(self, user: Any, item: Any) -> pd.DataFrame:
        row = int(find_all(self.users, [user], 'user')[0])
        column = int(find_all(self.items, [item], 'item')[0])
        history = self._scores.graph.history(row).col.cpu().numpy()
        if not len(history) and self._scores.known.counts[row]:
            raise InputError(
                f"All of {user!r}'s interactions were held out, so the model learned "
                'nothing about this user. Train with refit (--refit).'
            )
        known = self._scores.known.row_range(slice(row, row + 1)).col.cpu().numpy()
        names = map(self._name_of, history)
        reasons = list(map(self._wording.of_item, names, np.isin(history, known)))
        explanation = self._scores.scorer.explain(row, column)
        return self._frame(explanation, column, history, reasons)

    @torch.no_grad()
    def for_stranger(self, history: History, item: Any) -> pd.DataFrame:
        column = int(find_all(self.items, [item], 'item')[0])
        find_some(self.items, history.items, 'item', [])
        rows = self._read([history], np.array([UNKNOWN]), []).rows
        if not rows.num_entries:
            raise InputError(
                'No item of this history counts, so its list is what is popular now, '
                'and has no parts. Give an item that was bought or liked.'
            )
        items = rows.col.cpu().numpy()
        try:
            explanation = self._scores.scorer.explain_history(rows, column)
        except UnsupportedError:
            explanation = self._by_leaving_out(history, items, column)
        reasons = [f'goes with {self._name_of(at)}' for at in items]
        return self._frame(explanation, column, items, reasons)

    def _by_leaving_out(
        self, history: History, items: np.ndarray, target: int
    ) -> Explanation:
        """Each item's part is what the score loses without it. That works for any
        model that serves strangers, and is exact for a linear one."""
        index = self.items.find(history.items)
        shorter = [history.select(np.flatnonzero(index != at)) for at in items]
        rows = self._read(
            [history, *shorter], np.full(1 + len(items), UNKNOWN), []
        ).rows
        scores = self._scores.scorer.score_histories(rows)[:, target]
        parts = scores[0] - scores[1:]
        return Explanation(parts, float(scores[0] - parts.sum()))

    def _name_of(self, item: int) -> str:
        return self.items.title_of(item) or self.items.id_of(item)

    def _frame(
        self, found: Explanation, target: int, items: np.ndarray, reasons: list[str]
    ) -> pd.DataFrame:
        of_items = zip(self.items.ids[items].tolist(), found.parts.tolist(), reasons)
        rows = [
            *(('item', *row) for row in sorted(of_items, key=lambda row: -row[1])),
            *self._of_signals(target, found.reasons),
            ('user', None, found.own, 'own taste'),
        ]
        names = ['source', 'item', 'contribution', 'reason']
        frame = pd.DataFrame(rows, columns=names)
        return frame.assign(item=pd.Series([row[1] for row in rows], dtype=object))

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
    """The reasons of the items and signals that add most to a score, largest first.
    A lack of customers can raise a score too, but it is no reason to offer an item."""
    parts = parts[parts['source'].isin(['item', 'signal'])]
    sizes = parts['contribution']
    counts = (sizes > 0) & (sizes >= _NEGLIGIBLE * sizes.max())
    main = parts[counts & ~parts['reason'].str.startswith(_customers(0))]
    return main.nlargest(_MOST_REASONS, 'contribution')['reason'].tolist()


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
        # A bare count would not say whether the model sees it as many or as few.
        usual = np.square(self._counts).sum() / max(1, self._counts.sum())
        known = 'well' if self._counts[item] >= usual else 'less'
        return f'{known} known ({_customers(self._counts[item])} so far)'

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
