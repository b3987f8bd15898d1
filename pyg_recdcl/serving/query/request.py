"""What can be asked of a fitted model, and how a caller's ids become indices."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pyg_recdcl._options import refuse_unknown
from pyg_recdcl._rules import UserRules
from pyg_recdcl.data import Vocabulary
from pyg_recdcl.errors import InputError, UnknownIdError
from pyg_recdcl.io.options import ReadOptions
from pyg_recdcl.ops.sparse import SparseRows
from pyg_recdcl.serving.query.catalogue import Catalogue


@dataclass(frozen=True, kw_only=True)
class Query(UserRules):
    """A request for lists of items. Users and items are one id or many.

    Attributes:
        users: Users that the model knows. (default: all)
        histories: In place of ``users``, the events of each of some new users.
        events: The newest events of some of the ``users``.
        k: The length of a list, or :obj:`None` for all ``candidates``.
        on_unknown: What an unknown user gets.
    """

    users: Any = None
    histories: Mapping[Any, Any] | None = None
    events: Any = None
    k: int | None = 10
    on_unknown: str = 'raise'

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.k is not None or self.candidates is None:
            check_k(self.k)
        refuse_unknown([self.on_unknown], ['raise', 'skip', 'popular'], 'on_unknown')
        if self.promote_share is not None and self.promote is None:
            raise InputError('promote_share needs promote, which says what to promote.')
        if not isinstance(self.profile, Mapping | None):
            raise InputError(
                "profile takes a user's columns and their values, such as "
                f"{{'country': 'France'}}, not {self.profile!r}."
            )


def check_k(k: Any) -> int:
    if not isinstance(k, Integral) or isinstance(k, bool) or k < 1:
        raise InputError(f'k must be a whole number of at least 1, not {k!r}.')
    return int(k)


def as_list(ids: Any) -> list:
    """One id, or many in any container."""
    if isinstance(ids, pd.DataFrame):
        raise InputError('Pass one column of ids, not a whole DataFrame.')
    if isinstance(ids, Tensor | np.ndarray):
        return ids.reshape(-1).tolist()
    is_one = isinstance(ids, str | bytes) or not isinstance(ids, Iterable)
    return [ids] if is_one else list(ids)


def find_all(vocabulary: Vocabulary, ids: Any, role: str) -> np.ndarray:
    """The ids' indices; all of them for :obj:`None`. An unknown id is an error."""
    if ids is None:
        return np.arange(len(vocabulary))
    ids = as_list(ids)
    index = vocabulary.find(ids)
    if unknown := [value for value, at in zip(ids, index) if at < 0]:
        raise unknown_error(unknown, vocabulary, role)
    return index


def find_some(
    vocabulary: Vocabulary, ids: Any, role: str, notes: list[str]
) -> np.ndarray:
    """The known ids' indices. Unknown ids get a note, or an error if all are."""
    ids = as_list(ids)
    index = vocabulary.find(ids)
    if unknown := [value for value, at in zip(ids, index) if at < 0]:
        if len(unknown) == len(ids):
            raise unknown_error(unknown, vocabulary, role)
        notes.append(
            f'Ignored {len(unknown):,} unknown {role}(s), such as {unknown[0]!r}.'
        )
    return index[index >= 0]


def rows_of(lists: Sequence, num_items: int) -> SparseRows:
    """A row of ones for each list of indices, on the CPU."""
    owners = np.repeat(np.arange(len(lists)), [len(index) for index in lists])
    pairs = np.stack([owners, np.concatenate([*lists, []]).astype(np.int64)])
    return SparseRows.from_pairs(torch.from_numpy(pairs), (len(lists), num_items))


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


def unknown_error(
    ids: Sequence, vocabulary: Vocabulary, role: str, mend: str = 'Check the spelling.'
) -> InputError:
    if isinstance(vocabulary, Catalogue) and (
        namesakes := vocabulary.with_title(ids[0])
    ):
        shared = f'{len(namesakes):,} items have the title {ids[0]!r}'
        error = UnknownIdError(
            f'{shared}: {vocabulary.describe(namesakes)}. Give an id.'
        )
        error.for_clients = f'{shared}. Give an id.'
        return error
    shown = ', '.join(repr(value) for value in ids[:5])
    more = f' and {len(ids) - 5:,} more' if len(ids) > 5 else ''
    example = vocabulary.ids[:1].tolist()[0]
    error = UnknownIdError(
        f'Unknown {role} {shown}{more}; a known one is {example!r}. {mend}'
    )
    error.for_clients = f'Unknown {role} {shown}{more}.'
    return error
