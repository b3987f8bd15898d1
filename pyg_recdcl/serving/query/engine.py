"""Answers queries. ``Recommender``, the commands and the server are fronts for this."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pyg_recdcl._options import refuse_unknown
from pyg_recdcl.data import Vocabulary
from pyg_recdcl.errors import UnsupportedError
from pyg_recdcl.ops.sparse import SparseRows
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.serving.query.attributes import Attributes
from pyg_recdcl.serving.query.audience import find_audience
from pyg_recdcl.serving.query.lists import Lists
from pyg_recdcl.serving.query.lookup import find_all
from pyg_recdcl.serving.query.new_events import EventReader, NewEvents
from pyg_recdcl.serving.query.reasons import Explainer
from pyg_recdcl.serving.query.request import Query, Result, check_k
from pyg_recdcl.serving.query.rules import Rules
from pyg_recdcl.serving.query.user_scores import UNKNOWN, UserScores


class QueryEngine:
    """Answers under the data's own ids. It never changes and prints nothing, so
    threads can share it; what a caller should know is in a result's notes."""

    def __init__(self, fitted: Fitted) -> None:
        self.users, self.items = fitted.data.users, fitted.data.items
        features = fitted.data.features
        titles = None if features is None else features.titles_of(self.items.ids)
        self._titles = None if titles is None else np.array(titles, dtype=object)
        self._device = fitted.model.device
        self._scores = UserScores(fitted)
        self._read_events = EventReader(fitted, self._scores.graph)
        self._explainer = Explainer(fitted, self._scores, self._titles)
        self._attributes = Attributes(fitted.data)
        self._repeats = bool(fitted.settings.repeats)

    @torch.no_grad()
    def recommend(self, query: Query) -> Result:
        notes: list[str] = []
        names, users, histories = find_audience(query, self.users, self.items, notes)
        events, is_popular = None, users == UNKNOWN
        if histories:
            events = self._read_events(histories, users, notes)
            is_empty = (events.rows.counts == 0).cpu().numpy()
            is_popular = is_empty & (is_popular | events.changes.cpu().numpy())
            users = np.where(is_popular, UNKNOWN, users)
        rules = Rules(query, names, self.items, self._attributes, self._scores, notes)
        labels: dict[str, Any] = {'user': names}
        if is_popular.any() or query.on_unknown == 'popular':
            labels['source'] = np.where(is_popular, 'popular', 'model')
        rows = torch.from_numpy(users).to(self._device)
        excludes = query.exclude_known
        if excludes is None:
            excludes = not self._repeats and query.candidates is None

        def score(lists: Tensor) -> Tensor:
            if events is None:
                excluded = [self._scores.excluded(rows[lists], excludes)]
                return rules.apply(self._scores(rows[lists]), lists, excluded)
            # New events may undo stored ones, so their lists bring all exclusions.
            others = rows[lists].masked_fill(events.is_given[lists], UNKNOWN)
            excluded = [self._scores.excluded(others, excludes)]
            excluded.append(events.rejected.select(lists))
            excluded += [events.known.select(lists)] if excludes else []
            return rules.apply(self._scores_after(events, rows, lists), lists, excluded)

        k = query.k or len(self.items)
        lists = Lists(self.items, 'item', k, self._device, self._titles)
        return Result(lists.rank(score, labels), notes, labels)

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
        scores = np.full(len(pairs), np.nan, dtype=np.float32)
        scores[is_known] = self._scores.of_pairs(user[is_known], item[is_known])
        result = pairs.assign(score=scores)
        notes = []
        if unknown := int((~is_known).sum()):
            example = tuple(pairs[~is_known].iloc[0].tolist())
            notes.append(
                f'{unknown:,} of {len(pairs):,} pairs have an unknown user or item, '
                f'such as {example!r}, and so no score.'
            )
        if on_unknown == 'skip':
            result = result[is_known].reset_index(drop=True)
        return Result(iter([result]), notes)

    def similar_items(self, items: Any, k: int) -> Result:
        similarity = self._scores.scorer.similar_items
        return self._neighbors(self.items, 'item', similarity, items, k)

    def similar_users(self, users: Any, k: int) -> Result:
        return self._neighbors(self.users, 'user', self._scores.similar_users, users, k)

    def explain(self, user: Any, item: Any) -> pd.DataFrame:
        return self._explainer(user, item)

    def known_items(self, users: Any) -> pd.DataFrame:
        index = find_all(self.users, users, 'user')
        known = self._scores.known.select(index.to(self._device))
        user, item = index[known.row.cpu()].numpy(), known.col.cpu().numpy()
        frame = pd.DataFrame(
            {'user': self.users.ids[user], 'item': self.items.ids[item]}
        )
        return frame if self._titles is None else frame.assign(title=self._titles[item])

    def title_of(self, item: int) -> str:
        return '' if self._titles is None else self._titles[item]

    @property
    def not_in_vectors(self) -> Sequence[str]:
        return self._scores.scorer.not_in_vectors

    def vectors(self) -> tuple[Tensor, Tensor]:
        """User and item vectors whose inner products are the scores."""
        item_emb = self._scores.scorer.item_vectors().detach()
        return self._scores.user_vectors, item_emb

    def _scores_after(self, events: NewEvents, users: Tensor, lists: Tensor) -> Tensor:
        has_events = (events.changes & (events.rows.counts > 0))[lists]
        scores = self._scores.popularity.new_empty(len(lists), len(self.items))
        scores[~has_events] = self._scores(users[lists[~has_events]])
        if has_events.any():
            histories = events.rows.select(lists[has_events])
            try:
                scores[has_events] = self._scores.scorer.score_histories(histories)
            except UnsupportedError:
                if events.adds.any():
                    raise
                return self._scores(users[lists])  # Returns can still be left out.
        return scores

    def _neighbors(
        self,
        vocabulary: Vocabulary,
        role: str,
        similarity: Callable[[Tensor], Tensor],
        ids: Any,
        k: int,
    ) -> Result:
        lists = Lists(
            vocabulary,
            role,
            check_k(k),
            self._device,
            titles=self._titles if role == 'item' else None,
        )
        index = find_all(vocabulary, ids, role)
        labels = {'query': vocabulary.ids[index.numpy()]}
        index = index.to(self._device)
        itself = torch.stack([torch.arange(len(index), device=self._device), index])
        exclude = SparseRows.from_pairs(itself, (len(index), len(vocabulary)))
        return Result(lists.rank(lambda rows: similarity(index[rows]), labels, exclude))
