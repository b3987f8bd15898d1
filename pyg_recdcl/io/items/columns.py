"""Finds the id of an item table, its title, and the columns that describe items."""

from collections.abc import Sequence
from typing import Any

from pyg_recdcl._options import spell
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.names import (
    is_index,
    is_same_name,
    listing,
    name_rank,
    plain_name,
)
from pyg_recdcl.io.columns.roles import Fullness, choose_columns
from pyg_recdcl.io.formats import FEATURE, Request

KINDS = ('text', 'category', 'list', 'number', 'vector', 'ignored')
_PLAIN_IDS = ('id', 'uuid', 'code', 'key')
_OTHER_TITLES = ('name', 'displayname', 'headline', 'description', 'desc')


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
    names: Sequence[Any], request: Request, fullness: Fullness = lambda _: 1
) -> dict[str, int]:
    """The position of each role's column, and of each feature's."""
    request.headers.append(list(names))
    if request.is_item_table:
        places = {'item': _find_id(names, request)}
        request.report.details['item column'] = str(names[places['item']])
    else:
        places = choose_columns(names, request, fullness)
    if request.features is None:
        return places
    others = [
        at
        for at, name in enumerate(names)
        if at != places['item'] and not is_index(name)
    ]
    chosen = [_find_feature(names, wanted, request) for wanted in request.features]
    if request.is_item_table:  # Titles are shown even where they are no feature.
        titles = [at for at in others if title_rank(names[at]) is not None]
        chosen += titles if chosen else others
    for at in dict.fromkeys(at for at in chosen if at is not None):
        role = FEATURE + str(names[at])
        places[f'{role}.{at}' if role in places else role] = at
    if len(places) == 1:
        raise InputError(
            f'No column describes the items. {listing(names)} Add one, such as a title.'
        )
    return places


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


def is_description(name: Any) -> bool:
    return plain_name(name).endswith(('description', 'desc'))


def _find_id(names: Sequence[Any], request: Request) -> int:
    wanted, notes = request.options.item_col, request.report.notes
    ranks = {
        at: r
        for at, name in enumerate(names)
        if (r := id_rank(name, wanted)) is not None
    }
    if best := [at for at, rank in ranks.items() if rank == min(ranks.values())]:
        if len(best) > 1:
            notes.append(
                f'Took {names[best[0]]!r} as the id, of {[names[at] for at in best]}. '
                'To use another, name it item_id.'
            )
        return best[0]
    if isinstance(wanted, int) and 0 <= wanted < len(names):
        return wanted
    usable = [at for at, name in enumerate(names) if not is_index(name)]
    if usable and not any(isinstance(names[at], str) for at in usable):
        notes.append('The columns have no names; assumed that the first is the id.')
        return usable[0]
    raise InputError(
        f'No column names the item. {listing(names)} Name the column of ids item_id, '
        'or as the interactions name it.'
    )


def _find_feature(names: Sequence[Any], wanted: str, request: Request) -> int | None:
    for matches in (str.__eq__, is_same_name):
        for at, name in enumerate(names):
            if matches(str(name), wanted):
                return at
    if request.is_addition:
        return None
    kinds = f' The kinds are: {", ".join(KINDS)}.' if ':' in wanted else ''
    raise InputError(
        f'{spell("item_features")} names {wanted!r}, but there is no such column. '
        f'{listing(names)}{kinds}'
    )
