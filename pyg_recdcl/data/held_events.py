"""Tells which of some new events a log holds already. Both use the same indices."""

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pyg_recdcl.data.edges import contains
from pyg_recdcl.data.interaction_data import InteractionData
from pyg_recdcl.io.interactions.events import stack_columns

_FEEDBACK = ('amount', 'is_target', 'is_dislike')
_DECIMALS = 9  # A sum of amounts depends on the order of its terms.


def held_with_times(old: InteractionData, new: InteractionData) -> Tensor:
    """Marks the new events that equal an old one. Each old event answers for one new
    one, so a log that has a line once takes the second of two such lines."""
    old = old.select(old.columns['time'] >= new.columns['time'].min())
    return _matched(old, new, ('time', *_FEEDBACK))


def held_in_order(old: InteractionData, new: InteractionData) -> Tensor:
    """Where visits have only an order, a user may well take the same again. The new
    events are held only if all of them are their users' latest."""
    wanted = new.pairs[0].bincount(minlength=len(new.users))
    old = old.select(wanted[old.pairs[0]] > 0)
    old = old.select(old.columns['time'].argsort(descending=True, stable=True))
    place = torch.from_numpy(_occurrences(old.pairs[0].numpy()))
    is_held = _matched(old.select(place < wanted[old.pairs[0]]), new, _FEEDBACK)
    return is_held & is_held.all()


def held_without_times(old: InteractionData, new: InteractionData) -> Tensor:
    """Training merged each pair's events into one row, and updates add single events.
    New events are compared in both forms."""
    liked, rejected = new.merged()
    is_held = contains(liked.pairs[:, same_totals(old, liked)], new.pairs)
    # Of a pair that was taken back, training kept only a dislike.
    disliked = old.pairs[:, ~old.is_like & (old.columns.get('amount', 0) >= 0)]
    is_held |= (
        contains(disliked, new.pairs)
        & contains(rejected, new.pairs)
        & contains(new.pairs[:, new.is_like], new.pairs)
    )
    # A like is news after a dislike, even if the user gave one before that.
    old = old.select(~old.is_like | ~contains(disliked, old.pairs))
    return is_held | same_totals(old, new)


def same_totals(old: InteractionData, new: InteractionData) -> Tensor:
    """Marks the new rows that equal an old one, where rows have no times."""
    has_amounts = 'amount' in old.columns and 'amount' in new.columns
    return _matched(old, new, (*_FEEDBACK, 'count') if has_amounts else _FEEDBACK)


def _matched(
    old: InteractionData, new: InteractionData, names: tuple[str, ...]
) -> Tensor:
    old = old.select(contains(new.pairs, old.pairs))
    if not len(old):
        return torch.zeros(len(new), dtype=torch.bool)
    blocks = [
        {name: data.columns[name].numpy() for name in names if name in data.columns}
        for data in (old, new)
    ]
    user, item = torch.cat([old.pairs, new.pairs], dim=1).numpy()
    columns = stack_columns(blocks, [len(old), len(new)])
    rows = pd.DataFrame({'user': user, 'item': item, **columns})
    rows = rows.round({'amount': _DECIMALS})
    kind = rows.groupby(list(rows), sort=False, dropna=False).ngroup().to_numpy()
    of_old, of_new = kind[: len(old)], kind[len(old) :]
    held = np.bincount(of_old, minlength=len(rows))
    return torch.from_numpy(_occurrences(of_new) < held[of_new])


def _occurrences(keys: np.ndarray) -> np.ndarray:
    """How often each key has come before."""
    return pd.Series(keys).groupby(keys, sort=False).cumcount().to_numpy(copy=True)
