"""Merges events into pairs. Tables and graphs share this.

An event may have a ``time``, an ``amount``, ``is_target`` for the kind that is to be
predicted, and ``is_dislike`` for a return or a poor rating. A pair has its ``count`` of
likes, the first ``time`` and the ``last_time`` of those, and its net ``amount``.

Three more columns only help to know an event again: ``order`` and ``kind``, which are
hashes of its order's id and of its kind or else 0, and ``is_undated``.
"""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from pyg_recdcl._pairs import number_pairs

# What a column holds for rows that came without it.
_FILLERS = {
    'count': 1,
    'amount': 1.0,
    'is_target': True,
    'is_dislike': False,
    'order': 0,
    'kind': 0,
    'is_undated': False,
}
IDENTITY = ('order', 'kind', 'is_undated')
_ROUNDING = 1e-9
# The amount of a row that was refunded in full. It is a return, as it is negative, but
# it takes nothing from the purchases that the customer kept.
REFUNDED = -1e-12
# The amount of a row of a later export that says 0. It cancels a held row, or nothing.
CANCELLED = -1e-15
_SAYS_FLAG = re.compile(r'^(is|has|was)([\W_]|re)|flag', re.IGNORECASE)


def merge_events(
    pairs: np.ndarray, columns: Mapping[str, np.ndarray]
) -> tuple[np.ndarray, dict[str, np.ndarray], np.ndarray]:
    """Returns, for each distinct pair, the row of its first like, its columns, and
    whether it is liked in the end. Rows that are merged pairs already may be given."""
    size = pairs.shape[1]
    is_like = ~columns.get('is_dislike', np.zeros(size, dtype=bool))
    if is_like.all():
        codes, is_first = number_pairs(pairs)
        rows = np.flatnonzero(is_first)
    else:  # A pair takes its first like's place.
        order = np.argsort(~is_like, kind='stable')
        codes = np.empty(size, dtype=np.int64)
        codes[order], is_first = number_pairs(pairs[:, order])
        rows = order[is_first]
    is_later_like = is_like.copy()
    is_later_like[rows] = False

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(codes, values, len(rows))

    def extreme(pick: np.ufunc, values: np.ndarray, start: float) -> np.ndarray:
        out = values[rows].astype(float, copy=False)
        out[~is_like[rows]] = start
        pick.at(out, codes[is_later_like], values[is_later_like].astype(float))
        return out

    if 'count' in columns:
        count = total(columns['count'] * is_like).astype(np.int64)
    else:  # Most pairs have one like, so it is quicker to count only the others.
        count = np.bincount(codes[is_later_like], minlength=len(rows)) + is_like[rows]
    merged: dict[str, np.ndarray] = {'count': count}
    is_liked = merged['count'] > 0
    if 'time' in columns:
        last = columns.get('last_time', columns['time'])
        merged['time'] = extreme(np.minimum, columns['time'], np.inf)
        merged['last_time'] = extreme(np.maximum, last, -np.inf)
    if 'amount' in columns:
        merged['amount'] = total(columns['amount'])
        is_liked &= merged['amount'] > _ROUNDING * total(np.abs(columns['amount']))
    # A negative amount only counts against the others. Any other dislike undoes the
    # likes before it and, where no time says which came first, all of them.
    opinions = np.flatnonzero(~is_like & (columns.get('amount', 0) >= 0))
    if 'time' in columns:
        opinions = opinions[
            columns['time'][opinions] >= merged['last_time'][codes[opinions]]
        ]
    is_liked[codes[opinions]] = False
    if 'is_target' in columns:
        merged['is_target'] = total(columns['is_target'] & is_like) > 0
    return rows, merged, is_liked


def stack_columns(
    blocks: Sequence[Mapping[str, np.ndarray]],
    sizes: Sequence[int],
    with_all: bool = False,
) -> dict[str, np.ndarray]:
    """One block of rows below the other. Times are kept only if all have them.
    ``with_all`` also fills in the columns that no block has."""

    def column(name: str, block: Mapping[str, np.ndarray], size: int) -> np.ndarray:
        if name in block:
            return block[name]
        if name == 'amount' and 'is_dislike' in block:
            return np.where(block['is_dislike'], 0.0, _FILLERS[name])
        return block['time'] if name == 'last_time' else np.full(size, _FILLERS[name])

    named = [*blocks, _FILLERS] if with_all else blocks
    has_times = all('time' in block for block in blocks)
    return {
        name: np.concatenate([column(name, *rows) for rows in zip(blocks, sizes)])
        for name in dict.fromkeys(name for block in named for name in block)
        if name in _FILLERS or has_times
    }


def net_amounts(amount: np.ndarray, refund: np.ndarray) -> np.ndarray:
    """Both are NaN where a row has none, and a refund may have either sign. A row with
    a refund and no amount is the return of an earlier purchase."""
    refund = np.abs(refund)
    left = np.where(amount > refund, amount - refund, REFUNDED)
    net = np.select([amount > 0, amount < 0], [left, amount], -refund)
    return np.where(refund > 0, net, amount)


def is_refunded(amount: np.ndarray) -> np.ndarray:
    """Marks the rows that were refunded in full, whatever their kind weighs."""
    return (amount < 0) & (amount > 1000 * REFUNDED)


def names_a_flag(name: str) -> bool:
    return bool(_SAYS_FLAG.search(name))
