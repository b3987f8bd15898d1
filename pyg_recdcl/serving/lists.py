"""Ranked lists as frames of ids."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pyg_recdcl._options import refuse_unknown
from pyg_recdcl.data import Vocabulary
from pyg_recdcl.errors import InputError
from pyg_recdcl.nn.kernels.sparse import SparseRows
from pyg_recdcl.nn.ranking import rank_items
from pyg_recdcl.serving.fitted import Fitted
from pyg_recdcl.serving.queries import as_list, find_all, find_some, unknown_error

_UNKNOWN_USER_MEND = (
    'Recommend from their items instead (--item), or set on_unknown (--on-unknown) '
    'to skip or popular.'
)


@dataclass
class Lists:
    """Lists of up to ``k`` of a vocabulary's ids, under the column ``name``."""

    vocabulary: Vocabulary
    name: str
    k: int
    device: torch.device
    banned: Tensor | None = None

    def rank(
        self,
        score: Callable[[Tensor], Tensor],
        queries: dict[str, Any],
        exclude: SparseRows | None,
    ) -> Iterator[pd.DataFrame]:
        """``queries`` are columns that describe each list; ``score`` and ``exclude``
        go by positions in them."""
        first, *later = queries
        positions = torch.arange(len(queries[first]), device=self.device)
        for chunk, places, scores in rank_items(
            score,
            positions,
            len(self.vocabulary),
            self.k,
            exclude=exclude,
            banned=self.banned,
        ):
            index = places.cpu().numpy()
            row, rank = (index >= 0).nonzero()
            query = chunk.cpu().numpy()[row]
            yield pd.DataFrame(
                {
                    first: queries[first][query],
                    self.name: self.vocabulary.ids[index[row, rank]],
                    'score': scores.cpu().numpy()[row, rank],
                    'rank': rank + 1,
                    **{column: queries[column][query] for column in later},
                }
            )


def banned_items(
    fitted: Fitted, allow: Any, deny: Any, notes: list[str]
) -> Tensor | None:
    if allow is None and deny is None:
        return None
    is_banned = torch.full((len(fitted.items),), allow is not None)
    if allow is not None:
        is_banned[find_some(fitted.items, allow, 'allowed item', notes)] = False
    if deny is not None:
        index = fitted.items.find(as_list(deny))
        is_banned[index[index >= 0]] = True
        if unknown := int((index < 0).sum()):
            notes.append(
                f'{unknown:,} of the {len(index):,} denied ids are no known item.'
            )
    return is_banned.nonzero().flatten().to(fitted.model.device)


def for_users(
    fitted: Fitted,
    lists: Lists,
    users: Any,
    exclude_known: bool,
    on_unknown: str,
    notes: list[str],
) -> Iterator[pd.DataFrame]:
    refuse_unknown([on_unknown], ['raise', 'skip', 'popular'], 'on_unknown')
    given = [] if users is None else as_list(users)
    index = np.arange(len(fitted.users)) if users is None else fitted.users.find(given)
    unknown = [user for user, at in zip(given, index) if at < 0]
    if unknown and on_unknown == 'raise':
        raise unknown_error(unknown, fitted.users, 'user', _UNKNOWN_USER_MEND)
    if unknown and on_unknown == 'skip':
        notes.append(
            f'Skipped {len(unknown):,} unknown user(s), such as {unknown[0]!r}.'
        )
        index = index[index >= 0]
    queries: dict[str, Any] = {'user': fitted.users.ids[index]}
    if on_unknown == 'popular':
        queries['source'] = np.where(index < 0, 'popular', 'model')
        if unknown:
            known = queries['user'].tolist()
            ids = [k if at >= 0 else g for k, g, at in zip(known, given, index)]
            is_uniform = len(set(map(type, ids))) == 1
            queries['user'] = pd.Index(ids, dtype=None if is_uniform else object)

    rows = torch.from_numpy(index).to(lists.device)
    exclude = fitted.histories(rows) if exclude_known else None
    return lists.rank(lambda chunk: fitted.score(rows[chunk]), queries, exclude)


def for_histories(
    fitted: Fitted, lists: Lists, histories: dict, exclude_known: bool, notes: list[str]
) -> Iterator[pd.DataFrame]:
    items = [
        find_some(fitted.items, h, 'item', notes).unique() for h in histories.values()
    ]
    if not items or not all(map(len, items)):
        raise InputError('Give at least one item for each new user.')
    owners = torch.repeat_interleave(torch.tensor([len(own) for own in items]))
    pairs = torch.stack([owners, torch.cat(items)]).to(lists.device)
    rows = SparseRows.from_pairs(pairs, (len(items), len(fitted.items)))
    return lists.rank(
        lambda chunk: fitted.scorer.score_histories(rows.select(chunk)),
        {'user': pd.Index(list(histories))},
        rows if exclude_known else None,
    )


def for_neighbors(
    lists: Lists, similarity: Callable[[Tensor], Tensor], ids: Any
) -> Iterator[pd.DataFrame]:
    index = find_all(lists.vocabulary, ids, lists.name)
    queries = {'query': lists.vocabulary.ids[index.numpy()]}
    index = index.to(lists.device)
    itself = torch.stack([torch.arange(len(index), device=lists.device), index])
    exclude = SparseRows.from_pairs(itself, (len(index), len(lists.vocabulary)))
    return lists.rank(lambda chunk: similarity(index[chunk]), queries, exclude)
