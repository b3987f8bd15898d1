"""Answers queries. ``Recommender``, the commands and the server are fronts for this."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pyg_recdcl._options import refuse_unknown
from pyg_recdcl._rules import StoredRules
from pyg_recdcl.io.interactions.guests import are_guests
from pyg_recdcl.ops.sparse import SparseRows
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.pipeline.store.decisions import Decisions, read_decisions
from pyg_recdcl.pipeline.store.forgotten import Forgotten
from pyg_recdcl.pipeline.store.storage import load_to_serve
from pyg_recdcl.serving.query.attributes import Attributes
from pyg_recdcl.serving.query.lists.frames import Lists, frame_of
from pyg_recdcl.serving.query.lists.maker import ListMaker
from pyg_recdcl.serving.query.lists.standing_rules import StandingRules
from pyg_recdcl.serving.query.lookup import find_all, find_some, rows_of
from pyg_recdcl.serving.query.reasons.explainer import Explainer
from pyg_recdcl.serving.query.request import Query, Result, check_k
from pyg_recdcl.serving.query.scores.audience import find_audience
from pyg_recdcl.serving.query.scores.histories import History, is_table, read_histories
from pyg_recdcl.serving.query.scores.new_events import EventReader
from pyg_recdcl.serving.query.scores.together import BoughtTogether
from pyg_recdcl.serving.query.scores.user_lists import UserLists
from pyg_recdcl.serving.query.scores.user_scores import UserScores


class QueryEngine:
    """Answers under the data's own ids. It never changes and prints nothing, so
    threads can share it; what a caller should know is in a result's notes.

    Attributes:
        rules: The stored rules, which hold for every answer.
    """

    def __init__(self, fitted: Fitted) -> None:
        self.users, self.items = fitted.data.users, fitted.data.items
        features = fitted.data.features
        titles = None if features is None else features.titles_of(self.items.ids)
        self._titles = None if titles is None else np.array(titles, dtype=object)
        self._fitted, self._device = fitted, fitted.model.device
        self._forgotten = Forgotten()  # Those that it is known to be without.
        self._scores = UserScores(fitted)
        self._read_events = EventReader(fitted, self._scores.graph)
        self._explainer = Explainer(fitted, self._scores, self._titles)
        self._attributes = Attributes(fitted.data)
        self._maker = ListMaker(fitted, self._scores, self._attributes, self._titles)
        self.rules = StandingRules(StoredRules(), self.items, self._attributes)

    @classmethod
    def load(cls, folder: Path, device: torch.device) -> 'QueryEngine':
        """Opens a saved model sooner than ``Recommender.load``: it imports neither
        scikit-learn nor the code that fits."""
        fitted, decisions = load_to_serve(folder, device), read_decisions(folder)
        return cls(decisions.imposed_on(fitted)).under(decisions)

    def under(self, decisions: Decisions) -> 'QueryEngine':
        """An engine that obeys other decisions. It shares what it can with this one."""
        fitted = self._fitted
        if decisions.forgotten != self._forgotten:
            fitted = decisions.imposed_on(fitted)
        engine = copy.copy(self) if fitted is self._fitted else QueryEngine(fitted)
        engine._forgotten = decisions.forgotten
        if decisions.stock != engine._attributes.stock:
            engine._attributes = Attributes(fitted.data, decisions.stock)
            engine._maker = ListMaker(
                fitted, engine._scores, engine._attributes, engine._titles
            )
        engine.rules = StandingRules(decisions.rules, self.items, engine._attributes)
        return engine

    def recommend_from_items(self, items: Any, query: Query) -> Result:
        """Lists for strangers, from one history, a dictionary of them or a table."""
        if is_table(items):
            return self.recommend(replace(query, histories=items, on_unknown='popular'))
        if not isinstance(items, Mapping):
            items = {'new': History.of(items, self._fitted)}
            find_some(self.items, items['new'].items, 'item', [])
        return self.recommend(replace(query, histories=items))

    @torch.no_grad()
    def recommend(self, query: Query) -> Result:
        notes: list[str] = []
        for name in ('histories', 'events'):
            if is_table(table := getattr(query, name)):
                read: Any = {name: read_histories(table, self._fitted, notes)}
                query = replace(query, **read)
        query, scores = self.rules.imposed_on(query, notes), self._scores
        if query.profile is not None:  # Its mistakes show before any list is read.
            scores.of_profiles([query.profile], notes)
        audience = find_audience(
            query,
            self.users,
            self.items,
            scores.listed_profile,
            notes,
        )
        lists = UserLists(audience, scores, self._read_events, notes)
        if query.profile and 'profile' not in lists.sources:
            notes.append(
                'A profile is only for users without events, and was not used.'
            )
        labels: dict[str, Any] = {'user': audience.names}
        if lists.has_strangers or query.on_unknown == 'popular':
            labels['source'] = lists.sources
        excludes = query.exclude_known
        if excludes is None:
            excludes = not self._fitted.settings.repeats and query.candidates is None

        def score(chunk: Tensor) -> tuple[Tensor, list[SparseRows]]:
            return lists.scores(chunk), lists.excluded(chunk, excludes)

        shortcut = partial(lists.shortcut, excludes)
        return self._maker.lists(query, self.rules, labels, score, notes, shortcut)

    def prepare(self) -> None:
        """Makes now what the first few queries would, to make later ones quick."""
        self._scores.scorer.prepare_shortcut()

    @torch.no_grad()
    def predict(self, pairs: pd.DataFrame, on_unknown: str = 'empty') -> Result:
        """Adds a ``score`` to each row of ``user`` and ``item``."""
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
        return Result(iter([result]), notes)

    def similar_items(self, items: Any, query: Query) -> Result:
        index = find_all(self.items, items, 'item').numpy()
        index = index[~self.rules.is_hidden[index]] if items is None else index
        similarity = self._scores.scorer.similar_items
        carts = rows_of(list(index[:, None]), len(self.items), self._device)
        labels = {'query': self.items.ids[index]}
        return self._beside(carts, lambda rows: similarity(rows.col), labels, query, [])

    def bought_together(self, carts: dict[Any, Any], query: Query) -> Result:
        """``carts`` holds the items of each cart under its name."""
        notes: list[str] = []
        found = [find_some(self.items, ids, 'item', notes) for ids in carts.values()]
        rows = rows_of([np.unique(at) for at in found], len(self.items), self._device)
        labels = {'query': pd.Index(list(carts), tupleize_cols=False)}
        return self._beside(rows, self._together, labels, query, notes)

    def similar_users(self, users: Any, k: int) -> Result:
        lists = Lists(self.users, 'user', check_k(k), self._device)
        index = find_all(self.users, users, 'user')
        labels = {'query': self.users.ids[index.numpy()]}
        is_guest = torch.from_numpy(self.is_guest).to(self._device)

        def score(chunk: Tensor) -> Tensor:
            own = index.to(self._device)[chunk].unsqueeze(1)
            scores = self._scores.similar_users(own[:, 0])
            return scores.scatter_(1, own, -torch.inf).masked_fill_(
                is_guest, -torch.inf
            )

        return Result(map(frame_of, lists.rank(score, labels)))

    def explain(self, user: Any, item: Any) -> pd.DataFrame:
        """The parts of hidden items join the last part, which is the user's own."""
        parts = self._explainer(user, item)
        if not self.rules.is_hidden.any():
            return parts
        is_hidden = (parts['source'] == 'item').to_numpy(copy=True)
        is_hidden[is_hidden] = self.is_hidden(parts['item'][is_hidden])
        hidden_part = parts['contribution'][is_hidden].sum()
        parts.loc[parts.index[-1], 'contribution'] += hidden_part
        return parts[~is_hidden].reset_index(drop=True)

    def known_items(self, users: Any) -> pd.DataFrame:
        index = find_all(self.users, users, 'user')
        known = self._scores.known.select(index.to(self._device))
        user, item = index[known.row.cpu()].numpy(), known.col.cpu().numpy()
        frame = pd.DataFrame(
            {'user': self.users.ids[user], 'item': self.items.ids[item]}
        )
        return frame if self._titles is None else frame.assign(title=self._titles[item])

    def history(self, user: Any) -> pd.DataFrame:
        """A user's items as a page shows them: with dates, and without hidden ones."""
        frame, data = self.known_items([user]), self._fitted.data
        if data.has_dates and not data.has_only_order:
            own = data.select(
                (data.pairs[0] == self.users.find([user])[0]) & data.is_like
            )
            time = own.columns.get('last_time', own.columns['time'])
            last = pd.Series(time.numpy()).groupby(own.pairs[1].numpy()).max()
            seconds = last.reindex(self.items.find(frame['item'])).to_numpy()
            dates = pd.to_datetime(seconds, unit='s', errors='coerce')
            frame['last_time'] = dates.strftime('%Y-%m-%dT%H:%M:%S+00:00')
        return frame[~self.is_hidden(frame['item'])]

    @cached_property
    def is_guest(self) -> np.ndarray:
        return are_guests(self.users.ids)

    def is_hidden(self, items: Any) -> np.ndarray:
        return self.rules.is_hidden[self.items.find(items)]

    @property
    def item_columns(self) -> list[str]:
        return self._attributes.names

    def title_of(self, item: int) -> str:
        return '' if self._titles is None else self._titles[item]

    @property
    def not_in_vectors(self) -> Sequence[str]:
        in_vectors = replace(self.rules.stored, deny=None, allow=None) == StoredRules()
        rules = [] if in_vectors else ['the stored rules other than deny and allow']
        return [*self._scores.scorer.not_in_vectors, *rules]

    def vectors(self) -> tuple[Tensor, Tensor]:
        """User and item vectors whose inner products are the scores."""
        item_emb = self._scores.scorer.item_vectors().detach()
        return self._scores.user_vectors, item_emb

    @cached_property
    def _together(self) -> BoughtTogether:
        return BoughtTogether(self._fitted)

    def _beside(
        self,
        carts: SparseRows,
        score_carts: Callable[[SparseRows], Tensor],
        labels: dict[str, Any],
        query: Query,
        notes: list[str],
    ) -> Result:
        """Lists for some items, which they leave out. Promotions are for users only."""
        variety = max(query.variety, self.rules.stored.variety)

        def score(chunk: Tensor) -> tuple[Tensor, list[SparseRows]]:
            own = carts.select(chunk)
            return score_carts(own), [own]

        query = replace(query, variety=variety)
        return self._maker.lists(query, self.rules, labels, score, notes)
