"""Chooses the column of each role: the user, the item, the time and so on. An option
decides first, then what an earlier file settled, and then names and values."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from pyg_recdcl._options import spell
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.amounts import (
    choose_refund,
    choose_weight,
    offer_amounts,
    offer_kinds,
)
from pyg_recdcl.io.columns.candidates import SIDES, Candidates
from pyg_recdcl.io.columns.kinds import choose_status
from pyg_recdcl.io.columns.moments import choose_time, offer_time
from pyg_recdcl.io.columns.names import (
    is_index,
    is_plural,
    is_same_name,
    listing,
    plain_name,
    rank_names,
)
from pyg_recdcl.io.columns.orders import choose_order
from pyg_recdcl.io.columns.profile import Profiles
from pyg_recdcl.io.columns.sides import choose_side
from pyg_recdcl.io.formats import Request

_MOST_MARKS = 21  # From -10 to 10.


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
        offer_time(table)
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
    if role == 'time' and (at := choose_time(table, is_needed=True)) is not None:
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
            at = choose_time(table, is_needed=False)
        elif role == 'weight':
            at = choose_weight(table)
        elif role == 'order':
            at = choose_order(table)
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
