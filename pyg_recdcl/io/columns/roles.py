"""Chooses the column of each role: the user, the item, the time and so on. An option
decides first, then what an earlier file settled, and then names and values."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from pyg_recdcl._options import spell
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.amounts import (
    choose_refund,
    choose_status,
    choose_weight,
    offer_amounts,
    offer_kinds,
)
from pyg_recdcl.io.columns.names import (
    UNKNOWN,
    is_index,
    is_plural,
    is_same_name,
    listing,
    plain_name,
    rank_names,
    usual_rank,
)
from pyg_recdcl.io.columns.profile import SIDES, Candidates, Profiles
from pyg_recdcl.io.columns.sides import choose_side
from pyg_recdcl.io.formats import Request

_MOST_MARKS = 21  # From -10 to 10.
# Names that end like a time, but are a duration or not the event's own date.
_NO_EVENT_TIME = re.compile(
    'watch|play|dwell|view(?<!review)|read|run|life|release|birth|sign|regist|join|'
    'expir|ship|deliver|update|publish|candidate'
)
_TIMES = {'date', 'time', 'day', 'week'}
_OCCASIONS = {'order', 'event'}
_OTHER_MOMENTS = {'aside', 'refund', 'cancel'}
_OWNERS = {'user', 'person', 'item', 'work'}
_PLAIN_NAMES = ('order', 'invoice', 'receipt', 'transaction', 'basket')


def choose_columns(
    names: Sequence[Any], request: Request, profiles: Profiles
) -> dict[str, int]:
    """The position of each role's column. Unnamed columns are numbered, and are
    taken to be user, item, rating and time; an empty name is an index."""
    table, details = Candidates(names, profiles, request), request.report.details
    # The parts of one table must be read alike, whatever their values suggest.
    is_settled = 'user column' in details and request.headers.count(list(names)) > 1
    has_names = not all(isinstance(n, int | np.integer) or is_index(n) for n in names)
    _take_given(table)
    if has_names:
        _take_earlier(table)
    else:
        _assume_order(table)
    for role in (role for role in request.roles if role not in table.places):
        table.places[role] = _needed(table, role)
    if table.places['user'] == table.places['item']:
        raise InputError(
            f'The user and the item are both column {names[table.places["user"]]!r}. '
            f'Give {spell("user_col")} and {spell("item_col")} different columns.'
        )
    if has_names and not is_settled:
        _take_optional(table)
    elif not has_names and 'time' in set(request.optional) - set(table.places):
        _offer_time(table)
    roles = [*request.roles, *request.optional]
    places = {role: table.places[role] for role in roles if role in table.places}
    details.update({f'{role} column': str(names[at]) for role, at in places.items()})
    return places


def _take_given(table: Candidates) -> None:
    request = table.request
    for role in [*request.roles, *request.optional]:
        if (wanted := getattr(request.options, f'{role}_col', None)) is not None:
            # An option of an earlier file may not fit this one.
            with suppress(*[] if role in request.roles else [InputError]):
                table.places[role] = _find(table.names, wanted, role)


def _take_earlier(table: Candidates) -> None:
    request = table.request
    for role in [*request.roles, *request.optional]:
        earlier = request.report.details.get(f'{role} column')
        earlier = earlier or request.trained_columns.get(role)
        if earlier and role not in table.places:
            same = [at for at in table.free if is_same_name(table.names[at], earlier)]
            if same:
                table.places[role] = min(same, key=lambda a: table.names[a] != earlier)


def _assume_order(table: Candidates) -> None:
    assumed = []
    for role in table.request.roles:
        if role not in table.places and role != 'event' and (free := table.free):
            table.places[role] = free[-1 if role == 'time' else 0]
            assumed.append(f'{table.places[role]} the {role}')
    if assumed:
        table.note(
            f'The columns have no names; assumed column {", ".join(assumed)}. If that '
            'is wrong, give positions from 0 to --user-col and --item-col.'
        )


def _needed(table: Candidates, role: str) -> int:
    if role in SIDES:
        return choose_side(table, role)
    if role == 'time' and (at := _choose_time(table, is_needed=True)) is not None:
        return at
    best = _best(rank_names(table.names, table.free, role))
    item = table.places['item']
    if role == 'rating' and not best and is_plural(table.names[item], 'item'):
        return item  # Lists may hold ratings, as in {"tea": 5}.
    if len(best) != 1:
        raise table.unsettled(role, best)
    return best[0]


def _take_optional(table: Candidates) -> None:
    optional = table.request.optional
    for role in (role for role in optional if role not in table.places):
        if role == 'time':
            at = _choose_time(table, is_needed=False)
        elif role == 'weight':
            at = choose_weight(table)
        elif role == 'order':
            at = _choose_order(table)
        elif role == 'refund':
            at = choose_refund(table)
        elif role == 'status':
            at = choose_status(table)
        else:
            at = _plainly_named(table, role)
        if at is not None:
            table.places[role] = at
    if optional and table.request.options.feedback is not False:
        offer_amounts(table)
    if optional and 'event' not in table.places:
        offer_kinds(table)


def _plainly_named(table: Candidates, role: str) -> int | None:
    """The role's column, if one name means it better than all others."""
    ranks = rank_names(table.names, table.free, role)
    if role == 'rating' and table.request.options.min_rating is None:
        # A score or a rate may be of anything, unless it has a few signed values.
        ranks = {
            at: rank
            for at, rank in ranks.items()
            if 'rating' in plain_name(table.names[at])
            or 'rating' in table.about(at)
            or (
                table.profile(at).negative
                and len(table.profile(at).counts) <= _MOST_MARKS
            )
        }
    best = _best(ranks)
    if len(best) > 1:
        table.note(
            f'The {role} could be {table.quoted(best)}, so none was used. Choose with '
            f'--{role}-col.'
        )
    return best[0] if len(best) == 1 else None


