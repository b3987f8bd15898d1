"""Finds the present of a log: the moment up to which the bulk of its events has come.

Events after it, such as one whose day and month were swapped, wait for their time.
"""

import time as clock

import numpy as np
import pandas as pd

from pyg_recdcl.io.columns.values import EARLIEST_SECONDS

HELD, NEW, WAITING = range(3)  # Where an event is when the present is sought.

_DAY = 86400
_EARLIEST_ZONE = 14 * 3600  # Local times may be so far ahead of UTC.
_LEAST_MOMENTS = 20  # Fewer do not show the pace of a log.
_RECENT_MOMENTS, _USUAL_GAPS = 1000, 10
_FEW_VISITS, _FEW_OF_A_DAY, _MOST_WAITING = 2, 0.1, 0.05


def present_of(user: np.ndarray, time: np.ndarray, state: np.ndarray) -> float:
    """The time of the last event that counts. It never passes the clock, and it does
    not jump a gap for a few events while the others are still arriving before it."""
    has_dates = np.median(time) >= EARLIEST_SECONDS
    today = clock.time() + _EARLIEST_ZONE if has_dates else np.inf
    if (time <= today).mean() > 0.5:  # Otherwise these are no dates of our calendar.
        user, time, state = (values[time <= today] for values in (user, time, state))
    moments = np.sort(pd.unique(time))
    end = np.inf
    for before, after, is_long in reversed(_gaps(moments, has_dates)):
        tail = (time >= after) & (time < end)
        visits = _visits(user[tail], time[tail])
        is_news = (state == NEW) & (time <= before)
        news = _visits(user[is_news], time[is_news])
        if (state[tail] == WAITING).all():
            is_stray = True
        elif news:
            is_stray = is_long or news > 2 * visits
        else:  # A quiet shop's next event counts, once the clock or another one agrees.
            is_stray = (
                is_long
                and (state[tail] != HELD).all()
                and (state[time == before] != WAITING).all()
                and not 0 < today - after < 3 * _DAY
            )
        if not is_stray or (time >= after).mean() > max(_MOST_WAITING, 9 / len(time)):
            break
        if visits > _FEW_VISITS:
            pace = _daily_visits(user[time <= before], time[time <= before])
            if (
                not has_dates
                or _daily_visits(user[tail], time[tail]) > _FEW_OF_A_DAY * pace
            ):
                break
        end = after
    now = time[(time < end) & (state != WAITING)].max(initial=moments[0])
    late = (time > now) & (time < end)  # These waited only for the clock.
    return float(
        time[late].max() if _visits(user[late], time[late]) > _FEW_VISITS else now
    )


def _gaps(moments: np.ndarray, has_dates: bool) -> list[tuple[float, float, bool]]:
    """The ends of each pause that is unusual for the log, and whether it is very long:
    a month, or with plain numbers the whole log before it."""
    gaps, found = np.diff(moments), []
    if len(moments) <= _LEAST_MOMENTS:
        return []
    usual = max(_USUAL_GAPS * np.median(gaps), _DAY * has_dates)
    for at in np.flatnonzero(gaps > usual):
        if at < _LEAST_MOMENTS - 1:
            continue
        long = 31 * _DAY if has_dates else moments[at] - moments[0]
        recent = 1.5 * gaps[max(0, at - _RECENT_MOMENTS) : at].max()
        if gaps[at] > (min(recent, 7 * _DAY) if has_dates else long):
            found.append((moments[at], moments[at + 1], gaps[at] > long))
    return found


def _visits(user: np.ndarray, time: np.ndarray) -> int:
    return len(pd.unique(user + 1j * time))


def _daily_visits(user: np.ndarray, time: np.ndarray) -> float:
    """The mean over the days that have any."""
    return _visits(user, time) / len(pd.unique(time // _DAY))
