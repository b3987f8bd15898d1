"""Finds the id of a side table, its title, and the columns that are features."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from pyg_recdcl._options import spell
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.names import (
    is_index,
    is_same_name,
    listing,
    name_rank,
    names_a_session,
    names_a_side,
    plain_name,
    topics,
)
from pyg_recdcl.io.columns.profile import Profile, Profiles
from pyg_recdcl.io.columns.roles import choose_columns
from pyg_recdcl.io.formats import FEATURE, HISTORY, HISTORY_TIMES, SESSION, Request
from pyg_recdcl.io.interactions.guests import stand_for_nobody
from pyg_recdcl.io.limits import MAX_TABLE_COLUMNS, check_size

KINDS = {
    'item': ('text', 'category', 'list', 'number', 'vector', 'ignored'),
    'user': ('category', 'list', 'number'),
}
_EXAMPLES = {'item': 'title,genres:list', 'user': 'country,age:number'}
_PLAIN_IDS = ('id', 'uuid', 'code', 'key')
_OTHER_TITLES = ('name', 'displayname', 'headline', 'description', 'desc')
_PAST = '(hist|history|past|prev|previous)'
_HISTORY_NAME = f'(item|user|click|purchase|view)?history|{_PAST}item(s|ids?)'
_DATE_NAME = re.compile(
    '(first|last)?(added|created|updated|modified|released?|launch(ed)?|published|'
    'listed|expir(es|y)|valid|available)(at|on|from|to|since|until)?'
)


def parse_features(features: Any, noun: str) -> dict[str, str | None]:
    """The columns of ``'title,genres:list'``, each with its kind if one is given."""
    if features is None:
        return {}
    if isinstance(features, list | tuple):
        features = ','.join(map(str, features))
    if not isinstance(features, str) or not features.strip(', '):
        raise InputError(
            f'{spell(f"{noun}_features")} takes column names in one text, such as '
            f'{_EXAMPLES[noun]!r}, not {features!r}.'
        )
    wanted: dict[str, str | None] = {}
    for entry in filter(None, map(str.strip, features.split(','))):
        name, _, kind = (part.strip() for part in entry.rpartition(':'))
        has_kind = name and kind.lower() in KINDS['item']  # A name may hold a colon.
        if has_kind and kind.lower() not in (*KINDS[noun], 'ignored'):
            raise InputError(
                f'{spell(f"{noun}_features")} cannot use {name!r} as {kind}. The kinds '
                f'are: {", ".join(KINDS[noun])}.'
            )
        wanted |= {name: kind.lower()} if has_kind else {entry: None}
    return wanted


def choose_places(
    names: Sequence[Any], request: Request, profiles: Profiles = lambda _: Profile([])
) -> dict[str, int]:
    """The position of each role's column, and of each feature's. For a side table,
    the id is a first guess, and the features include its rivals."""
    check_size(len(names), MAX_TABLE_COLUMNS, 'Columns of the table')
    request.headers.append(list(names))
    chosen = [_place_of(names, wanted) for wanted in request.features]
    if request.is_side_table:
        guess = _guess_id(names, request)
        places = {request.noun: guess}
        request.report.details[f'{request.noun} column'] = str(names[guess])
        chosen += _worth_reading(names, guess, request)
    else:
        places = choose_columns(names, request, profiles)
        places |= _history_places(names, places, request)
        places |= _session_place(names, places, request, profiles)
    for at in dict.fromkeys(at for at in chosen if at is not None):
        role = FEATURE + str(names[at])
        places[f'{role}.{at}' if role in places else role] = at
    if len(places) == 1:
        raise InputError(
            f'No column describes the {request.noun}s. {listing(names)} Add one, such '
            f'as a {_EXAMPLES[request.noun].partition(",")[0]}.'
        )
    return places


def _session_place(
    names: Sequence[Any], places: dict[str, int], request: Request, profiles: Profiles
) -> dict[str, int]:
    """A column of sessions is read only if some rows lack a user."""
    free = [at for at in range(len(names)) if at not in places.values()]
    at = next((at for at in free if names_a_session(names[at])), None)
    if at is None or request.keeps_ids or request.options.guests == 'none':
        return {}
    user = profiles(places['user'])
    shares = np.array([*user.counts.values()]) / max(user.size, 1)
    has_gaps = stand_for_nobody([*user.counts], shares, request.options.guests).any()
    return {SESSION: at} if user.filled < 1 or has_gaps else {}


def _history_places(
    names: Sequence[Any], places: dict[str, int], request: Request
) -> dict[str, int]:
    """Columns such as ``item_id_list`` beside ``item_id``, or ``purchase_history``."""
    if request.options.list_sep == 'none':
        return {}
    free = {
        plain_name(n): at for at, n in enumerate(names) if at not in places.values()
    }
    found = {}
    for role, listed in (('item', HISTORY), ('time', HISTORY_TIMES)):
        if role in places:
            word = re.escape(plain_name(names[places[role]]))
            named = rf'{word}(list|seq|sequence|history)|{_PAST}{word}s?'
            named += f'|{_HISTORY_NAME}' if role == 'item' else ''
            if name := next(filter(re.compile(named).fullmatch, free), None):
                found[listed] = free[name]
    return found if HISTORY in found else {}


def id_rank(name: Any, request: Request) -> float | None:
    """How surely a column holds a side table's ids: the lowest rank is the surest."""
    if not isinstance(name, str):
        return None
    wanted = request.id_col
    if (
        isinstance(wanted, str)
        and not wanted.isdecimal()
        and is_same_name(name, wanted)
    ):
        return -1
    if request.noun == 'user':
        return 1.5 if plain_name(name) == 'id' else name_rank(name, 'user')
    word, rank = plain_name(name), name_rank(name, 'item')
    if word == 'itemid':
        return 1
    if rank in (0, 1):
        return 2
    if word in _PLAIN_IDS:
        return 3 if word == 'id' else 5
    return 4 if rank == 2 else None


