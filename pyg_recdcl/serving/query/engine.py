"""Answers queries. ``Recommender``, the commands and the server are fronts for this.

Once its tables are read and the stored rules are added, a query takes five steps, which
:meth:`QueryEngine.recommend` and the three methods after it show in order: the
audience, the mask, the best scores, the selection and the frame.
"""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pyg_recdcl._options import refuse_unknown
from pyg_recdcl._rules import StoredRules
from pyg_recdcl.ops.mask import Mask
from pyg_recdcl.ops.ranking import rows_at_once, top_items
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.pipeline.forgetting import Forgotten
from pyg_recdcl.serving.query.audience import Audience, Carts, Users
from pyg_recdcl.serving.query.catalogue import Catalogue
from pyg_recdcl.serving.query.explainer import Explainer
from pyg_recdcl.serving.query.histories import History, is_table, with_tables_read
from pyg_recdcl.serving.query.lists.attributes import Attributes
from pyg_recdcl.serving.query.lists.frames import Chosen, Layout, Result
from pyg_recdcl.serving.query.lists.masking import mask_of
from pyg_recdcl.serving.query.lists.selection import Selection, Selector
from pyg_recdcl.serving.query.lists.standing_rules import StandingRules, is_new
from pyg_recdcl.serving.query.new_events import EventReader
from pyg_recdcl.serving.query.request import (
    Query,
    as_list,
    check_k,
    find_all,
    find_some,
    rows_of,
)
from pyg_recdcl.serving.query.together import BoughtTogether
from pyg_recdcl.serving.query.user_scores import UserScores
from pyg_recdcl.store.decisions import Decisions, read_decisions
from pyg_recdcl.store.storage import load_to_serve


