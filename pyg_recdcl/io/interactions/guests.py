"""Guests, whom a shop books under one id. They are no single customer, so each of their
visits becomes a user of its own, whose purchases count like any other's."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pyg_recdcl._ids import id_texts
from pyg_recdcl._messages import as_warning
from pyg_recdcl._options import spell
from pyg_recdcl._pairs import pair_keys
from pyg_recdcl.io.columns.time_units import EARLIEST_SECONDS, in_seconds
from pyg_recdcl.io.formats import Request
from pyg_recdcl.io.interactions.events import is_refunded
from pyg_recdcl.io.table import Interactions

GUESTS = 'guests'  # A detail of the report: their ids, as the option takes them.
_NONE, GUEST_PREFIX = 'none', '(guest) '
_PLACEHOLDERS = {
    '0', '-1', '-', 'guest', 'guests', 'anonymous', 'anon', 'unknown', 'null', 'none',
    'nan', 'na', 'n/a', 'walk-in', 'walkin', 'cash', 'gast', 'anonym', 'invité',
    'anonyme', 'invitado', 'anónimo', 'ospite', 'convidado', '游客', 'ゲスト',
}  # fmt: skip
# An id may be a placeholder if it has so many times the rows of any real customer.
_LEAD_OF_A_PLACEHOLDER, _LEAD_OF_ANY_ID = 3, 10
_LEAST_ROWS, _LEAST_USERS, _LARGE_SHARE = 10, 10, 0.2
_DAY = 86400


def are_guests(ids: pd.Index) -> np.ndarray:
    """Marks the users that stand for a guest's visit."""
    if ids.dtype.kind in 'iuf':
        return np.zeros(len(ids), dtype=bool)
    return np.array(
        [str(value).startswith(GUEST_PREFIX) for value in ids.tolist()], bool
    )


def stand_for_nobody(
    ids: list[str], shares: np.ndarray, guests: str | None
) -> np.ndarray:
    """Marks placeholders, and the ids that ``guests`` names. A 0 is often simply the
    first id, so it must have a large share of the rows."""
    named = {'', *(name.strip() for name in (guests or '').split(','))}
    is_placeholder = [
        text.casefold() in _PLACEHOLDERS and (text != '0' or share >= _LARGE_SHARE)
        for text, share in zip(ids, shares)
    ]
    return np.array(is_placeholder, dtype=bool) | pd.Index(ids).isin(named)


def with_guests_apart(log: Interactions, request: Request) -> Interactions:
    given = request.options.guests or log.report.details.get(GUESTS)
    if given == _NONE or request.keeps_ids or not len(log):
        return log
    if given is not None:
        names = [name.strip() for name in given.split(',')]
        guests = np.flatnonzero(pd.Index(id_texts(log.users)).isin(names))
    else:
        guests = _find_guests(log, may_act=not request.is_addition)
    is_guest = np.isin(log.pairs[0], guests)
    if not is_guest.any():
        if request.options.guests and not request.is_addition:
            log.report.notes.append(f'No user has the id that {spell(GUESTS)} names.')
        return log
    names = id_texts(log.users[guests])
    log.report.details[GUESTS] = given or ','.join(names)
    text = (
        f'The user {" and ".join(map(repr, names))} has {is_guest.mean():.0%} of the '
        'rows, and is taken for guests. Their purchases count, but they get no list.'
    )
    if given is None:
        text = as_warning(f'{text} If that is one customer, give --guests {_NONE}.')
    log.report.notes.append(text)
    codes, visits = pd.factorize(_visits(log.select(is_guest, prune_ids=False)))
    user = log.pairs[0].copy()
    user[is_guest] = len(log.users) + codes
    if not request.is_addition:  # An update looks among the model's visits too.
        user[is_guest] = returns_to_visits(
            np.stack([user, log.pairs[1]])[:, is_guest],
            {name: values[is_guest] for name, values in log.columns().items()},
        )
    users = log.users.astype(object).append(pd.Index(visits, dtype=object))
    apart = replace(log, users=users, pairs=np.stack([user, log.pairs[1]]))
    return apart.select(np.arange(len(apart)))


def returns_to_visits(pairs: np.ndarray, columns: dict[str, np.ndarray]) -> np.ndarray:
    """The user of each of the guests' events, where a return goes to the visit that
    bought the item: one of the same order, else the latest that kept enough of it."""
    user, item = pairs.copy()
    amount = columns.get('amount', np.ones(len(user)))
    time, order = (columns.get(name, np.zeros(len(user))) for name in ('time', 'order'))
    is_return = (amount < 0) & ~is_refunded(amount)
    if not is_return.any():
        return user
    keys = pair_keys(pairs)
    is_open = is_return & ~np.isin(keys, keys[amount > 0])
    left = pd.Series(amount[~is_open]).groupby(keys[~is_open]).sum().to_dict()
    bought = np.flatnonzero((amount > 0) & np.isin(item, item[is_open]))
    of_item = pd.Series(bought).groupby(item[bought]).agg(list).to_dict()
    for row in sorted(np.flatnonzero(is_open), key=time.__getitem__):
        choices = [
            (0 != order[at] == order[row], left[keys[at]] >= -amount[row], time[at], at)
            for at in of_item.get(item[row], [])
            if time[at] <= time[row] and left[keys[at]] > 0
        ]
        if choices:
            at = max(choices)[-1]
            user[row] = user[at]
            left[keys[at]] += amount[row]
    return user


def _find_guests(log: Interactions, may_act: bool) -> np.ndarray:
    """A user 0 is often simply the first, so a placeholder must stand out too."""
    rows = np.bincount(log.pairs[0], minlength=len(log.users))
    if len(rows) < _LEAST_USERS:
        return rows[:0]
    largest = np.argsort(-rows, kind='stable')[:_LEAST_USERS]
    names = id_texts(log.users[largest])
    is_placeholder = np.array([name.casefold() in _PLACEHOLDERS for name in names])
    least = _LEAD_OF_A_PLACEHOLDER * rows[largest[~is_placeholder]].max(initial=0)
    guests = largest[is_placeholder & (rows[largest] >= max(least, _LEAST_ROWS))]
    if may_act and len(guests):
        return guests
    first, second = rows[largest[:2]]
    if first >= _LEAD_OF_ANY_ID * second and first >= _LARGE_SHARE * len(log):
        log.report.notes.append(
            as_warning(
                f'The user {names[0]!r} has {first / len(log):.0%} of the rows. '
                f'If that id stands for all guests, name it with {spell(GUESTS)}.'
            )
        )
    return rows[:0]


def _visits(rows: Interactions) -> pd.Series:
    """A name for each row's visit, which is the same in any file that has the row. Rows
    of one moment are a visit. Where a time tells only the day, its row is one."""
    time = (
        np.zeros(len(rows))
        if rows.time is None
        else in_seconds(rows.time.astype(float))
    )
    names = GUEST_PREFIX + pd.Series(time).map('{:.15g}'.format).astype(object)
    items = pd.Series(id_texts(rows.items), dtype=object).to_numpy()[rows.pairs[1]]
    of_rows = names + ' ' + items
    of_rows += ' ' + of_rows.groupby(of_rows).cumcount().astype(str).astype(object)
    return names.where((time >= EARLIEST_SECONDS) & (time % _DAY > 0), of_rows)


def all_guests(*options: str | None) -> str | None:
    """Joins some values of the option, of which the last may be ``none``."""
    if options[-1] == _NONE:
        return _NONE
    names = (name.strip() for text in options if text for name in text.split(','))
    return ','.join(dict.fromkeys(name for name in names if name != _NONE)) or None
