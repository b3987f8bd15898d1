"""Tells which events of a later export a log holds already, changed or not.

An event is known by its user, its item, and its order's id or else its moment. Each
held event answers for one given event, so a log that has a line once takes the second
of two such lines. Both sides use the same indices.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pyg_recdcl.data.edges import contains
from pyg_recdcl.events.interaction_data import InteractionData
from pyg_recdcl.io.columns.time_units import EARLIEST_SECONDS
from pyg_recdcl.io.interactions.events import stack_columns

_FEEDBACK = ('amount', 'is_target', 'is_dislike')
_DECIMALS = 9  # A sum of amounts depends on the order of its terms.
_MINUTE, _DAY = 60, 86400
_ZONE_STEP, _MOST_ZONES = 900, 14 * 3600
# So many moments must agree before a whole export is taken to be on another clock.
_LEAST_FINER, _LEAST_SHIFTED = 3, 10


def find_held(
    log: InteractionData, given: InteractionData, is_guest: np.ndarray
) -> tuple[Tensor, Tensor]:
    """For each given event, its row in the log or -1, and whether it corrects that row.
    ``is_guest`` marks the users that stand for guests, who count as one here."""
    time, order = log.columns['time'], given.columns.get('order')
    is_near = time >= given.columns['time'].min() - _DAY
    is_near |= log.is_undated
    if order is not None and 'order' in log.columns:
        of_log = pd.Index(log.columns['order'].numpy())
        is_near |= torch.from_numpy(of_log.isin(order[order != 0].numpy()))
    rows = is_near.nonzero().flatten()
    matcher = _Matcher(log.select(rows), given, is_guest)
    matcher.match_all()
    found = torch.cat([rows, torch.tensor([-1])])[matcher.found]
    return found, torch.from_numpy(matcher.is_changed)


class _Matcher:
    """Pairs held rows with given ones, first by much evidence and then by less. The
    given rows come last in ``rows``."""

    def __init__(
        self, held: InteractionData, given: InteractionData, is_guest: np.ndarray
    ) -> None:
        self.rows = rows = _stacked(held, given)
        self.size = len(held)
        rows['user'] = rows['user'].mask(is_guest[rows['user']], -1)
        # A return is an event of its own, though it may bear its purchase's order id.
        # A row that is refunded in full is that purchase, and its amount rounds to 0.
        rows['is_return'] = rows['amount'] < 0
        self.is_given = np.arange(len(rows)) >= self.size
        self.is_free = np.ones(len(rows), dtype=bool)
        self.found = np.full(len(given), -1)
        self.is_changed = np.zeros(len(given), dtype=bool)

    def match_all(self) -> None:
        if not self._has_candidates():
            return
        rows = self.rows
        time, is_dated = rows['time'].to_numpy(), ~rows['is_undated'].to_numpy()
        moment = np.where(is_dated, time, -np.inf)
        self._match(moment, _FEEDBACK)
        if not self._has_candidates():
            return
        clocks = self._other_clocks(moment)
        for clock in clocks:
            self._match(clock, _FEEDBACK)
        # An undated row was given a time, under which an earlier release stored it.
        self._match(np.where(self.is_given & is_dated, np.nan, time), _FEEDBACK)
        same_role = ('is_return', 'is_target', 'kind')
        for clock in [moment, *clocks]:
            self._match(np.where(is_dated, clock, np.nan), same_role, corrects=True)
        # A number that several customers share, as one that starts anew each day, does
        # not name one order. Neither does it name one of an order's several returns.
        is_named = (rows['order'] != 0) & ~rows['is_return']
        is_named &= rows.groupby('order')['user'].transform('nunique') == 1
        anytime = np.where(is_named, 0.0, np.nan)
        for keys in ([*_FEEDBACK, *same_role], same_role):
            self._pair(anytime, [*keys, 'order'], corrects=True)

    def _has_candidates(self) -> bool:
        """Gives up on the held rows whose pair no unmatched given row has."""
        keys = self.rows['user'].to_numpy() * (1 << 32) + self.rows['item'].to_numpy()
        wanted = keys[self.is_free & self.is_given]
        self.is_free[: self.size] &= np.isin(keys[: self.size], wanted)
        return bool(self.is_free[: self.size].any())

    def _other_clocks(self, time: np.ndarray) -> list[np.ndarray]:
        """The times as they compare if one side has lost its seconds or its time of
        day, or if the export is in another time zone. NaN matches nothing."""
        given, is_held = self.is_given, ~self.is_given
        if time.max() < EARLIEST_SECONDS:
            return []
        time = np.where(np.isfinite(time), time, np.nan)
        clocks = []
        for unit in (1, _MINUTE, _DAY):
            is_whole, clock = ~(time % unit > 0), np.floor(time / unit)
            if is_whole.all():
                continue
            cuts = [clock, np.floor(time / unit + 0.5)] if unit < _DAY else [clock]
            if is_whole[is_held].all():
                clocks += [cut for cut in cuts if self._agree(cut, _LEAST_FINER)]
            elif is_whole[given].any():
                cuts = cuts if is_whole[given].all() else [clock]
                clocks += [np.where(is_held | is_whole, cut, np.nan) for cut in cuts]
        for shift in self._likely_shifts(time):
            clock = time - shift * given
            if self._agree(clock, _LEAST_SHIFTED):
                clocks.append(clock)
        return clocks

    def _likely_shifts(self, time: np.ndarray) -> list[float]:
        """The two commonest offsets of a time zone, since it may have a summer time."""
        rows = self.rows[['user', 'item']].assign(time=time, at=time).dropna()
        rows = rows[self.is_free[rows.index]].sort_values('time')
        is_given = rows.index >= self.size
        if min(is_given.sum(), (~is_given).sum()) < _LEAST_SHIFTED:
            return []
        near = pd.merge_asof(
            rows[is_given],
            rows[~is_given],
            'time',
            by=['user', 'item'],
            direction='nearest',
        )
        shifts = (near['at_x'] - near['at_y']).value_counts().head(2)
        return [
            shift
            for shift, count in shifts.items()
            if count >= _LEAST_SHIFTED
            and 0 < abs(shift) <= _MOST_ZONES
            and not shift % _ZONE_STEP
        ]

    def _agree(self, clock: np.ndarray, least: int) -> bool:
        """Whether by this clock both sides tell the same of their shared moments."""
        rows = self.rows[['user', 'item', 'amount']].assign(clock=clock).dropna()
        held, given = (rows[(rows.index >= self.size) == side] for side in (0, 1))
        shared = given[given['clock'].isin(held['clock'])].drop_duplicates()
        same = shared.merge(held.drop_duplicates())
        return len(same) >= max(least, 0.9 * len(shared))

    def _match(
        self, clock: np.ndarray, keys: Sequence[str], corrects: bool = False
    ) -> None:
        """Two orders' ids must be equal, but a row without one may be of any order."""
        has_order = self.rows['order'].to_numpy() != 0
        self._pair(np.where(has_order, clock, np.nan), [*keys, 'order'], corrects)
        for side in (~self.is_given, self.is_given)[: 1 + int(has_order.any())]:
            self._pair(np.where(side & has_order, np.nan, clock), keys, corrects)

    def _pair(self, clock: np.ndarray, keys: Sequence[str], corrects: bool) -> None:
        at = np.flatnonzero(self.is_free & ~np.isnan(clock))
        count = int((at < self.size).sum())
        if count in (0, len(at)):
            return
        rows = self.rows.iloc[at][['user', 'item', *dict.fromkeys(keys)]]
        partner = _partners(rows.assign(clock=clock[at]), count)
        held, given = at[partner[partner >= 0]], at[count:][partner >= 0]
        self.is_free[held] = self.is_free[given] = False
        self.found[given - self.size] = held
        self.is_changed[given - self.size] = corrects


