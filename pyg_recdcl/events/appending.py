"""Adds new events to a log, and corrects those that it holds."""

from dataclasses import dataclass, field, replace

import numpy as np
import torch
from torch import Tensor

from pyg_recdcl._messages import as_warning
from pyg_recdcl._pairs import TEST, TRAIN
from pyg_recdcl.data.edges import contains
from pyg_recdcl.data.vocabulary import Vocabulary
from pyg_recdcl.errors import InputError
from pyg_recdcl.events.clock import (
    HELD,
    NEW,
    WAITING,
    Clock,
    count_visits,
    present_of,
    row_numbers,
)
from pyg_recdcl.events.held_events import (
    find_held,
    held_in_order,
    held_without_times,
    same_totals,
)
from pyg_recdcl.events.interaction_data import InteractionData
from pyg_recdcl.io import Interactions
from pyg_recdcl.io.columns.time_units import EARLIEST_SECONDS
from pyg_recdcl.io.interactions.events import CANCELLED
from pyg_recdcl.io.interactions.guests import are_guests, returns_to_visits

_OTHER_UNIT = 50  # Times that differ by this factor are not in the same unit.


@dataclass(frozen=True)
class LongerLog:
    """A log after an update.

    Attributes:
        data: All events, old and new.
        new: Those that count for the first time, under the indices of ``data``.
        touched: The pairs of all events that came, went or were corrected.
        pairs: How many pairs the training part gained.
        repeated: How many events were skipped, since the log held them already.
        corrected: How many held events came again with other values.
        deferred: How many events began to wait.
        went_back: Whether the present is earlier than it was.
    """

    data: InteractionData
    new: InteractionData
    touched: Tensor = field(default_factory=lambda: torch.zeros(2, 0, dtype=torch.long))
    pairs: int = 0
    repeated: int = 0
    corrected: int = 0
    deferred: int = 0
    went_back: bool = False


def append_events(old: InteractionData, table: Interactions | None) -> LongerLog:
    """What is assumed or set aside is noted in the table's report."""
    if table is None or not len(table.events()):
        if table is not None:
            table.report.notes.append('There are no events to add.')
        return LongerLog(old, old.select(torch.arange(0)))
    notes = table.report.notes
    given = InteractionData.from_table(table.events(), old.clock is not Clock.NONE)
    given = _with_times_for(old, given.train_on(TEST), notes)
    waiting = old.select(torch.arange(0)) if old.waiting is None else old.waiting

    # One log of the held, the waiting and the given events, with the ids of all.
    log = replace(old, waiting=None)
    if old.waiting is not None:
        log = log.append(_under_ids_of(log, waiting))
    given = _under_ids_of(log, given)
    is_guest = are_guests(given.users.ids)
    is_dated_visit = old.clock is Clock.VISITS and not given.is_undated.all()
    if old.clock is Clock.TIME or is_dated_visit:
        row, corrects = find_held(log, given, is_guest)
        is_held = row >= 0
    else:
        find = held_without_times if old.clock is Clock.NONE else held_in_order
        is_held = find(log.select(log.part == TRAIN), given)
        row, corrects = torch.full_like(given.pairs[0], -1), torch.zeros_like(is_held)
    state = np.repeat([HELD, WAITING, NEW], [len(old), len(waiting), len(given)])
    is_cancelled = given.columns.get('amount', torch.ones(len(given))) == CANCELLED
    is_kept = torch.cat([log.part >= 0, (corrects | ~is_held) & ~is_cancelled])
    is_kept[row[corrects]] = False
    is_correction = torch.zeros_like(is_kept)
    is_correction[len(log) :] = corrects & (row < len(old))
    log = _with_identities(log.append(given), row)
    log = _with_guests_returns(log, is_guest, is_kept)

    # A return that waited for its purchase is judged as if it had come with it.
    comes_now = _freed_returns(old, log, given) & (state == WAITING)
    counts = is_kept & _is_due(log, np.where(comes_now, NEW, state), is_kept)
    users, items = _known_ids(old, log, counts)
    later = log.select(slice(len(old), None))
    later = later.with_own_ids().reindex(users, items)
    counts[len(old) :] &= (later.pairs >= 0).all(0)
    held = log.select(slice(len(old)))
    stays, joins = counts.split([len(old), len(later)])
    waits = is_kept & ~counts
    added = later.select(joins)
    data = _joined(held if stays.all() else held.select(stays), added)
    data = data.with_waiting(log.select(waits))

    touched = torch.cat([old.pairs[:, ~stays], added.pairs], dim=1)
    before, after = (_liked_among(events, touched) for events in (old, data))
    result = LongerLog(
        data,
        later.select(joins & ~is_correction[len(old) :]),
        touched,
        pairs=int((~contains(before, after)).sum()),
        repeated=int((is_held & ~corrects).sum()),
        corrected=int(corrects.sum()),
        deferred=int(waits.numpy()[state != WAITING].sum()),
        went_back=bool(waits[: len(old)].any()),
    )
    notes += _notes(old, result, given)
    return result


def _with_times_for(
    old: InteractionData, given: InteractionData, notes: list[str]
) -> InteractionData:
    if old.clock is Clock.NONE:
        return given
    known = old.columns['time']
    if old.clock is Clock.ORDER:  # New visits follow all known ones.
        user = given.pairs[0]
        number = row_numbers(user)
        if 'time' in given.columns:
            everything = torch.ones_like(given.is_like)
            number = count_visits(user, given.columns['time'], everything)[0]
        return given.with_columns(time=known.max() + number.double())
    if 'time' in given.columns and not given.is_undated.all():
        time = given.columns['time']
        _check_unit(known, time[~given.is_undated])
        # An undated row must not move the present, nor wait for a stray time.
        time = time.where(~given.is_undated, time.clamp(max=known.max()))
        return given.with_columns(time=time)
    notes.append('These events have no times, so they count as the latest.')
    # Where steps are counted, they are a visit of their own.
    time = (known.max() + old.clock.is_per_user).repeat(len(given))
    return given.with_columns(time=time, is_undated=torch.ones_like(given.is_like))


