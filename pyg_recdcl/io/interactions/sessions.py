"""Logs with a column of sessions, which is the user's own or stands in for it."""

import numpy as np
import pandas as pd

from pyg_recdcl._durations import SECONDS_IN
from pyg_recdcl._ids import id_texts
from pyg_recdcl.io.columns.column import Columns
from pyg_recdcl.io.columns.names import names_a_session
from pyg_recdcl.io.columns.time_units import EARLIEST_SECONDS, in_seconds
from pyg_recdcl.io.formats import SESSION, Request
from pyg_recdcl.io.interactions.guests import GUEST_PREFIX, stand_for_nobody
from pyg_recdcl.io.table import ReadReport

# The time between two clicks that share a date, and two that share a plain number.
_SECONDS_APART, _UNITS_APART = 10.0, 1e-3
_SESSION_GUEST, _USERS = f'{GUEST_PREFIX}session ', 'most users are'


def has_sessions_as_users(report: ReadReport) -> bool:
    details = report.details
    return names_a_session(details.get('user column', '')) or _USERS in details


def note_dated_guests(
    user: np.ndarray, users: pd.Index, time: np.ndarray, report: ReadReport
) -> None:
    """Takes a log with dates alone for one of sessions, if most rows are of sessions
    without a user. With exact times, such guests have their order already."""
    if not (in_seconds(time.astype(float)) % SECONDS_IN['d'] > 0).any():
        is_session = [text.startswith(_SESSION_GUEST) for text in id_texts(users)]
        if np.isin(user, np.flatnonzero(is_session)).mean() > 0.5:
            report.details[_USERS] = 'sessions'


def with_sessions_for_missing(
    user: np.ndarray, users: pd.Index, columns: Columns, request: Request
) -> tuple[np.ndarray, pd.Index]:
    """Each row's user and their ids, where a session without a user is a guest."""
    if SESSION not in columns:
        return user, users
    names, session = id_texts(columns[SESSION].values), columns[SESSION].codes
    is_missing = _rows_of_nobody(user, id_texts(users), request.options.guests)
    is_missing &= ~_rows_of_nobody(session, names, None)
    if not is_missing.any():
        return user, users
    codes, guests = pd.factorize(np.array(names, dtype=object)[session[is_missing]])
    request.report.notes.append(
        f'{is_missing.sum():,} rows have no user, so each of their {len(guests):,} '
        'sessions counts as a guest. To make every session a user, name its column '
        'with --user-col.'
    )
    user = user.copy()
    user[is_missing] = len(users) + codes
    guests = pd.Index([f'{_SESSION_GUEST}{name}' for name in guests], dtype=object)
    user[user >= 0], used = pd.factorize(user[user >= 0])  # No placeholder is left.
    return user, users.astype(object).append(guests)[used]


def _rows_of_nobody(
    codes: np.ndarray, ids: list[str], guests: str | None
) -> np.ndarray:
    shares = np.bincount(codes + 1, minlength=len(ids) + 1)[1:] / max(len(codes), 1)
    return np.append(stand_for_nobody(ids, shares, guests), True)[codes]


def with_ties_in_row_order(session: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Where most clicks share their time with another of their session, only the rows
    tell their order. Each then gets a time shortly after the one before it."""
    rows = np.arange(len(time))
    is_newest_first = (np.diff(time) < 0).sum() > 9 * (np.diff(time) > 0).sum()
    order = np.lexsort([-rows if is_newest_first else rows, time, session])
    is_next = np.diff(session[order]) == 0
    if 2 * (is_next & (np.diff(time[order]) == 0)).sum() <= is_next.sum():
        return time
    clicks = pd.Series(in_seconds(time.astype(float))[order])
    least = _gap(clicks) * clicks.groupby(session[order]).cumcount()
    spread = (clicks - least).groupby(session[order]).cummax() + least
    return spread.to_numpy()[order.argsort()]


def with_ties_restored(session: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Undoes :func:`with_ties_in_row_order`. A day's clicks stand seconds after its
    midnight, so a cut among them would split all of that day's sessions."""
    order = np.lexsort([time, session])
    clicks, is_next = pd.Series(time[order]), np.diff(session[order]) == 0
    was_tied = is_next & np.isclose(np.diff(clicks), _gap(clicks), rtol=1e-3)
    if 2 * was_tied.sum() <= is_next.sum():
        return time
    return clicks.mask(np.append(False, was_tied)).ffill().to_numpy()[order.argsort()]


def _gap(times: pd.Series) -> float:
    return _SECONDS_APART if times.median() >= EARLIEST_SECONDS else _UNITS_APART