def held_in_order(old: InteractionData, new: InteractionData) -> Tensor:
    """Where visits have only an order, a user may well take the same again. The new
    events are held only if all of them are their users' latest."""
    wanted = new.pairs[0].bincount(minlength=len(new.users))
    old = old.select(wanted[old.pairs[0]] > 0)
    old = old.select(old.columns['time'].argsort(descending=True, stable=True))
    place = torch.from_numpy(_occurrences(old.pairs[0].numpy()))
    is_held = _are_equal(old.select(place < wanted[old.pairs[0]]), new, _FEEDBACK)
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
    return _are_equal(old, new, (*_FEEDBACK, 'count') if has_amounts else _FEEDBACK)


def _are_equal(
    old: InteractionData, new: InteractionData, names: tuple[str, ...]
) -> Tensor:
    old = old.select(contains(new.pairs, old.pairs))
    rows = _stacked(old, new)[['user', 'item', *names]]
    return torch.from_numpy(_partners(rows, len(old)) >= 0)


def _stacked(old: InteractionData, new: InteractionData) -> pd.DataFrame:
    user, item = torch.cat([old.pairs, new.pairs], dim=1).numpy()
    blocks = [{n: v.numpy() for n, v in data.columns.items()} for data in (old, new)]
    columns = stack_columns(blocks, [len(old), len(new)], with_all=True)
    columns['amount'] = columns['amount'].round(_DECIMALS)
    return pd.DataFrame({'user': user, 'item': item, **columns})


def _partners(rows: pd.DataFrame, count: int) -> np.ndarray:
    """For each row after the first ``count``, an equal one among those, or -1."""
    group = rows.groupby(list(rows), sort=False, dropna=False).ngroup().to_numpy()
    held, given = (g * len(rows) + _occurrences(g) for g in np.split(group, [count]))
    return pd.Index(held).get_indexer(given)


def _occurrences(keys: np.ndarray) -> np.ndarray:
    """How often each key has come before."""
    return pd.Series(keys).groupby(keys, sort=False).cumcount().to_numpy(copy=True)
