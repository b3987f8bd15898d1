"""Adds new events to a log."""

from dataclasses import dataclass, replace

import pandas as pd
import torch
from torch import Tensor

from pyg_recdcl.data.edges import contains
from pyg_recdcl.data.held_events import (
    held_in_order,
    held_with_times,
    held_without_times,
    same_totals,
)
from pyg_recdcl.data.interaction_data import InteractionData
from pyg_recdcl.data.stray_times import is_stray, stray_note, with_times_until
from pyg_recdcl.data.visits import count_visits, row_numbers
from pyg_recdcl.errors import InputError
from pyg_recdcl.io import Interactions
from pyg_recdcl.io.columns.time_units import EARLIEST_SECONDS
from pyg_recdcl.io.interactions.amounts import is_refunded
from pyg_recdcl.io.table import TEST, TRAIN
from pyg_recdcl.io.terminal import WARNING

_OTHER_UNIT = 50  # Times that differ by this factor are not in the same unit.


@dataclass(frozen=True)
class LongerLog:
    """A log after an update.

    Attributes:
        data: All events, old and new.
        new: Those that the log did not hold yet, under the indices of ``data``.
        pairs: How many pairs the training part gained.
        repeated: How many events were skipped, since the log held them already.
        redated: How many old events had a time far beyond the rest, and lost it.
    """

    data: InteractionData
    new: InteractionData
    pairs: int = 0
    repeated: int = 0
    redated: int = 0


def with_new_events(old: InteractionData, table: Interactions | None) -> LongerLog:
    """What is assumed or left out is noted in the table's report."""
    if table is None or not len(table.events()):
        if table is not None:
            table.report.notes.append('There are no events to add.')
        return LongerLog(old, old.select(torch.arange(0)))
    notes, redated = table.report.notes, 0
    given = InteractionData.from_table(table.events(), old.is_chronological)
    given = given.train_on(TEST)
    has_times = 'time' in given.columns and not old.has_only_order
    is_sound = torch.ones(len(given), dtype=torch.bool)
    if has_times:
        _check_unit(old.columns['time'], given.columns['time'])
    if old.is_chronological and not old.counts_steps:
        if not has_times:
            given = _at(given, old.columns['time'].median())  # It is never stray.
        old, is_sound, redated = _without_strays(old, given, notes)
    if old.has_only_order:
        given = _numbered_after(given, old.columns['time'])
    elif old.is_chronological and not has_times:
        notes.append('These events have no times, so they count as the latest.')
        # Where steps are counted, they are a visit of their own.
        given = _at(given, old.columns['time'].max() + old.counts_steps)
    given = _under_ids_of(old, given, is_sound, notes)
    if has_times and 'amount' in given.columns:
        given = _with_late_refunds(old, given)

    new = given.select(~_held(old, given, has_times))
    repeated = len(given) - len(new)
    if repeated and not has_times:
        notes.append(
            f'{WARNING}Without times, {repeated:,} event(s) could not be told from '
            'those that the model holds, and were skipped.'
        )
    if has_times and not old.counts_steps:
        late = int((new.columns['time'] < old.columns['time'].max()).sum())
        if late:
            notes.append(f'{late:,} event(s) came late, and count at their own times.')
    data = _joined(old, new)
    before, after = (_liked_among(log, new.pairs) for log in (old, data))
    return LongerLog(
        data, new, int((~contains(before, after)).sum()), repeated, redated
    )


def _check_unit(known: Tensor, given: Tensor) -> None:
    theirs, ours = float(given.median()), float(known.median())
    low, high = sorted([theirs, ours])
    if high >= EARLIEST_SECONDS and high > _OTHER_UNIT * low:
        raise InputError(
            f"The new times are around {theirs:g} and the model's around {ours:g}, so "
            'they are in another unit. Give them as the training data had them.'
        )


def _without_strays(
    old: InteractionData, given: InteractionData, notes: list[str]
) -> tuple[InteractionData, Tensor, int]:
    """Marks the given events whose times are sound. An earlier release may have
    stored stray ones: these move to the end of the others, and are counted."""
    time = old.columns['time']
    user = torch.from_numpy(old.users.extended(given.users.ids).find(given.users.ids))
    was_stray, is_far = is_stray(
        torch.cat([old.pairs[0], user[given.pairs[0]]]),
        torch.cat([time, given.columns['time']]),
    ).split([len(old), len(given)])
    if is_far.any():
        notes.append(stray_note(int(is_far.sum())))
    redated = 0 if was_stray.all() else int(was_stray.sum())
    if redated:
        notes.append(
            f'The model held {redated:,} event(s) with a time far beyond the rest. '
            'The model no longer takes that time as the present.'
        )
        end = float(time[~was_stray].max())
        old = replace(old, columns=with_times_until(old.columns, end))
    return old, ~is_far, redated


