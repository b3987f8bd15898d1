"""Checks what a caller asks for, and turns ids into indices."""

from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pyg_recdcl.data import Vocabulary
from pyg_recdcl.errors import InputError


def as_list(ids: Any) -> list:
    """One id, or many in any container."""
    if isinstance(ids, Tensor | np.ndarray):
        return ids.reshape(-1).tolist()
    is_one = isinstance(ids, str | bytes) or not isinstance(ids, Iterable)
    return [ids] if is_one else list(ids)


def check_k(k: Any) -> int:
    if not isinstance(k, Integral) or isinstance(k, bool) or k < 1:
        raise InputError(f'k must be a whole number of at least 1, not {k!r}.')
    return int(k)


def find_all(vocabulary: Vocabulary, ids: Any, role: str, mend: str = '') -> Tensor:
    ids = as_list(ids)
    index = vocabulary.find(ids)
    if (index < 0).any():
        raise unknown_error(
            [i for i, at in zip(ids, index) if at < 0], vocabulary, role, mend
        )
    return torch.from_numpy(index)


def unknown_error(
    ids: Sequence, vocabulary: Vocabulary, role: str, mend: str = ''
) -> InputError:
    shown = ', '.join(repr(value) for value in ids[:5])
    more = f' and {len(ids) - 5:,} more' if len(ids) > 5 else ''
    example = vocabulary.ids[:1].tolist()[0]
    return InputError(
        f'Unknown {role} {shown}{more}. Known ids look like {example!r}. '
        f'{mend or "Check the spelling."}'
    )
