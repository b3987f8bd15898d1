"""Cuts a log of events into a past, a period to validate on, and one to test on."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor
from torch_geometric.utils import scatter

from pyg_recdcl._pairs import TEST, TRAIN, VALID
from pyg_recdcl.data.splits import cut_moments
from pyg_recdcl.data.vocabulary import Vocabulary
from pyg_recdcl.events.clock import Clock, count_visits
from pyg_recdcl.events.interaction_data import UNDATED, InteractionData
from pyg_recdcl.io.interactions.events import IDENTITY
from pyg_recdcl.io.interactions.sessions import with_ties_restored

_PERIOD = 0.1  # Of all events.


def cut_by_time(
    data: InteractionData, shift: int = 0, has_sessions: bool = False
) -> InteractionData:
    """Holds out the latest tenth of the events, and the tenth before it. Events of
    one moment stay together. With ``shift``, all ends so many tenths earlier."""
    user, time = data.pairs[0], data.columns['time']
    if has_sessions:
        time = torch.tensor(with_ties_restored(user.numpy(), time.numpy()))
    part = _parts_by(time, data, shift)
    if has_sessions and not ((part == VALID).any() and (part == TEST).any()):
        # With so few dates, each date's sessions are taken in the order of their rows.
        date = time.unique(return_inverse=True)[1]
        part = _parts_by((date * len(data.users) + user).double(), data, shift)
    data = data.with_parts(part).select(part <= TEST)
    return in_order(_with_undated_last(data))


def _parts_by(time: Tensor, data: InteractionData, shift: int) -> Tensor:
    shares = [1 - _PERIOD * (shift + n) for n in (2, 1, 0)]
    moments = cut_moments(time[data.is_like & ~data.is_undated].numpy(), shares)
    part = torch.searchsorted(torch.from_numpy(moments), time)
    # A return may come after the last purchase.
    return part if shift else part.clamp(max=TEST)


def cut_by_visits(data: InteractionData, clock: Clock) -> InteractionData:
    """Holds out each user's last visit, and the one before it, as long as something is
    left for training. Other events, such as views, join the visit before."""
    user, is_dated_like = data.pairs[0], data.is_like & ~data.is_undated
    is_wanted = is_dated_like & data.columns.get('is_target', True)
    so_far, total = count_visits(user, data.columns['time'], is_wanted)
    has_views_first = torch.isin(user, user[(so_far == 0) & is_dated_like])
    is_first = (so_far == 0) | ((so_far == 1) & ~has_views_first)
    part = (TEST - (total - so_far)).clamp(min=TRAIN).masked_fill(is_first, TRAIN)
    data = _with_undated_last(data.with_parts(part))
    return replace(in_order(data), clock=clock)


def _with_undated_last(data: InteractionData) -> InteractionData:
    if (data.part == TRAIN).all():
        return data
    return data.with_parts(data.part.masked_fill(data.is_undated, UNDATED))


def as_periods(data: InteractionData) -> InteractionData | None:
    """Given parts as periods, if each follows the one before or has only new users.
    Without a validation part, the end of the training part becomes one."""
    time, part = data.columns['time'], data.part
    spans = [time[part == number].aminmax() for number in part.unique()]
    user, later_parts = data.pairs[0], part.unique()[1:]
    for number, (earlier, later) in zip(later_parts, pairwise(spans)):
        # A session goes into one file whole, so files of sessions overlap in time.
        if (
            later.min < earlier.max
            and torch.isin(user[part == number], user[part < number]).any()
        ):
            return None
    if not (part == VALID).any():
        (end,) = cut_moments(
            time[(part == TRAIN) & data.is_like].numpy(), [1 - _PERIOD]
        )
        data = data.with_parts(part.masked_fill((part == TRAIN) & (time > end), VALID))
    return in_order(data)


def in_order(data: InteractionData) -> InteractionData:
    """Numbers the ids by their first like, and sorts the events by time. The ids of
    an earlier period then come first, and the order of a file's rows is forgotten.
    The nodes of a graph keep their numbers."""
    time, is_like = data.columns['time'], data.is_like
    users, items = (
        _by_first_event(known, index[is_like], time[is_like], data.part[is_like])
        for known, index in zip((data.users, data.items), data.pairs)
    )
    if data.features is not None and data.has_catalogue:  # These may be disliked too.
        items = items.extended(data.features.ids.ids)
    data = data if data.keeps_numbers else data.reindex(users, items)
    data = data.select((data.pairs >= 0).all(0))
    names = sorted(data.columns, key=lambda name: name not in IDENTITY)
    keys = [
        *map(data.columns.__getitem__, names),
        *data.pairs,
        data.columns['time'],
        data.part,
    ]
    order = _lexical_order([key.numpy() for key in keys])
    return replace(data.select(torch.from_numpy(order)), clock=Clock.TIME)


def _lexical_order(keys: list[np.ndarray]) -> np.ndarray:
    """Like ``np.lexsort``, but the earlier keys are read only for the rows in which the
    last two tie. Rows that are equal in every key come in any order."""
    *others, time, part = keys
    order = time.argsort()
    order = order[part[order].argsort(kind='stable')]
    is_tie = np.append(False, (np.diff(time[order]) == 0) & (np.diff(part[order]) == 0))
    places = np.flatnonzero(is_tie | np.roll(is_tie, -1))
    rows, moments = order[places], np.cumsum(~is_tie[places])
    order[places] = rows[np.lexsort([*(key[rows] for key in others), moments])]
    return order


def _by_first_event(
    known: Vocabulary, index: Tensor, time: Tensor, part: Tensor
) -> Vocabulary:
    """Ids of the same part and moment are in the order of their hashes."""
    first_part = scatter(part, index, dim_size=len(known), reduce='min')
    time = time.masked_fill(part != first_part[index], torch.inf)
    first_time = scatter(time, index, dim_size=len(known), reduce='min')
    order = np.lexsort([known.hashes(), first_time.numpy(), first_part.numpy()])
    has_event = index.bincount(minlength=len(known)).numpy() > 0
    return Vocabulary(known.ids[order[has_event[order]]])
