"""What orders a log, and where its present is.

A visit is a user's events of one time. The present is the moment up to which the bulk
of the events has come. Later ones, such as one whose day and month were swapped, wait
for their time.
"""

import time as clock
from collections.abc import Iterator
from enum import Enum

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pyg_recdcl.io.columns.time_units import EARLIEST_SECONDS

HELD, NEW, WAITING = range(3)  # Where an event is when the present is sought.

_SHORT, _UNUSUAL, _LONG = range(3)  # How a pause compares with the log's others.
# How many times as many new visits before such a pause outweigh those after it.
_MAJORITY = {_SHORT: 10, _UNUSUAL: 2, _LONG: 0}
_DAY = 86400
_EARLIEST_ZONE = 14 * 3600  # Local times may be so far ahead of UTC.
_LEAST_MOMENTS, _RECENT_MOMENTS = 20, 1000  # Fewer do not show the pace of a log.
_FEW_VISITS, _FEW_OF_A_DAY, _MOST_WAITING = 2, 0.1, 0.05


class Clock(Enum):
    """What orders the events of a log, and so what its parts are.

    Attributes:
        NONE: Nothing does. The parts are sets of pairs.
        TIME: One time for all users. The parts are periods, one after the other.
        VISITS: Each user's own visits, so each user has periods of their own. A graph's
            times are counted back from the user's last visit: 0, -1, -2 and so on.
        ORDER: Like ``VISITS``, but the stored times only number each user's visits.
    """

    NONE = 'none'
    TIME = 'time'
    VISITS = 'visits'
    ORDER = 'order'

    @property
    def is_per_user(self) -> bool:
        return self in (Clock.VISITS, Clock.ORDER)

    @property
    def has_times(self) -> bool:
        """Whether the stored times of different users can be compared."""
        return self in (Clock.TIME, Clock.VISITS)


def row_numbers(user: Tensor) -> Tensor:
    """Each row's place among its user's, from 1. It stands in for a missing time."""
    index = user.numpy()
    place = pd.Series(index).groupby(index, sort=False).cumcount().to_numpy()
    return torch.tensor(place + 1, dtype=torch.float64)


def count_visits(user: Tensor, time: Tensor, counted: Tensor) -> tuple[Tensor, Tensor]:
    """For each event, the number of its user's visits up to its time, and the number
    of all of them. Only the ``counted`` events make a visit."""
    moments, moment = np.unique(time.numpy(), return_inverse=True)
    first = user.numpy() * len(moments)  # Each user has a range of keys.
    key = first + moment
    visits = np.unique(key[counted.numpy()])
    before = visits.searchsorted(first)
    so_far = visits.searchsorted(key, side='right') - before
    total = visits.searchsorted(first + len(moments)) - before
    return torch.from_numpy(so_far), torch.from_numpy(total)


def present_of(user: np.ndarray, time: np.ndarray, state: np.ndarray) -> float:
    """The time of the last event that counts. It never passes the clock, and it does
    not jump a pause for a few events while the others are still arriving before it."""
    has_dates = bool(np.median(time) >= EARLIEST_SECONDS)
    today = clock.time() + _EARLIEST_ZONE if has_dates else np.inf
    if 0.5 < (time <= today).mean() < 1:  # Otherwise these are dates of no calendar.
        user, time, state = (values[time <= today] for values in (user, time, state))

    def visits(rows: np.ndarray) -> int:
        return len(pd.unique(user[rows] + 1j * time[rows]))

    def daily_visits(rows: np.ndarray) -> float:
        return visits(rows) / len(pd.unique(time[rows] // _DAY))

    def is_stray(tail: np.ndarray, before: float, after: float, pause: int) -> bool:
        is_new_to_a_model = (state == HELD).any() and (state[tail] != HELD).all()
        if pause == _SHORT and not is_new_to_a_model:
            return False
        if (time >= after).sum() > max(_MOST_WAITING * len(time), 9):
            return False
        count, earlier = visits(tail), time <= before
        recent = earlier & (time > before - 14 * _DAY)
        if count > _FEW_VISITS and (
            not has_dates or daily_visits(tail) > _FEW_OF_A_DAY * daily_visits(recent)
        ):
            return False
        if (state[tail] == WAITING).all():
            return True
        if news := visits(earlier & (state == NEW)):
            return news > _MAJORITY[pause] * count
        # A quiet shop's next event counts if the clock agrees, or if the event before
        # it has been waiting behind a long pause too.
        follows_pause = any(p[1:] == (before, _LONG) for p in pauses)
        is_confirmed = follows_pause and (state[time == before] == WAITING).all()
        is_confirmed |= 0 < today - after < 3 * _DAY
        return pause == _LONG and is_new_to_a_model and not is_confirmed

    end, pauses = np.inf, list(_pauses(np.sort(pd.unique(time)), has_dates))
    for before, after, pause in pauses:
        if is_stray((time >= after) & (time < end), before, after, pause):
            end = after
        elif pause != _SHORT or visits((time >= after) & (time < end)) > _FEW_VISITS:
            break
    now = time[(time < end) & (state != WAITING)].max(initial=time.min())
    late = (time > now) & (time < end)  # If they are many, they waited for the clock.
    return float(time[late].max() if visits(late) > _FEW_VISITS else now)


def _pauses(moments: np.ndarray, has_dates: bool) -> Iterator[tuple[float, float, int]]:
    """The two ends and the rank of each pause that stands out, the latest first. With
    plain numbers, only one that is longer than the whole log before it does."""
    if len(moments) <= _LEAST_MOMENTS:
        return
    gaps = np.diff(moments)
    usual = np.median(gaps)
    least = (
        max(3 * usual, _DAY / 4)
        if has_dates
        else np.maximum(10 * usual, moments[:-1] - moments[0])
    )
    places = np.flatnonzero(gaps > least)
    for at in places[places >= _LEAST_MOMENTS - 1][::-1]:
        pause = _LONG
        if has_dates:
            recent = 1.5 * gaps[max(0, at - _RECENT_MOMENTS) : at].max()
            limits = np.maximum(
                10 * usual, [np.clip(recent, _DAY, 7 * _DAY), 31 * _DAY]
            )
            pause = int((gaps[at] > limits).sum())
        yield moments[at], moments[at + 1], pause