def title_rank(name: Any) -> int | None:
    """How well a column would serve as the items' titles: 0 is best."""
    word = plain_name(name)
    if name_rank(name, 'item') == 3:
        return int(word != 'title')
    if word in _OTHER_TITLES:
        return 2 + _OTHER_TITLES.index(word)
    noun = word.removesuffix('description').removesuffix('desc')
    return 9 if is_description(name) and name_rank(noun, 'item') == 2 else None


def names_a_date(name: Any) -> bool:
    return name_rank(name, 'time') is not None or bool(
        'date' in topics(name) or _DATE_NAME.fullmatch(plain_name(name))
    )


def is_description(name: Any) -> bool:
    return plain_name(name).endswith(('description', 'desc'))


def has_id_by_place(names: Sequence[Any], request: Request) -> bool:
    """Whether no name tells the id, but a given position or the lack of names does."""
    wanted = request.id_col
    if _id_ranks(names, request):
        return False
    if isinstance(wanted, int) and 0 <= wanted < len(names):
        return True
    return all(is_index(name) or not isinstance(name, str) for name in names)


def find_feature(
    names: Sequence[Any], wanted: str, noun: str, is_addition: bool
) -> int | None:
    """The position of a column that was asked for. Only an addition may lack it."""
    if (at := _place_of(names, wanted)) is not None or is_addition:
        return at
    kinds = f' The kinds are: {", ".join(KINDS[noun])}.' if ':' in wanted else ''
    raise InputError(
        f'{spell(f"{noun}_features")} names {wanted!r}, but there is no such column. '
        f'{listing(names)}{kinds}'
    )


def no_id_column(names: Sequence[Any], noun: str) -> InputError:
    return InputError(
        f'No column names the {noun}. {listing(names)} Name the column of ids '
        f'{noun}_id, or as the interactions name it.'
    )


def _id_ranks(names: Sequence[Any], request: Request) -> dict[int, float]:
    ranks = (id_rank(name, request) for name in names)
    return {at: rank for at, rank in enumerate(ranks) if rank is not None}


def _guess_id(names: Sequence[Any], request: Request) -> int:
    wanted = request.id_col
    if ranks := _id_ranks(names, request):
        return min(ranks, key=ranks.__getitem__)
    if isinstance(wanted, int) and 0 <= wanted < len(names):
        return wanted
    if not (usable := [at for at, name in enumerate(names) if not is_index(name)]):
        raise no_id_column(names, request.noun)
    if has_id_by_place(names, request):
        request.report.notes.append(
            'The columns have no names; assumed that the first is the id.'
        )
    return usable[0]


def _worth_reading(names: Sequence[Any], guess: int, request: Request) -> list[int]:
    """Where features are named, wide tables are spared their other columns. A feature
    that is no column may be a property in the rows, so then all are read."""
    others = [at for at, name in enumerate(names) if at != guess and not is_index(name)]
    asked = [_place_of(names, wanted) for wanted in request.features]
    rivals = _id_ranks(names, request)
    if asked and None not in asked and rivals:
        others = [
            at
            for at in others
            if at in rivals
            or names_a_side(names[at])
            or title_rank(names[at]) is not None
        ]
    return others


def _place_of(names: Sequence[Any], wanted: str) -> int | None:
    for matches in (str.__eq__, is_same_name):
        for at, name in enumerate(names):
            if matches(str(name), wanted):
                return at
    return None
