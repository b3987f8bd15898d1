"""Finds the id of an item table, its title, and the columns that describe items."""

import re
from collections.abc import Sequence
from typing import Any

from pyg_recdcl._options import spell
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.names import (
    is_index,
    is_same_name,
    listing,
    name_rank,
    names_a_side,
    plain_name,
)
from pyg_recdcl.io.columns.profile import Profile, Profiles
from pyg_recdcl.io.columns.roles import choose_columns
from pyg_recdcl.io.columns.words import topics
from pyg_recdcl.io.formats import FEATURE, HISTORY, HISTORY_TIMES, Request
from pyg_recdcl.io.limits import MAX_TABLE_COLUMNS, check_size

KINDS = ('text', 'category', 'list', 'number', 'vector', 'ignored')
_PLAIN_IDS = ('id', 'uuid', 'code', 'key')
_OTHER_TITLES = ('name', 'displayname', 'headline', 'description', 'desc')
_PAST = '(hist|history|past|prev|previous)'
_HISTORY_NAME = f'(item|user|click|purchase|view)?history|{_PAST}item(s|ids?)'
_DATE_NAME = re.compile(
    '(first|last)?(added|created|updated|modified|released?|launch(ed)?|published|'
    'listed|expir(es|y)|valid|available)(at|on|from|to|since|until)?'
)


def parse_features(features: str | None) -> dict[str, str | None]:
    """The columns of ``'title,genres:list'``, each with its kind if one is given."""
    if features is None:
        return {}
    if not isinstance(features, str) or not features.strip(', '):
        raise InputError(
            f'{spell("item_features")} takes column names in one text, such as '
            f"'title,genres:list', not {features!r}."
        )
    wanted: dict[str, str | None] = {}
    for entry in filter(None, map(str.strip, features.split(','))):
        name, _, kind = (part.strip() for part in entry.rpartition(':'))
        has_kind = name and kind.lower() in KINDS  # A name may hold a colon too.
        wanted |= {name: kind.lower()} if has_kind else {entry: None}
    return wanted


def choose_places(
    names: Sequence[Any], request: Request, profiles: Profiles = lambda _: Profile([])
) -> dict[str, int]:
    """The position of each role's column, and of each feature's. For an item table,
    the id is a first guess, and the features include its rivals."""
    check_size(len(names), MAX_TABLE_COLUMNS, 'Columns of the table')
    request.headers.append(list(names))
    if request.is_item_table:
        places = {'item': _guess_id(names, request)}
        request.report.details['item column'] = str(names[places['item']])
    else:
        places = choose_columns(names, request, profiles)
    if request.features is None:
        return places | _history_places(names, places, request)
    if request.is_item_table:
        chosen = _worth_reading(names, places['item'], request)
    else:
        chosen = [find_feature(names, wanted, request) for wanted in request.features]
    for at in dict.fromkeys(at for at in chosen if at is not None):
        role = FEATURE + str(names[at])
        places[f'{role}.{at}' if role in places else role] = at
    if len(places) == 1:
        raise InputError(
            f'No column describes the items. {listing(names)} Add one, such as a title.'
        )
    return places


def _history_places(
    names: Sequence[Any], places: dict[str, int], request: Request
) -> dict[str, int]:
    """Columns such as ``item_id_list`` beside ``item_id``, or ``purchase_history``."""
    if request.is_item_table or request.options.list_sep == 'none':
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


def id_rank(name: Any, item_col: str | int | None) -> int | None:
    """How surely a column holds an item table's ids: 0 is surest, None not at all."""
    if not isinstance(name, str):
        return None
    is_name = isinstance(item_col, str) and not item_col.isdecimal()
    if is_name and is_same_name(name, item_col):
        return 0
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
    wanted = request.options.item_col
    if _id_ranks(names, request):
        return False
    if isinstance(wanted, int) and 0 <= wanted < len(names):
        return True
    return all(is_index(name) or not isinstance(name, str) for name in names)


def find_feature(names: Sequence[Any], wanted: str, request: Request) -> int | None:
    """The position of a column that was asked for. Only an addition may lack it."""
    if (at := _place_of(names, wanted)) is not None or request.is_addition:
        return at
    kinds = f' The kinds are: {", ".join(KINDS)}.' if ':' in wanted else ''
    raise InputError(
        f'{spell("item_features")} names {wanted!r}, but there is no such column. '
        f'{listing(names)}{kinds}'
    )


def _id_ranks(names: Sequence[Any], request: Request) -> dict[int, int]:
    ranks = (id_rank(name, request.options.item_col) for name in names)
    return {at: rank for at, rank in enumerate(ranks) if rank is not None}


def _guess_id(names: Sequence[Any], request: Request) -> int:
    wanted = request.options.item_col
    if ranks := _id_ranks(names, request):
        return min(ranks, key=ranks.__getitem__)
    if isinstance(wanted, int) and 0 <= wanted < len(names):
        return wanted
    if not (usable := [at for at, name in enumerate(names) if not is_index(name)]):
        raise InputError(f'No column names the item. {listing(names)} Add item_id.')
    if has_id_by_place(names, request):
        request.report.notes.append(
            'The columns have no names; assumed that the first is the id.'
        )
    return usable[0]


def _worth_reading(
    names: Sequence[Any], guess: int, request: Request
) -> list[int | None]:
    """Where features are named, wide tables are spared their other columns. A feature
    that is no column may be a property in the rows, so then all are read."""
    others = [at for at, name in enumerate(names) if at != guess and not is_index(name)]
    asked = [_place_of(names, wanted) for wanted in request.features or ()]
    rivals = _id_ranks(names, request)
    if asked and None not in asked and rivals:
        others = [
            at
            for at in others
            if at in rivals
            or names_a_side(names[at])
            or title_rank(names[at]) is not None
        ]
    return [*asked, *others]


def _place_of(names: Sequence[Any], wanted: str) -> int | None:
    for matches in (str.__eq__, is_same_name):
        for at, name in enumerate(names):
            if matches(str(name), wanted):
                return at
    return None
