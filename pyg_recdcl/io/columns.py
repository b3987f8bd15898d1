"""Finds the columns that are needed, and holds what they contain."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from pyg_recdcl._options import spell
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.formats import Request
from pyg_recdcl.io.table import ReadReport

_BLOCK = 4_000_000  # Rows whose texts are held at once.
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


@dataclass
class Column:
    """A column as its distinct values and each row's place among them, or -1."""

    codes: np.ndarray
    values: pd.Index

    def convert(self, parse: Callable[[pd.Index], np.ndarray]) -> np.ndarray:
        return np.append(parse(self.values), np.nan)[self.codes]


def collect(records: Iterable[Sequence], roles: Sequence[str]) -> dict[str, Column]:
    """Gathers records of a text for each role, keeping each distinct text once."""
    records = iter(records)
    parts: list[list[Column]] = [[] for _ in roles]
    is_full = True
    while is_full:
        texts: list[list] = [[] for _ in roles]
        # Few records are alive at a time, which spares the garbage collector.
        while len(texts[0]) < _BLOCK and (rows := list(islice(records, 512))):
            for column, values in zip(texts, zip(*rows)):
                column.extend(values)
        is_full = len(texts[0]) >= _BLOCK
        for part, column in zip(parts, texts):
            part.append(_factorize(column))
    return {role: _joined(part) for role, part in zip(roles, parts)}


def _factorize(texts: list) -> Column:
    # pandas' quick way for texts stops at a NUL; a None among them turns it off.
    joined = ''.join(texts)
    guard = [] if joined.isascii() and '\0' not in joined else [None]
    codes, values = pd.factorize(np.array(texts + guard, dtype=object))
    return Column(codes[: len(texts)], pd.Index(values, dtype=object))


def _joined(parts: list[Column]) -> Column:
    if len(parts) == 1:
        return parts[0]
    merged = _factorize([text for part in parts for text in part.values.tolist()])
    starts = np.cumsum([0, *(len(part.values) for part in parts)])
    codes = [merged.codes[part.codes + start] for part, start in zip(parts, starts)]
    return Column(np.concatenate(codes), merged.values)


def name_rank(name: Any, role: str) -> int | None:
    """How surely a column's name means ``role``: 0 is surest, None not at all."""
    word = plain_name(name)
    if role in _VALUE_NAMES:
        names = _VALUE_NAMES[role].split()
        if word in names:
            return names.index(word)
        endings = {'time': ('time', 'date', 'timestamp'), 'rating': ('rating',)}
        return len(names) if word.endswith(endings.get(role, ())) else None
    nouns = _NOUNS[role].split()
    for noun in nouns:
        if word in (f'id{noun}', *(noun + key for key in _KEYS)):
            return 0
    if word in _OTHER_KEYS[role].split():
        return 1 if word == 'parentasin' else 0
    if word in nouns or word.removesuffix('s') in nouns[:2]:
        return 2
    is_title = word == 'title' and role == 'item'
    return 3 if is_title or _is_label(word, nouns) else None


def choose_columns(names: Sequence[Any], request: Request) -> dict[str, int]:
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
        else:
            chosen[role] = _by_name(names, free, role, report)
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


def is_same_name(name: Any, wanted: Any) -> bool:
    return name == wanted or (
        bool(plain_name(name)) and plain_name(name) == plain_name(wanted)
    )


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
    ranks = {at: r for at in free if (r := name_rank(names[at], role)) is not None}
    best = [at for at, rank in ranks.items() if rank == min(ranks.values())]
    if role in _NOUNS and best:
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
        return best[0]
    rivals = ' or '.join(repr(names[at]) for at in best)
    problem = f'The {role} could be {rivals}' if best else f'No column names the {role}'
    flags = [role] if role in _VALUE_NAMES else ['user', 'item']
    raise InputError(
        f'{problem}. {listing(names)} Settle it with '
        f'{" and ".join(spell(f"{flag}_col") for flag in flags)}, and with --no-header '
        'if those are not names.'
    )


def _plainly_named(
    names: Sequence[Any], free: list[int], role: str, request: Request
) -> dict[str, int]:
    """The role's column, if one name means it better than all others."""
    ranks = {at: r for at in free if (r := name_rank(names[at], role)) is not None}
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
