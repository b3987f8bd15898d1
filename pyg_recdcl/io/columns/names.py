"""What a column's name says about its role."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from pyg_recdcl.io.columns.words import topics

_NOUNS = {
    'user': 'user customer client reviewer visitor member buyer shopper account '
    'person viewer listener reader subscriber player cust u',
    'item': 'item product movie book artist song track article business stock game '
    'video content anime venue recipe film prod i',
}
_KEYS = ('id', 'ids', 'idx', 'code', 'key', 'no', 'number', 'num', 'uuid')
_OTHER_KEYS = {'user': 'userid', 'item': 'parentasin asin isbn isbn13 sku ean upc'}
_VALUE_NAMES = {
    'rating': 'rating ratings overall stars score bookrating rate',
    'time': 'timestamp unixreviewtime datetime date time ts createdat tdat datecreated '
    'eventtime eventtimestamp invoicedate orderdate purchasedate transactiondate',
    'weight': 'quantity qty units lineitemquantity plays playcount listencount',
    'label': 'label click clicked isclick liked isliked',
    'event': 'event eventtype eventname action actiontype behavior behaviortype type',
}

# Names that count only where no column has a usual one, the likelier first.
_LAST_RESORTS = {
    'user': 'userpseudoid anonymousid distinctid email emailaddress customeremail '
    'useremail sessionid cookieid deviceid',
    'item': 'lineitemsku lineitemname',
}
_LISTS = ('history', 'basket', 'cart', 'purchases', 'sequence', 'skus', 'asins')
_LIST_ENDINGS = ('s', 'list', 'seq', 'history')

# The ranks of a user or item column, as of product_id, parent_asin, product and title.
KEYED, PARENT, BARE, LABEL, LAST_RESORT = range(5)
_BY_WORDS = 50  # A rank behind all usual names.
NOUN_TOPICS = {'user': {'user', 'person'}, 'item': {'item', 'work', 'sku'}}
# For other roles: topics of which a name needs one, and those that it may have too.
_VALUE_TOPICS = {
    'time': ({'date'}, {'time', 'order', 'event'}),
    'weight': ({'units'}, {'order', 'item', 'amount'}),
    'refund': ({'refund'}, {'units', 'order', 'item'}),
    'rating': ({'rating'}, {'user', 'item', 'work'}),
    'event': ({'event'}, {'kind', 'name'}),
    'label': (set(), set()),
}


@lru_cache(maxsize=1 << 12)
def name_rank(name: Any, role: str) -> int | None:
    """How surely a column's name means ``role``: 0 is surest, None not at all. A name
    that is not a usual one counts only if all of its words are known."""
    if (rank := usual_rank(name, role)) is not None:
        return rank
    about = set(topics(name))
    if role in NOUN_TOPICS:
        return _side_rank(about, role)
    needed, allowed = _VALUE_TOPICS[role]
    return _BY_WORDS if about & needed and about <= needed | allowed else None


def _side_rank(about: set[str], role: str) -> int | None:
    rest = about - NOUN_TOPICS[role]
    if role == 'user' and rest - {'order'} == {'email'}:
        return _BY_WORDS
    if role == 'user' and rest == {'visit', 'key'}:
        return _BY_WORDS + 1
    if rest == about:
        return None
    if rest - {'lasting'} == {'key'} or (not rest and 'sku' in about):
        return KEYED
    return BARE if not rest else LABEL if rest == {'name'} else None


@lru_cache(maxsize=1 << 12)
def usual_rank(name: Any, role: str) -> int | None:
    """The rank of a name that exports commonly use. Those need no values to agree."""
    word = plain_name(name)
    if role not in _NOUNS:
        names = _VALUE_NAMES.get(role, '').split()
        if word in names:
            return names.index(word)
        endings = {'time': ('time', 'date', 'timestamp'), 'rating': ('rating',)}
        return len(names) if word.endswith(endings.get(role, ())) else None
    nouns = _NOUNS[role].split()
    for noun in nouns:
        if word in (f'id{noun}', *(noun + key for key in _KEYS)):
            return KEYED
    if word in _OTHER_KEYS[role].split():
        return PARENT if word == 'parentasin' else KEYED
    if word in nouns or word.removesuffix('s') in nouns[:2]:
        return BARE
    if (word == 'title' and role == 'item') or _is_label(word, nouns):
        return LABEL
    if role == 'item' and is_plural(name, role):
        return LAST_RESORT
    others = _LAST_RESORTS[role].split()
    return LAST_RESORT + 1 + others.index(word) if word in others else None


def is_plural(name: Any, role: str) -> bool:
    """Whether a name promises several users or items, as ``product_ids`` does."""
    word = plain_name(str(name).rpartition('.')[2])
    if str(name).endswith(':token_seq') or (role == 'item' and word in _LISTS):
        return True
    stems = {word.removesuffix(end) for end in _LIST_ENDINGS if word.endswith(end)}
    return any(
        noun + key in stems
        for noun in _NOUNS[role].split()[:-1]
        for key in ('', 'id', 'ids', 'code', 'name')
    )


def rank_names(names: Sequence[Any], places: list[int], role: str) -> dict[int, int]:
    """The rank of each place whose name may mean ``role``. Where no whole name does,
    a nested field counts by its ending, as ``items.sku`` does by ``sku``."""

    def by_ending(name: Any) -> int | None:
        first, *rest = str(name).split('.')
        if role == 'time' and first.casefold() in (
            'user',
            'customer',
            'item',
            'product',
        ):
            return None  # When an account or a product was made.
        endings = (name_rank('.'.join(rest[at:]), role) for at in range(len(rest)))
        return min((rank for rank in endings if rank is not None), default=None)

    for rank_of in (lambda name: name_rank(name, role), by_ending):
        if ranks := {at: r for at in places if (r := rank_of(names[at])) is not None}:
            break
    return ranks


def names_a_side(name: Any) -> bool:
    return any(name_rank(name, role) is not None for role in ('user', 'item'))


def names_both(names: Sequence[Any]) -> bool:
    """Whether one name means the user, and another the item."""
    places = list(range(min(len(names), 500)))
    users, items = (rank_names(names, places, role) for role in ('user', 'item'))
    return bool(users and items) and len(users | items) > 1


def is_same_name(name: Any, wanted: Any) -> bool:
    return name == wanted or (
        bool(plain_name(name)) and plain_name(name) == plain_name(wanted)
    )


def listing(names: Sequence[Any]) -> str:
    shown = ', '.join(repr(str(name)[:40]) for name in names[:40])
    return f'The columns are: {shown}{", ..." if len(names) > 40 else ""}.'


def plain_name(name: Any) -> str:
    """A name without case, spacing or RecBole's type suffix."""
    untyped = re.sub(r':(token|float)(_seq)?$', '', str(name)[:200].strip())
    return re.sub(r'[\W_]', '', untyped.casefold())


def _is_label(word: str, nouns: list[str]) -> bool:
    return any(word in (f'{noun}name', f'{noun}title') for noun in nouns)


def is_index(name: Any) -> bool:
    return isinstance(name, str) and bool(re.fullmatch(r'\s*(Unnamed: \d+)?', name))
