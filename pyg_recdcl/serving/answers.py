import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import torch
from sklearn.exceptions import NotFittedError

from pyg_recdcl.errors import InputError
from pyg_recdcl.serving import lists
from pyg_recdcl.serving.export import export_vectors
from pyg_recdcl.serving.fitted import Fitted
from pyg_recdcl.serving.queries import check_k, find_all
from pyg_recdcl.training.progress import say


class Answers:
    """The half of :class:`Recommender` that answers questions and changes nothing.
    Wherever a method takes users or items, that is one id or many."""

    verbose: bool
    _state: Fitted

    def recommend(
        self,
        users: Any = None,
        k: int = 10,
        *,
        exclude_known: bool = True,
        allow: Any = None,
        deny: Any = None,
        on_unknown: str = 'raise',
    ) -> pd.DataFrame:
        r"""Returns the best items as the columns ``user``, ``item``, ``score`` and
        ``rank``. A user with fewer than ``k`` candidates gets a shorter list.

        Args:
            users: The users. (default: all)
            k: The length of a list. (default: 10)
            exclude_known: Whether to leave out the items that a user is known to
                have, in any part of the split. (default: :obj:`True`)
            allow: The only items that may be recommended.
            deny: Items that may not be recommended.
            on_unknown: For an unknown user, ``'raise'``, ``'skip'``, or give the most
                ``'popular'`` items. The last adds the column ``source``, which is
                ``'model'`` or ``'popular'``.
        """
        frames = self.iter_recommend(
            users,
            k,
            exclude_known=exclude_known,
            allow=allow,
            deny=deny,
            on_unknown=on_unknown,
        )
        return _joined(frames)

    def iter_recommend(
        self,
        users: Any = None,
        k: int = 10,
        *,
        exclude_known: bool = True,
        allow: Any = None,
        deny: Any = None,
        on_unknown: str = 'raise',
    ) -> Iterator[pd.DataFrame]:
        r"""Like :meth:`recommend`, but yields a frame for each few hundred users, so
        that not even the result need fit in memory."""
        notes: list[str] = []
        wanted = self._item_lists(k, allow, deny, notes)
        frames = lists.for_users(
            self._fitted, wanted, users, exclude_known, on_unknown, notes
        )
        self._say(notes)
        return frames

    def recommend_from_items(
        self,
        items: Any,
        k: int = 10,
        *,
        exclude_known: bool = True,
        allow: Any = None,
        deny: Any = None,
    ) -> pd.DataFrame:
        r"""Like :meth:`recommend`, for someone who was not in training.

        Args:
            items: The items of one user, who is called ``'new'`` in the result, or
                a dictionary from several users to their items. Unknown items are
                ignored, as long as one is known.
        """
        notes: list[str] = []
        wanted = self._item_lists(k, allow, deny, notes)
        histories = dict(items) if isinstance(items, Mapping) else {'new': items}
        frames = lists.for_histories(
            self._fitted, wanted, histories, exclude_known, notes
        )
        self._say(notes[:5])
        return _joined(frames)

    def similar_items(self, items: Any = None, k: int = 10) -> pd.DataFrame:
        r"""Returns the items most like each of ``items`` (default: all), as the
        columns ``query``, ``item``, ``score`` and ``rank``. For a model with vectors,
        the score is their cosine."""
        similarity = self._fitted.scorer.similar_items
        return _joined(lists.for_neighbors(self._item_lists(k), similarity, items))

    def similar_users(self, users: Any = None, k: int = 10) -> pd.DataFrame:
        r"""Like :meth:`similar_items`, with the column ``user`` for ``item``."""
        fitted = self._fitted
        wanted = lists.Lists(fitted.users, 'user', check_k(k), fitted.model.device)
        return _joined(lists.for_neighbors(wanted, fitted.scorer.similar_users, users))

    @torch.no_grad()
    def explain(self, user: Any, item: Any) -> pd.DataFrame:
        r"""Returns the parts that add up to a score, as the columns ``source``,
        ``item`` and ``contribution``: a row for each item that the user had in
        training, largest first, and a last one for the user's own term."""
        fitted = self._fitted
        row = int(find_all(fitted.users, [user], 'user'))
        column = int(find_all(fitted.items, [item], 'item'))
        history = fitted.graph.history(row).col.cpu().numpy()
        if not len(history):
            raise InputError(
                f"All of {user!r}'s interactions were held out, so the model learned "
                'nothing about this user. Train with refit (--refit).'
            )
        explanation = fitted.scorer.explain(row, column)
        parts, order = explanation.parts.cpu().sort(descending=True, stable=True)
        items = fitted.items.ids[history[order.numpy()]].tolist()
        return pd.DataFrame(
            {
                'source': ['item'] * len(items) + ['user'],
                'item': pd.Series([*items, None], dtype=object),
                'contribution': [*parts.tolist(), explanation.own],
            }
        )

    def known_items(self, users: Any = None) -> pd.DataFrame:
        r"""Returns the interactions of ``users`` (default: all), in any part of the
        split, as the columns ``user`` and ``item``."""
        fitted = self._fitted
        index = find_all(fitted.users, users, 'user')
        known = fitted.histories(index.to(fitted.model.device))
        user, item = index[known.row.cpu()].numpy(), known.col.cpu().numpy()
        return pd.DataFrame(
            {'user': fitted.users.ids[user], 'item': fitted.items.ids[item]}
        )

    def export(
        self, folder: str | os.PathLike, format: str = 'npy', *, faiss: bool = False
    ) -> list[Path]:
        r"""Writes vectors whose inner products are the scores, and returns the files.

        Args:
            folder: Where to write.
            format: ``'npy'`` for ``user_ids.npy``, ``user_vectors.npy`` and the same
                for items; ``'parquet'`` for ``users.parquet`` and ``items.parquet``.
            faiss: Whether to write ``items.faiss`` too, an exact inner-product index
                whose labels are rows of the items' files.
        """
        return export_vectors(self._fitted, Path(folder).expanduser(), format, faiss)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, '_state')

    @property
    def _fitted(self) -> Fitted:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError('Call fit, or Recommender.load, first.')
        return self._state

    def _item_lists(
        self,
        k: int,
        allow: Any = None,
        deny: Any = None,
        notes: list[str] | None = None,
    ) -> lists.Lists:
        fitted = self._fitted
        banned = lists.banned_items(fitted, allow, deny, [] if notes is None else notes)
        return lists.Lists(
            fitted.items, 'item', check_k(k), fitted.model.device, banned
        )

    def _say(self, lines: list[str]) -> None:
        for line in lines if self.verbose else []:
            say(line)


def _joined(frames: Iterator[pd.DataFrame]) -> pd.DataFrame:
    first, *others = frames
    return pd.concat([first, *others], ignore_index=True) if others else first
