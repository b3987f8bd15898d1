"""What a query forbids or favours, applied to the model's scores."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pyg_recdcl.data import Vocabulary
from pyg_recdcl.io.options import ReadOptions
from pyg_recdcl.ops.sparse import SparseRows
from pyg_recdcl.serving.query.attributes import Attributes
from pyg_recdcl.serving.query.lookup import as_list, find_some, rows_of
from pyg_recdcl.serving.query.request import Query
from pyg_recdcl.serving.query.scores.user_scores import UserScores


class Rules:
    """The rules of one query, for a list for each of ``names``. ``is_banned``
    marks the items that stored rules have taken out already."""

    def __init__(
        self,
        query: Query,
        names: pd.Index,
        items: Vocabulary,
        attributes: Attributes,
        scores: UserScores,
        is_banned: np.ndarray,
        notes: list[str],
    ) -> None:
        self._names, self._items, self._notes = names, items, notes
        self._device = scores.popularity.device
        self._is_banned = is_banned.copy()
        # Rows of items, and the lists that may have only those, or else None.
        self._per_user: list[tuple[SparseRows, Tensor | None]] = []
        for role in ('candidates', 'allow', 'deny'):
            if (given := getattr(query, role)) is not None:
                self._add(role, given)
        if query.where is not None:
            self._is_banned |= ~attributes.matching(query.where, notes)
        self._banned = self._is_banned.nonzero()[0]
        self._lift = query.popularity * scores.fame if query.popularity else None

    @property
    def most_items(self) -> int:
        """No list can be longer than this."""
        own = [
            int(rows.counts.max())
            for rows, is_limited in self._per_user
            if is_limited is not None and len(is_limited) and is_limited.all()
        ]
        return min([int((~self._is_banned).sum()), *own])

    def apply(
        self, scores: Tensor, lists: Tensor, excluded: list[SparseRows]
    ) -> Tensor:
        """Changes the ``scores`` of some ``lists`` in place."""
        if self._lift is not None and scores.numel():
            scores += scores.std(1, correction=0, keepdim=True) * self._lift
        for rows in excluded:
            scores[rows.row, rows.col] = -torch.inf
        return self._forbid(scores, lists)

    @property
    def only_forbid(self) -> bool:
        return self._lift is None

    def forbid(self, scores: np.ndarray) -> None:
        """Sets what is forbidden to minus infinity, in a row for each list."""
        if len(self._banned) or self._per_user:
            self._forbid(torch.from_numpy(scores), torch.arange(len(scores)))

    def _forbid(self, scores: Tensor, lists: Tensor) -> Tensor:
        scores.index_fill_(1, self._tensor(self._banned), -torch.inf)
        for rows, is_limited in self._per_user:
            is_listed = rows.select(lists).to_dense() > 0
            is_out = (
                is_listed
                if is_limited is None
                else ~is_listed & is_limited[lists, None]
            )
            scores.masked_fill_(is_out, -torch.inf)
        return scores

    def _add(self, role: str, given: Any) -> None:
        what = {
            'candidates': 'candidate',
            'allow': 'allowed item',
            'deny': 'denied item',
        }[role]
        by_user = items_by_user(given, self._items)
        if by_user is None and role == 'deny':
            self._is_banned[self._known([given], what)[0]] = True
        elif by_user is None:
            allowed = find_some(self._items, given, what, self._notes).numpy()
            self._is_banned |= ~np.isin(np.arange(len(self._items)), allowed)
        else:
            places = Vocabulary(pd.Index(list(by_user), dtype=object)).find(self._names)
            if by_user and len(places) and places.max() < 0:
                self._notes.append(
                    f'{role} is by user, but its {next(iter(by_user))!r} and the rest '
                    'are not among the users that were asked for.'
                )
            rows = rows_of(
                [*self._known(by_user.values(), what), []],
                len(self._items),
                self._device,
            )
            rows = rows.select(self._tensor(places % rows.num_rows))
            is_limited = self._tensor((places >= 0) | (role == 'candidates'))
            self._per_user.append((rows, None if role == 'deny' else is_limited))

    def _known(self, lists: Iterable, what: str) -> list[np.ndarray]:
        found = [self._items.find(as_list(ids)) for ids in lists]
        if unknown := sum(int((index < 0).sum()) for index in found):
            self._notes.append(
                f'{unknown:,} of the {sum(map(len, found)):,} {what.split()[0]} ids '
                'are unknown to the model.'
            )
        return [index[index >= 0] for index in found]

    def _tensor(self, values: np.ndarray) -> Tensor:
        return torch.from_numpy(values).to(self._device)


def items_by_user(given: Any, items: Vocabulary) -> Mapping | None:
    """A dictionary or a frame as each user's items; :obj:`None` for a list for all."""
    if isinstance(given, pd.DataFrame):
        from pyg_recdcl.io.reader import make_request, read_rows

        rows = read_rows(given, make_request(ReadOptions(feedback=False), False, False))
        return (
            rows.groupby('user', sort=False, observed=True)['item'].agg(list).to_dict()
        )
    if not isinstance(given, Mapping):
        return None
    if any(isinstance(v, Iterable) and not isinstance(v, str) for v in given.values()):
        return given
    # A dictionary such as {item: stock} stands for its keys.
    return (
        given
        if (items.find(given.values()) >= 0).all() and (items.find(given) < 0).any()
        else None
    )
