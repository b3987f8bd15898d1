"""Answers queries. ``Recommender`` and the commands are fronts for this."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pyg_recdcl.data import Vocabulary
from pyg_recdcl.errors import InputError
from pyg_recdcl.ops.sparse import SparseRows
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.serving.lists import Lists
from pyg_recdcl.serving.lookup import as_list, find_all, find_some, unknown_error
from pyg_recdcl.serving.query import Query, Result, check_k
from pyg_recdcl.serving.user_scores import UserScores

_UNKNOWN_USER_MEND = (
    'Recommend from their items instead (--item), or set on_unknown (--on-unknown) '
    'to skip or popular.'
)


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

    def recommend(self, query: Query) -> Result:
        notes: list[str] = []
        banned = self._banned_items(query, notes)
        lists = Lists(self.items, 'item', query.k, self._device, banned, self._titles)
        if query.histories is None:
            return Result(self._for_users(query, lists, notes), notes)
        rows = self._history_rows(query.histories, notes)
        frames = lists.rank(
            lambda chunk: self._scores.scorer.score_histories(rows.select(chunk)),
            {'user': pd.Index(list(query.histories))},
            rows if query.exclude_known else None,
        )
        return Result(frames, notes)

    def similar_items(self, items: Any, k: int) -> Result:
        similarity = self._scores.scorer.similar_items
        return self._neighbors(self.items, 'item', similarity, items, k)

    def similar_users(self, users: Any, k: int) -> Result:
        return self._neighbors(self.users, 'user', self._scores.similar_users, users, k)

    @torch.no_grad()
    def explain(self, user: Any, item: Any) -> pd.DataFrame:
        row = int(find_all(self.users, [user], 'user'))
        column = int(find_all(self.items, [item], 'item'))
        history = self._scores.graph.history(row).col.cpu().numpy()
        if not len(history) and self._scores.known.counts[row]:
            raise InputError(
                f"All of {user!r}'s interactions were held out, so the model learned "
                'nothing about this user. Train with refit (--refit).'
            )
        explanation = self._scores.scorer.explain(row, column)
        parts, order = explanation.parts.cpu().sort(descending=True, stable=True)
        items = self.items.ids[history[order.numpy()]].tolist()
        reasons, names = explanation.reasons, items
        if self._titles is not None:
            titles = self._titles[history[order.numpy()]]
            names = [title or item for title, item in zip(titles, items)]
        return pd.DataFrame(
            {
                'source': ['item'] * len(items) + ['signal'] * len(reasons) + ['user'],
                'item': pd.Series([*items, *[None] * (len(reasons) + 1)], dtype=object),
                'contribution': [*parts.tolist(), *reasons.values(), explanation.own],
                'reason': [
                    *(f'bought {name}' for name in names),
                    *reasons,
                    'own taste',
                ],
            }
        )

    def known_items(self, users: Any) -> pd.DataFrame:
        index = find_all(self.users, users, 'user')
        known = self._scores.known.select(index.to(self._device))
        user, item = index[known.row.cpu()].numpy(), known.col.cpu().numpy()
        frame = pd.DataFrame(
            {'user': self.users.ids[user], 'item': self.items.ids[item]}
        )
        return frame if self._titles is None else frame.assign(title=self._titles[item])

    @property
    def not_in_vectors(self) -> Sequence[str]:
        return self._scores.scorer.not_in_vectors

    def vectors(self) -> tuple[Tensor, Tensor]:
        """User and item vectors whose inner products are the scores."""
        item_emb = self._scores.scorer.item_vectors().detach()
        return self._scores.user_vectors, item_emb

    def _for_users(
        self, query: Query, lists: Lists, notes: list[str]
    ) -> Iterator[pd.DataFrame]:
        given = [] if query.users is None else as_list(query.users)
        everyone = query.users is None
        index = np.arange(len(self.users)) if everyone else self.users.find(given)
        unknown = [user for user, at in zip(given, index) if at < 0]
        if unknown and query.on_unknown == 'raise':
            raise unknown_error(unknown, self.users, 'user', _UNKNOWN_USER_MEND)
        if unknown and query.on_unknown == 'skip':
            notes.append(
                f'Skipped {len(unknown):,} unknown user(s), such as {unknown[0]!r}.'
            )
            index = index[index >= 0]
        labels: dict[str, Any] = {'user': self.users.ids[index]}
        if query.on_unknown == 'popular':
            labels['source'] = np.where(index < 0, 'popular', 'model')
            if unknown:
                labels['user'] = _with_strangers(labels['user'], given, index)
        rows = torch.from_numpy(index).to(self._device)
        exclude = self._scores.excluded(rows, query.exclude_known)
        return lists.rank(lambda chunk: self._scores(rows[chunk]), labels, exclude)

    def _history_rows(self, histories: Mapping, notes: list[str]) -> SparseRows:
        items = [
            find_some(self.items, history, 'item', notes).unique()
            for history in histories.values()
        ]
        if not items or not all(map(len, items)):
            raise InputError('Give at least one item for each new user.')
        owners = torch.repeat_interleave(torch.tensor([len(own) for own in items]))
        pairs = torch.stack([owners, torch.cat(items)]).to(self._device)
        return SparseRows.from_pairs(pairs, (len(items), len(self.items)))

    def _banned_items(self, query: Query, notes: list[str]) -> Tensor | None:
        if query.allow is None and query.deny is None:
            return None
        is_banned = torch.full((len(self.items),), query.allow is not None)
        if query.allow is not None:
            is_banned[find_some(self.items, query.allow, 'allowed item', notes)] = False
        if query.deny is not None:
            index = self.items.find(as_list(query.deny))
            is_banned[index[index >= 0]] = True
            if unknown := int((index < 0).sum()):
                notes.append(
                    f'{unknown:,} of the {len(index):,} denied ids are no known item.'
                )
        return is_banned.nonzero().flatten().to(self._device)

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


def _with_strangers(known: pd.Index, given: list, index: np.ndarray) -> pd.Index:
    """Known users under their stored ids, and the others as they were given."""
    ids = [k if at >= 0 else g for k, g, at in zip(known.tolist(), given, index)]
    return pd.Index(ids, dtype=None if len(set(map(type, ids))) == 1 else object)
