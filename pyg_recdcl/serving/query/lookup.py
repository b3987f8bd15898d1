"""Turns a caller's ids into indices."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pyg_recdcl.data import Vocabulary
from pyg_recdcl.errors import InputError, UnknownIdError
from pyg_recdcl.ops.sparse import SparseRows


def as_list(ids: Any) -> list:
    """One id, or many in any container."""
    if isinstance(ids, pd.DataFrame):
        raise InputError('Pass one column of ids, not a whole DataFrame.')
    if isinstance(ids, Tensor | np.ndarray):
        return ids.reshape(-1).tolist()
    is_one = isinstance(ids, str | bytes) or not isinstance(ids, Iterable)
    return [ids] if is_one else list(ids)


def find_all(vocabulary: Vocabulary, ids: Any, role: str) -> Tensor:
    """The ids' indices; all of them for :obj:`None`. An unknown id is an error."""
    if ids is None:
        return torch.arange(len(vocabulary))
    ids = as_list(ids)
    index = vocabulary.find(ids)
    if unknown := [value for value, at in zip(ids, index) if at < 0]:
        raise unknown_error(unknown, vocabulary, role)
    return torch.from_numpy(index)


def find_some(vocabulary: Vocabulary, ids: Any, role: str, notes: list[str]) -> Tensor:
    """The known ids' indices. Unknown ids get a note, or an error if all are."""
    ids = as_list(ids)
    index = vocabulary.find(ids)
    if unknown := [value for value, at in zip(ids, index) if at < 0]:
        if len(unknown) == len(ids):
            raise unknown_error(unknown, vocabulary, role)
        notes.append(
            f'Ignored {len(unknown):,} unknown {role}(s), such as {unknown[0]!r}.'
        )
    return torch.from_numpy(index[index >= 0])


def rows_of(lists: Sequence, num_items: int, device: torch.device) -> SparseRows:
    """A row of ones for each list of indices."""
    owners = np.repeat(np.arange(len(lists)), [len(index) for index in lists])
    pairs = np.stack([owners, np.concatenate([*lists, []]).astype(np.int64)])
    return SparseRows.from_pairs(
        torch.from_numpy(pairs).to(device), (len(lists), num_items)
    )


def unknown_error(
    ids: Sequence, vocabulary: Vocabulary, role: str, mend: str = 'Check the spelling.'
) -> InputError:
    shown = ', '.join(repr(value) for value in ids[:5])
    more = f' and {len(ids) - 5:,} more' if len(ids) > 5 else ''
    example = vocabulary.ids[:1].tolist()[0]
    error = UnknownIdError(
        f'Unknown {role} {shown}{more}; a known one is {example!r}. {mend}'
    )
    error.for_clients = f'Unknown {role} {shown}{more}.'
    return error