def _best(ranks: dict[int, int]) -> list[int]:
    return [at for at, rank in ranks.items() if rank == min(ranks.values())]


def _find(names: Sequence[Any], wanted: str | int, role: str) -> int:
    if isinstance(wanted, str):
        for matches in (lambda n: n == wanted, lambda n: is_same_name(n, wanted)):
            found = [
                at for at, n in enumerate(names) if isinstance(n, str) and matches(n)
            ]
            if len(found) == 1:
                return found[0]
    if str(wanted).isdecimal() and int(wanted) < len(names):
        return int(wanted)
    raise InputError(
        f'{spell(f"{role}_col")} is {wanted!r}, but no column, or more than one, '
        f'matches that. {listing(names)} Give a name, or a position from 0.'
    )


def _choose_time(table: Candidates, is_needed: bool) -> int | None:
    """Takes a column whose name and values agree. One that only may hold the events'
    times is named in a note, unless a time ``is_needed``."""
    ranks = rank_names(table.names, table.free, 'time')
    usual = [at for at in ranks if _is_usual(table, at)]
    dated = [
        at
        for at in table.described()
        if at not in usual and _holds_times(table, at) and _is_of_events(table, at)
    ]

    def merit(at: int) -> tuple:
        about, cells = table.about(at), table.profile(at)
        return (
            cells.filled < 0.5 or cells.clocks > 0.9,
            at not in usual,
            ranks[at] if at in usual else 0,
            bool(about & (_OTHER_MOMENTS | _OWNERS)),
            not about & _OCCASIONS,
            not about & _TIMES,
            -len(cells.counts),
        )

    found, doubtful = sorted(usual + dated, key=merit), _doubtful(table, usual + dated)
    if doubtful and found and table.profile(found[0]).clocks > 0.9:
        found = []  # A time of day orders nothing.
    if found:
        _say_why(table, found)
        return found[0]
    if is_needed and (last_resorts := doubtful or sorted(ranks, key=ranks.__getitem__)):
        table.say_taken('time', last_resorts[0], last_resorts[1:], 'none is likelier')
        return last_resorts[0]
    if doubtful:
        table.say_unused(doubtful[0], 'it says when each row happened', 'time')
    return None


def _offer_time(table: Candidates) -> None:
    """Without names, only the user can say what a column of dates is."""
    for at in table.described():
        if max(table.profile(at).dates, table.profile(at).stamps) > 0.9:
            return table.say_unused(at, 'it says when each row happened', 'time')


def _is_usual(table: Candidates, at: int) -> bool:
    name = table.names[at]
    is_named = usual_rank(name, 'time') is not None or '.' in str(name)
    return is_named and not _NO_EVENT_TIME.search(plain_name(name))


def _holds_times(table: Candidates, at: int) -> bool:
    about = table.about(at)
    is_id = 'key' in about and 'date' not in about  # A date's key is often the date.
    if is_id or about & {'units', 'money', 'duration', 'name'}:
        return False
    cells = table.profile(at)
    is_plain = 'date' in about and about <= _TIMES | _OCCASIONS
    is_stamp = bool(about & (_TIMES | _OCCASIONS)) and cells.stamps > 0.8
    return cells.dates > 0.8 or is_stamp or (is_plain and cells.size > 0)


def _is_of_events(table: Candidates, at: int) -> bool:
    """A birthday or a date of release goes with a user or an item instead."""
    about = table.about(at)
    if about & _OTHER_MOMENTS or (about & _OWNERS and not about & _OCCASIONS):
        return False
    if about and about <= _TIMES | _OCCASIONS | {'key'}:
        return True
    cells = table.profile(at)
    sides = (table.profile(table.places[side]) for side in SIDES)
    return not about & _OWNERS and not any(
        side.determines(cells) and (len(cells.counts) > 3 or not about & _TIMES)
        for side in sides
    )


def _doubtful(table: Candidates, found: list[int]) -> list[int]:
    """Counters of days or weeks, and dates that may be of something else."""
    doubts, described = {}, table.described()
    # Beside a month or a year, days and weeks start anew, and so give no order.
    restarts = {'calendar'} in described.values()
    for at, about in described.items():
        if at in found or about & {'refund', 'cancel'}:
            continue
        if about & {'day', 'week'} and about <= _TIMES | _OCCASIONS | {'key'}:
            cells = table.profile(at)
            if cells.whole > 0.9 and not restarts:
                doubts[at] = 0 if 'day' in about else 1
        elif _holds_times(table, at):
            if not about & _OWNERS:
                doubts[at] = 3 if about & _OTHER_MOMENTS else 2
        elif about <= {UNKNOWN} and table.profile(at).stamps > 0.9:
            doubts[at] = 2
    return sorted(doubts, key=doubts.__getitem__)


def _say_why(table: Candidates, found: list[int]) -> None:
    chosen, *others = found
    rivals = [at for at in others if table.profile(at).size and _holds_times(table, at)]
    if not table.about(chosen) & _TIMES and not _is_usual(table, chosen):
        table.say_taken('time', chosen, rivals, 'it holds dates')
    elif rivals:
        why = "its name and values fit an event's own time best"
        table.say_taken('time', chosen, rivals, why)


def _choose_order(table: Candidates) -> int | None:
    """The first column that is named like an order's id, if an order has one user."""
    for at, about in table.described().items():
        if about == {'order', 'key'} or plain_name(table.names[at]) in _PLAIN_NAMES:
            cells, user = table.profile(at), table.profile(table.places['user'])
            if not cells.dates and cells.determines(user):
                return at
    return None