def _check_unit(known: Tensor, given: Tensor) -> None:
    theirs, ours = float(given.median()), float(known.median())
    low, high = sorted([theirs, ours])
    if high >= EARLIEST_SECONDS and high > _OTHER_UNIT * low:
        raise InputError(
            f"The new times are around {theirs:g} and the model's around {ours:g}, so "
            'they are in another unit. Give them as the training data had them.'
        )


def _under_ids_of(log: InteractionData, more: InteractionData) -> InteractionData:
    users, items = (
        log.users.extended(more.users.ids),
        log.items.extended(more.items.ids),
    )
    return more.reindex(users, items)


def _with_identities(log: InteractionData, row: Tensor) -> InteractionData:
    """A held event and its given twin share an order's id that only one of them had.
    So a log that stored none learns them from an overlapping export."""
    given = (row >= 0).nonzero().flatten()
    held, given = row[given], given + len(log) - len(row)
    if (order := log.columns.get('order')) is not None:
        order[held] = order[given] = order[held].where(order[held] != 0, order[given])
    return log


def _with_guests_returns(
    log: InteractionData, is_guest: np.ndarray, is_kept: Tensor
) -> InteractionData:
    if not is_guest.any() or log.is_like.all():
        return log
    rows = is_kept & torch.from_numpy(is_guest)[log.pairs[0]]
    of_guests = log.select(rows)
    columns = {name: values.numpy() for name, values in of_guests.columns.items()}
    user = returns_to_visits(of_guests.pairs.numpy(), columns)
    log.pairs[0, rows] = torch.from_numpy(user)
    return log


def _freed_returns(
    old: InteractionData, log: InteractionData, given: InteractionData
) -> np.ndarray:
    """Marks the returns whose unknown user or item has a like among the ``given``."""
    rows = (~log.is_like).nonzero().flatten()
    pairs, liked = log.pairs[:, rows], given.pairs[:, given.is_like]
    is_unknown = pairs >= torch.tensor(old.shape).unsqueeze(1)
    is_liked = torch.stack(list(map(torch.isin, pairs, liked)))
    is_freed = np.zeros(len(log), dtype=bool)
    is_freed[rows[is_unknown.any(0) & (is_liked | ~is_unknown).all(0)].numpy()] = True
    return is_freed


def _is_due(log: InteractionData, state: np.ndarray, is_kept: Tensor) -> Tensor:
    """Marks the events up to the present. Where steps are counted, there is none."""
    if log.clock is not Clock.TIME or not is_kept.any():
        return is_kept
    time, rows = log.columns['time'], is_kept.numpy()
    now = present_of(log.pairs[0].numpy()[rows], time.numpy()[rows], state[rows])
    time[log.is_undated] = time[log.is_undated].clamp(max=now)
    return time <= now


def _known_ids(
    old: InteractionData, log: InteractionData, counts: Tensor
) -> list[Vocabulary]:
    """An id becomes known by a like that counts, or as a graph's lone node."""
    vocabularies = []
    sides = zip((old.users, old.items), (log.users, log.items), log.pairs)
    for known, named, index in sides:
        index, is_like = index[len(old) :], (counts & log.is_like)[len(old) :]
        joins = index.bincount(minlength=len(named)) == 0
        joins[index[is_like]] = True
        joins[: len(known)] = False
        vocabularies.append(known.extended(named.ids[joins.numpy()]))
    return vocabularies


def _joined(old: InteractionData, new: InteractionData) -> InteractionData:
    """A held-out pair that comes again is no longer held out."""
    if old.clock is not Clock.NONE:
        return old.append(new)
    comes_again = contains(new.pairs_of(TRAIN), old.pairs)
    data = old.with_parts(old.part.masked_fill(comes_again, TRAIN))
    # Even without times, these likes are later than a stored dislike.
    is_undone = ~old.is_like & (old.columns.get('amount', 0) >= 0)
    is_undone &= ~contains(new.merged()[1], old.pairs)
    # The same events take the place of a held-out row, and do not add to it.
    is_replaced = comes_again & (old.part != TRAIN)
    rows = is_replaced.nonzero().flatten()
    is_replaced[rows] = same_totals(new.merged()[0], old.select(rows))
    return data.select(~(comes_again & is_undone | is_replaced)).append(new)


def _liked_among(data: InteractionData, pairs: Tensor) -> Tensor:
    """Those of the pairs that the training part has."""
    is_touched = pairs[0].bincount(minlength=len(data.users)) > 0
    data = data.select((data.part == TRAIN) & is_touched[data.pairs[0]])
    return data.select(contains(pairs, data.pairs)).merged()[0].pairs


def _notes(old: InteractionData, log: LongerLog, given: InteractionData) -> list[str]:
    notes = []
    if log.repeated and (not old.clock.has_times or given.is_undated.all()):
        notes.append(
            as_warning(
                f'Without times, {log.repeated:,} event(s) could not be told from '
                'those that the model holds, and were skipped.'
            )
        )
    if log.corrected:
        notes.append(f'{log.corrected:,} event(s) correct those that the model held.')
    if log.deferred:
        notes.append(
            f'{log.deferred:,} event(s) wait: one dated after the rest until its time '
            'comes, and a return until its purchase does.'
        )
    if old.clock is Clock.TIME:
        late = int((log.new.columns['time'] < old.columns['time'].max()).sum())
        if late:
            notes.append(f'{late:,} event(s) came late, and count at their own times.')
    return notes
