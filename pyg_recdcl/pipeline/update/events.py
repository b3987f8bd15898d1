"""Adds new events to a log."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from pyg_recdcl.data.edges import RATES, contains
from pyg_recdcl.data.interaction_data import InteractionData
from pyg_recdcl.data.visits import count_visits, row_numbers
from pyg_recdcl.errors import InputError
from pyg_recdcl.io import Interactions
from pyg_recdcl.io.columns.values import EARLIEST_SECONDS
from pyg_recdcl.io.table import TEST, TRAIN


@dataclass(frozen=True)
class LongerLog:
    """A log after an update.

    Attributes:
        data: All events, old and new.
        new: Those that the log did not hold yet, under the indices of ``data``.
        pairs: How many pairs the training part gained.
        repeated: How many events were skipped, since the log held them already.
    """

    data: InteractionData
    new: InteractionData
    pairs: int = 0
    repeated: int = 0


def with_new_events(old: InteractionData, table: Interactions | None) -> LongerLog:
    if table is None:
        return LongerLog(old, old.select(torch.arange(0)))
    new = InteractionData.from_table(table.events(), old.is_chronological).train_on(
        TEST
    )
    if old.has_only_order:
        new = _numbered_after(new, old.columns['time'])
    elif old.is_chronological:
        new = _dated(new, old, table)
    users, items = old.users.extended(table.users), old.items.extended(table.items)
    new = new.reindex(users, items)
    new = new.select((new.pairs >= 0).all(0))  # A stranger's dislike tells nothing.
    before = old.graph()[RATES].edge_index
    # A held-out pair that comes again is no longer held out.
    comes_again = contains(new.pairs_of(TRAIN), old.pairs)
    if old.columns or new.columns:
        data = old.with_parts(old.part.masked_fill(comes_again, TRAIN))
        if not old.is_chronological:  # Even without times, these likes are the later.
            data = data.select(
                ~comes_again | old.is_like | (old.columns.get('amount', 0) < 0)
            )
        data = data.append(new)
    else:  # Bare pairs stay distinct.
        data = old.select(~comes_again | (old.part == TRAIN))
        data = data.append(new.select(~contains(before, new.pairs)))
    gained = ~contains(before, data.graph()[RATES].edge_index)
    return LongerLog(data, new, int(gained.sum()))


def _numbered_after(new: InteractionData, known: Tensor) -> InteractionData:
    """Where only an order is known, new visits follow all known ones."""
    user = new.pairs[0]
    number = row_numbers(user)
    if 'time' in new.columns:
        number = count_visits(user, new.columns['time'], torch.ones_like(new.is_like))[
            0
        ]
    return replace(new, columns=new.columns | {'time': known.max() + number.double()})


def _dated(
    new: InteractionData, old: InteractionData, table: Interactions
) -> InteractionData:
    first, now = map(float, old.columns['time'].aminmax())
    if 'time' not in new.columns or not len(new):
        table.report.notes.append('These events have no times, so they count as now.')
        if old.counts_steps:  # They are a visit of their own.
            now += 1
        time = torch.full((len(new),), now, dtype=torch.float64)
        return replace(new, columns=new.columns | {'time': time})
    latest = float(new.columns['time'].max())
    if max(latest, now) >= EARLIEST_SECONDS and max(latest, now) > 50 * min(
        latest, now
    ):
        raise InputError(
            f"The new times end at {latest:g} and the model's at {now:g}, so they are "
            'in another unit. Give them as the training data had them.'
        )
    if latest - now > now - first:
        table.report.notes.append(
            'The last new event lies further ahead than the whole log is long. It '
            'counts as now, so mend it if its time is wrong.'
        )
    return new
