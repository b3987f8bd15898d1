"""Chooses the column of each role: the user, the item, the time and so on."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from pyg_recdcl._options import spell
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.names import (
    is_index,
    is_plural,
    is_same_name,
    listing,
    name_rank,
    plain_name,
    rank_names,
)
from pyg_recdcl.io.columns.profile import Profiles
from pyg_recdcl.io.formats import Request
from pyg_recdcl.io.table import ReadReport

Fullness = Profiles

_IDS = ('user', 'item')
# Names that end like a time, but are a duration or not the event's own date.
_NO_EVENT_TIME = re.compile(
    'watch|play|dwell|view(?<!review)|read|run|life|release|birth|sign|regist|join|'
    'expir|ship|deliver|update|publish|candidate'
)
_MAYBE_AMOUNTS = (
    'weight',
    'amount',
    'count',
    'duration',
    'seconds',
    'hours',
    'watchtime',
    'playtime',
)


def choose_columns(
    names: Sequence[Any], request: Request, fullness: Fullness
) -> dict[str, int]:
    """The position of each role's column. Unnamed columns are numbered, and are
    taken to be user, item, rating and time; an empty name is an index."""
    roles, options, report = request.roles, request.options, request.report
    chosen = {
        role: _find(names, getattr(options, f'{role}_col'), role)
        for role in roles
        if getattr(options, f'{role}_col') is not None
    }
    usable = [at for at, name in enumerate(names) if not is_index(name)]
    is_unnamed = all(isinstance(names[at], int | np.integer) for at in usable)
    assumed = []
    for role in roles:
        if role in chosen:
            continue
        free = [at for at in usable if at not in chosen.values()]
        if is_unnamed and free and role != 'event':
            chosen[role] = free[-1 if role == 'time' else 0]
            assumed.append(f'{chosen[role]} the {role}')
        elif role == 'rating' and _holds_ratings(names, free, chosen['item']):
            chosen[role] = chosen['item']
        else:
            chosen[role] = _by_name(names, free, role, report)
            if role in _IDS and fullness(chosen[role]).filled < 0.5:
                chosen[role] = _fuller(
                    names, free, chosen[role], role, fullness, report
                )
    if chosen['user'] == chosen['item']:
        raise InputError(
            f'The user and the item are both column {names[chosen["user"]]!r}. Give '
            f'{spell("user_col")} and {spell("item_col")} different columns.'
        )
    if assumed:
        report.notes.append(
            f'The columns have no names; assumed column {", ".join(assumed)}. If that '
            'is wrong, give positions from 0 to --user-col and --item-col.'
        )
    places = {role: chosen[role] for role in roles}
    for role in request.optional:
        free = [at for at in usable if at not in places.values()]
        with suppress(InputError):  # An option of an earlier file may not fit this one.
            if (wanted := getattr(options, f'{role}_col', None)) is not None:
                places[role] = _find(names, wanted, role)
        if role not in places:
            places |= _plainly_named(names, free, role, request)
    for role, at in places.items():
        report.details[f'{role} column'] = str(names[at])
    if request.optional:
        _offer_flags(
            [names[at] for at in usable if at not in places.values()], places, report
        )
    return places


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
        f'{spell(f"{role}_col")} is {wanted!r}, but there is no one such column. '
        f'{listing(names)} Give a name, or a position from 0.'
    )


def _by_name(
    names: Sequence[Any], free: list[int], role: str, report: ReadReport
) -> int:
    ranks = rank_names(names, free, role)
    best = [at for at, rank in ranks.items() if rank == min(ranks.values())]
    if role in _IDS and best:
        # A bare noun beside its own id column is a label. Any other is a rival.
        close = [at for at, rank in ranks.items() if rank == 0 or at in best]
        close += [
            at
            for at, rank in ranks.items()
            if rank == 2
            and not any(plain_name(names[at]) in plain_name(names[c]) for c in close)
        ]
        best = [
            at for at in close if plain_name(names[at]) in (role, f'{role}id')
        ] or close
        if len(best) == 1 and len(close) > 1:
            found = [names[at] for at in close]
            report.notes.append(f'Took {names[best[0]]!r} as the {role}, of {found}.')
    if len(best) == 1:
        for parent in (names[at] for at in ranks if role == 'item' and ranks[at] == 1):
            if parent != names[best[0]]:
                report.notes.append(
                    f'Took {names[best[0]]!r} as the item. To count the variants of a '
                    f'product as one, give --item-col {parent}.'
                )
        return best[0]
    rivals = ' or '.join(repr(names[at]) for at in best)
    problem = f'The {role} could be {rivals}' if best else f'No column names the {role}'
    layouts = (
        ' If each column is an item, give --layout matrix; if each row lists items, '
        '--layout lists or --layout baskets.'
    )
    flags = _IDS if role in _IDS else [role]
    raise InputError(
        f'{problem}. {listing(names)} Settle it with '
        f'{" and ".join(spell(f"{flag}_col") for flag in flags)}, and with --no-header '
        f'if those are not names.{layouts if role in _IDS and not best else ""}'
    )


def _holds_ratings(names: Sequence[Any], free: list[int], item: int) -> bool:
    """Lists may, as in ``{"tea": 5}``, where no column is named for ratings."""
    return is_plural(names[item], 'item') and not rank_names(names, free, 'rating')


def _fuller(
    names: Sequence[Any],
    free: list[int],
    chosen: int,
    role: str,
    fullness: Fullness,
    report: ReadReport,
) -> int:
    """In a log of visits, only those who signed in have a user id."""
    ranks = rank_names(names, [at for at in free if at != chosen], role)
    for at in sorted(ranks, key=ranks.__getitem__):
        if fullness(at).filled > 0.9:
            report.notes.append(
                f'Took {names[at]!r} as the {role}, because {names[chosen]!r} is '
                f'mostly empty. Choose with --{role}-col.'
            )
            return at
    return chosen


def _plainly_named(
    names: Sequence[Any], free: list[int], role: str, request: Request
) -> dict[str, int]:
    """The role's column, if one name means it better than all others."""
    ranks = rank_names(names, free, role)
    if role == 'time':
        ranks = {
            at: r
            for at, r in ranks.items()
            if not _NO_EVENT_TIME.search(plain_name(names[at]))
        }
    if role == 'rating' and request.options.min_rating is None:
        # A score or a rate may be of anything.
        ranks = {at: r for at, r in ranks.items() if 'rating' in plain_name(names[at])}
    best = [at for at, rank in ranks.items() if rank == min(ranks.values())]
    if len(best) > 1:
        rivals = ' or '.join(repr(names[at]) for at in best)
        request.report.notes.append(
            f'The {role} could be {rivals}, so none was used. Choose with --{role}-col.'
        )
    return {role: best[0]} if len(best) == 1 else {}


def _offer_flags(unused: list[Any], places: dict[str, int], report: ReadReport) -> None:
    for name in unused:
        if 'weight' not in places and plain_name(name) in _MAYBE_AMOUNTS:
            report.notes.append(
                f'The column {name!r} was not used. If it holds amounts, name it with '
                '--weight-col.'
            )
        elif 'event' not in places and name_rank(name, 'event') is not None:
            report.notes.append(
                f'The column {name!r} was not used, so all rows count alike. If it '
                'holds kinds of event, give --event-weights and --target-event.'
            )