class QueryEngine:
    """Answers under the data's own ids. It never changes and prints nothing, so
    threads can share it; what a caller should know is in a result's notes.

    Attributes:
        rules: The stored rules, which hold for every answer.
    """

    def __init__(self, fitted: Fitted) -> None:
        self.users, self.items = fitted.data.users, Catalogue(fitted.data)
        titles = self.items.titles
        self._titles = None if titles is None else np.array(titles, dtype=object)
        self.fitted, self._scores = fitted, UserScores(fitted)
        self._read_events = EventReader(fitted, self._scores.graph, self.items)
        self._selector = Selector(fitted, self._scores)
        self._explainer = Explainer(fitted, self._scores, self.items, self._read_events)
        self._forgotten = Forgotten()  # The model is known to lack these users.
        self.rules = StandingRules(StoredRules(), self.items, Attributes(fitted.data))

    @classmethod
    def load(cls, folder: Path, device: torch.device) -> 'QueryEngine':
        """Opens a saved model sooner than ``Recommender.load``: it imports neither
        scikit-learn nor the code that fits."""
        fitted, decisions = load_to_serve(folder, device), read_decisions(folder)
        return cls(decisions.imposed_on(fitted)).under(decisions)

    def under(self, decisions: Decisions) -> 'QueryEngine':
        """An engine that obeys other decisions. It shares what it can with this one."""
        fitted = self.fitted
        if decisions.forgotten != self._forgotten:
            fitted = decisions.imposed_on(fitted)
        engine = copy.copy(self) if fitted is self.fitted else QueryEngine(fitted)
        engine._forgotten = decisions.forgotten
        attributes = engine.rules.attributes
        if decisions.stock != attributes.stock:
            attributes = Attributes(fitted.data, decisions.stock)
        engine.rules = StandingRules(decisions.rules, engine.items, attributes)
        return engine

    def recommend(self, query: Query) -> Result:
        """Lists for users, known or new."""
        notes: list[str] = []
        query = with_tables_read(query, self.fitted, notes)
        query = self.rules.imposed_on(query, notes)
        audience = Users(query, self._scores, self._read_events, notes)
        return self._lists(audience, query, notes)

    def _lists(self, audience: Audience, query: Query, notes: list[str]) -> Result:
        """Every mistake in the query shows here, before any list is ranked."""
        mask = mask_of(query, audience, self.rules, notes)
        selection = self._selector.for_query(query, self.rules, notes)
        k = query.k or max(1, mask.longest_list(len(self.items)))
        chunks = self._choose(audience, mask, k, query.popularity, selection)
        return Result(chunks, self._layout(audience, query), notes)

    @torch.no_grad()
    def _choose(
        self,
        audience: Audience,
        mask: Mask,
        k: int,
        popularity: float = 0.0,
        selection: Selection | None = None,
        width: int | None = None,
    ) -> Iterator[Chosen]:
        """Yields some lists at a time, so that their rows of ``width`` scores, by
        default one for each item, fit in memory."""
        all_lists = np.arange(len(audience.names))
        if not popularity and selection is None and (top := audience.top(k, mask)):
            yield Chosen(all_lists, *top)
            return
        size = rows_at_once(width or len(self.items), self._scores.device)
        for lists in np.split(all_lists, all_lists[size::size]):
            scores = audience.scores(lists)
            if popularity and len(lists):
                lift = popularity * self._scores.log_popularity
                scores += scores.std(1, correction=0, keepdim=True) * lift
            mask.select(lists).apply(scores)
            items, values = (part.cpu().numpy() for part in top_items(scores, k))
            is_promoted = None
            if selection is not None:
                items, is_promoted = selection(scores, items.shape[1])
                index = torch.from_numpy(items.clip(min=0)).to(scores.device)
                values = scores.gather(1, index).cpu().numpy()
            del scores  # The next chunk can then have its memory.
            yield Chosen(lists, items, values, is_promoted)

    def _layout(self, audience: Audience, query: Query) -> Layout:
        if query.item_columns is not None:
            shown = self.rules.attributes.shown(query.item_columns)
        else:
            shown = {} if self._titles is None else {'title': self._titles}
        reason = None
        if query.promote is not None:
            reason = 'promoted as new' if is_new(query.promote) else 'promoted'
        return Layout(self.items, 'item', audience.labels, shown, reason, query.wide)

    def recommend_from_items(self, items: Any, query: Query) -> Result:
        """Lists for strangers, from one history, a dictionary of them or a table."""
        if is_table(items):
            return self.recommend(replace(query, histories=items, on_unknown='popular'))
        if not isinstance(items, Mapping):
            items = {'new': History.of(items, self.fitted)}
            find_some(self.items, items['new'].items, 'item', [])
        return self.recommend(replace(query, histories=items))

    def similar_items(self, items: Any, query: Query) -> Result:
        index = find_all(self.items, items, 'item')
        index = index[~self.rules.is_hidden[index]] if items is None else index
        rows = rows_of(list(index[:, None]), len(self.items))
        carts = Carts(self.items.ids[index], rows, self._scores.similar_items)
        return self._lists(carts, self.rules.imposed_on_carts(query), [])

    def bought_together(self, items: Any, query: Query) -> Result:
        """``items`` is one item, the items of a cart, or several carts by name."""
        if not isinstance(items, Mapping):
            cart = as_list(items)
            items = {cart[0] if len(cart) == 1 else 'cart': cart}
        notes: list[str] = []
        found = [find_some(self.items, ids, 'item', notes) for ids in items.values()]
        rows = rows_of([np.unique(index) for index in found], len(self.items))
        carts = Carts(pd.Index(list(items), tupleize_cols=False), rows, self._together)
        return self._lists(carts, self.rules.imposed_on_carts(query), notes)

    def similar_users(self, users: Any, k: int) -> Result:
        k, index = check_k(k), find_all(self.users, users, 'user')
        rows = rows_of(list(index[:, None]), len(self.users))
        carts = Carts(self.users.ids[index], rows, self._scores.similar_users)
        mask = Mask(np.flatnonzero(self.is_guest), carts.excluded)
        chunks = self._choose(carts, mask, k, width=len(self.users))
        return Result(chunks, Layout(self.users, 'user', carts.labels), [])

    def prepare(self) -> None:
        """Builds now what the first queries would, so that they are quick too."""
        self._scores.scorer.prepare_top()

    @torch.no_grad()
    def predict(
        self, pairs: pd.DataFrame, on_unknown: str = 'empty'
    ) -> tuple[pd.DataFrame, list[str]]:
        """Adds a ``score`` to each row of ``user`` and ``item``, and gives notes."""
        refuse_unknown([on_unknown], ['empty', 'raise', 'skip'], 'on_unknown')
        found = []
        for role, vocabulary in (('user', self.users), ('item', self.items)):
            codes, ids = pd.factorize(pairs[role], use_na_sentinel=False)
            if on_unknown == 'raise':
                find_all(vocabulary, ids, role)
            found.append(vocabulary.find(ids)[codes])
        user, item = found
        is_known = (user >= 0) & (item >= 0)
        has_score = is_known & ~self.rules.is_banned[item]
        scores = np.full(len(pairs), np.nan, dtype=np.float32)
        scores[has_score] = self._scores.of_pairs(user[has_score], item[has_score])
        result = pairs.assign(score=scores)
        notes = []
        if unknown := int((~is_known).sum()):
            example = tuple(pairs[~is_known].iloc[0].tolist())
            notes.append(
                f'{unknown:,} of {len(pairs):,} pairs have an unknown user or item, '
                f'such as {example!r}, and so no score.'
            )
        if banned := int((is_known & ~has_score).sum()):
            notes.append(f'Stored rules leave {banned:,} pair(s) without a score.')
        if on_unknown == 'skip':
            result = result[has_score].reset_index(drop=True)
        return result, notes

    def explain(self, user: Any, item: Any) -> pd.DataFrame:
        return self._without_hidden(self._explainer.for_user(user, item))

    def explain_from_items(self, items: Any, item: Any) -> pd.DataFrame:
        history = History.of(items, self.fitted)
        return self._without_hidden(self._explainer.for_stranger(history, item))

    def _without_hidden(self, parts: pd.DataFrame) -> pd.DataFrame:
        """The parts of hidden items join the last part, which is the user's own."""
        if not self.rules.is_hidden.any():
            return parts
        is_hidden = (parts['source'] == 'item').to_numpy(copy=True)
        is_hidden[is_hidden] = self.is_hidden(parts['item'][is_hidden])
        hidden_part = parts['contribution'][is_hidden].sum()
        parts.loc[parts.index[-1], 'contribution'] += hidden_part
        return parts[~is_hidden].reset_index(drop=True)

    def known_items(self, users: Any) -> pd.DataFrame:
        index = find_all(self.users, users, 'user')
        known = self._scores.known.select(
            torch.from_numpy(index).to(self._scores.device)
        )
        user, item = index[known.row.cpu().numpy()], known.col.cpu().numpy()
        frame = pd.DataFrame(
            {'user': self.users.ids[user], 'item': self.items.ids[item]}
        )
        return frame if self._titles is None else frame.assign(title=self._titles[item])

    def history(self, user: Any) -> pd.DataFrame:
        """A user's items as a page shows them: with dates, and without hidden ones."""
        frame, data = self.known_items([user]), self.fitted.data
        if data.has_dates:
            own = data.select(
                (data.pairs[0] == self.users.find([user])[0]) & data.is_like
            )
            time = own.columns.get('last_time', own.columns['time'])
            last = pd.Series(time.numpy()).groupby(own.pairs[1].numpy()).max()
            seconds = last.reindex(self.items.find(frame['item'])).to_numpy()
            dates = pd.to_datetime(seconds, unit='s', errors='coerce')
            frame['last_time'] = dates.strftime('%Y-%m-%dT%H:%M:%S+00:00')
        return frame[~self.is_hidden(frame['item'])]

    @property
    def is_guest(self) -> np.ndarray:
        return self._scores.is_guest

    def is_hidden(self, items: Any) -> np.ndarray:
        return self.rules.is_hidden[self.items.find(items)]

    @property
    def item_columns(self) -> list[str]:
        return self.rules.attributes.names

    @property
    def not_in_vectors(self) -> Sequence[str]:
        in_vectors = replace(self.rules.stored, deny=None, allow=None) == StoredRules()
        rules = [] if in_vectors else ['the stored rules other than deny and allow']
        return [*self._scores.scorer.not_in_vectors, *rules]

    def vectors(self) -> tuple[Tensor, Tensor]:
        """User and item vectors whose products are the scores, but for what
        :attr:`not_in_vectors` names."""
        item_emb = self._scores.scorer.item_vectors().detach()
        return self._scores.user_vectors, item_emb

    @cached_property
    def _together(self) -> BoughtTogether:
        return BoughtTogether(self.fitted)