def _at(data: InteractionData, time: Tensor) -> InteractionData:
    return replace(data, columns=data.columns | {'time': time.repeat(len(data))})


def _numbered_after(new: InteractionData, known: Tensor) -> InteractionData:
    """Where only an order is known, new visits follow all known ones."""
    user = new.pairs[0]
    number = row_numbers(user)
    if 'time' in new.columns:
        everything = torch.ones_like(new.is_like)
        number = count_visits(user, new.columns['time'], everything)[0]
    return replace(new, columns=new.columns | {'time': known.max() + number.double()})


def _under_ids_of(
    old: InteractionData, given: InteractionData, is_sound: Tensor, notes: list[str]
) -> InteractionData:
    """The sound events. An id becomes known by a like, or as a graph's lone node."""
    vocabularies = []
    sides = zip((old.users, old.items), (given.users, given.items), given.pairs)
    for known, named, index in sides:
        joins = index.bincount(minlength=len(named)) == 0
        joins[index[is_sound & given.is_like]] = True
        vocabularies.append(known.extended(named.ids[joins.numpy()]))
    given = given.select(is_sound).reindex(*vocabularies)
    is_known = (given.pairs >= 0).all(0)
    if unknown := int((~is_known).sum()):
        notes.append(
            f'Left out {unknown:,} return(s) or dislike(s) of a user or an '
            'item that the model does not know. If the purchase comes later, give '
            'them again.'
        )
    return given.select(is_known)


def _with_late_refunds(old: InteractionData, given: InteractionData) -> InteractionData:
    """A later export may show as refunded a row that the log holds as a purchase. Then
    the refund takes that purchase back."""
    amount = given.columns['amount'].clone()
    is_refund = torch.from_numpy(is_refunded(amount.numpy()))
    if not is_refund.any():
        return given
    is_refund &= ~held_with_times(old, given)
    refunds = given.select(is_refund)
    bought = old.select(old.is_like & contains(refunds.pairs, old.pairs))

    def keys(data: InteractionData) -> pd.MultiIndex:
        return pd.MultiIndex.from_arrays(
            [*data.pairs.numpy(), data.columns['time'].numpy()]
        )

    amounts = bought.columns.get('amount', torch.ones(len(bought))).numpy()
    held = pd.Series(amounts, keys(bought), dtype=float).groupby(level=[0, 1, 2]).min()
    taken = torch.tensor(held.reindex(keys(refunds)).to_numpy(), dtype=amount.dtype)
    amount[is_refund] = amount[is_refund].where(taken.isnan(), -taken)
    return replace(given, columns=given.columns | {'amount': amount})


def _held(old: InteractionData, given: InteractionData, has_times: bool) -> Tensor:
    if not len(given):
        return torch.zeros(0, dtype=torch.bool)
    if not old.is_chronological:
        return held_without_times(old.select(old.part == TRAIN), given)
    if old.counts_steps and not has_times:
        return held_in_order(old, given)
    return held_with_times(old, given)


def _joined(old: InteractionData, new: InteractionData) -> InteractionData:
    """A held-out pair that comes again is no longer held out."""
    comes_again = contains(new.pairs_of(TRAIN), old.pairs)
    data = old.with_parts(old.part.masked_fill(comes_again, TRAIN))
    if not old.is_chronological:
        # Even without times, these likes are later than a stored dislike.
        is_undone = ~old.is_like & (old.columns.get('amount', 0) >= 0)
        is_undone &= ~contains(new.merged()[1], old.pairs)
        # The same events take the place of a held-out row, and do not add to it.
        is_replaced = comes_again & (old.part != TRAIN)
        rows = is_replaced.nonzero().flatten()
        is_replaced[rows] = same_totals(new.merged()[0], old.select(rows))
        data = data.select(~(comes_again & is_undone | is_replaced))
    return data.append(new)


def _liked_among(data: InteractionData, pairs: Tensor) -> Tensor:
    """Those of the pairs that the training part has."""
    events = data.select((data.part == TRAIN) & contains(pairs, data.pairs))
    return events.merged()[0].pairs
