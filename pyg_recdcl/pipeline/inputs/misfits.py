"""Refuses an update that does not fit the model's schema, and names the difference."""

import os
import re
from collections.abc import Container, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from pyg_recdcl._ids import id_texts, loose_text
from pyg_recdcl._options import spell
from pyg_recdcl.errors import InputError
from pyg_recdcl.io import Interactions
from pyg_recdcl.io.columns.names import listing, plain_name
from pyg_recdcl.io.columns.time_units import EARLIEST_SECONDS
from pyg_recdcl.io.formats import BASKET_NUMBER, PLAIN_NUMBERS, TIME_UNIT, Request
from pyg_recdcl.io.interactions.guests import are_guests
from pyg_recdcl.io.schema import Schema
from pyg_recdcl.pipeline.fitted import Fitted

_CONTENTS = {
    'user': 'users',
    'item': 'items',
    'time': 'times',
    'weight': 'amounts',
    'refund': 'refunds',
    'event': 'kinds of event',
    'status': 'kinds of event',
    'rating': 'ratings',
    'label': 'labels',
}
_SAMPLE = 2000
_MOST_TYPED_ROWS = 10
_LEAST_NUMBERS = 10  # Fewer numbers may be the other side's ids by chance.


def refuse_misfit(
    fitted: Fitted,
    source: Any,
    table: Interactions,
    request: Request,
    given: Mapping[str, Any],
) -> None:
    """The ``table`` is what the ``request`` read, under the ``given`` options."""
    header = request.headers[-1] if request.headers else []
    found = Schema.of(table.report.details, {}, header)
    may_lack = _may_lack(fitted, source, found, table, given)
    problem = (
        _own_output(fitted.schema, found)
        or _wrong_ids(fitted, found, table, request, is_file(source))
        or _missing_column(fitted.schema, found, table, may_lack)
        or _other_unit(fitted.schema, table)
    )
    if problem:
        name = source if isinstance(source, os.PathLike) or _is_path(source) else None
        raise InputError(
            f"{name or 'The new data'} does not fit the model's log, so nothing was "
            f'changed. {problem}'
        )


def _is_path(source: Any) -> bool:
    """Other text may be a URL with a password."""
    return isinstance(source, str) and Path(source).exists()


def is_file(source: Any) -> bool:
    first = source[0] if isinstance(source, list | tuple) and source else source
    return isinstance(first, str | os.PathLike) or callable(getattr(first, 'read', 0))


def _own_output(schema: Schema, found: Schema) -> str | None:
    names, known = (set(map(plain_name, s.header)) for s in (found, schema))
    is_ours = names >= {'item', 'score', 'rank'} or names == {'user', 'item', 'score'}
    if is_ours and 'score' not in known | set(map(plain_name, schema.columns.values())):
        return (
            f'{listing(found.header)} Those are the columns of recommendations, not of '
            'events. Give what the users did.'
        )
    return None


def _may_lack(
    fitted: Fitted,
    source: Any,
    found: Schema,
    table: Interactions,
    given: Mapping[str, Any],
) -> set[str]:
    """The roles that need not have the column that they had in the first log."""
    schema, data, is_passed = fitted.schema, fitted.data, not is_file(source)
    # Pairs that a program passes by themselves are meant as plain events.
    if not len(table.events()) or (is_passed and len(found.header) <= 2):
        return set(_CONTENTS)
    roles = {role for role in _CONTENTS if f'{role}_col' in given}
    is_dated = data.clock.has_times
    is_dated &= schema.columns.get('time') != BASKET_NUMBER
    if not is_dated or given.get('time') is False:
        roles.add('time')
    if given.get('feedback') is False:
        roles |= _CONTENTS.keys() - {'user', 'item', 'time'}
    # A few rows that a program passes without other columns have just happened. They
    # need no amounts either, where no row was ever taken back.
    is_typed = is_passed and table.report.rows <= _MOST_TYPED_ROWS
    if is_typed and len(found.header) == len(found.columns):
        amounts = {'weight', 'refund', 'rating'} if data.is_like.all() else set()
        roles |= {'time', *amounts} - found.columns.keys()
    return roles


def _missing_column(
    schema: Schema, found: Schema, table: Interactions, may_lack: set[str]
) -> str | None:
    for role, name in schema.columns.items():
        if role not in _CONTENTS or role in may_lack:
            continue
        # A column that the first log had for something else is no stand-in.
        taken = found.columns.get(role)
        is_stand_in = taken != name and taken in schema.header and found.has_header
        if role in ('user', 'item'):
            if not is_stand_in or plain_name(taken) in (role, f'{role}id'):
                continue
        elif taken is not None and not is_stand_in:
            continue
        lost = f'The log had its {_CONTENTS[role]} in the column {name!r}'
        for note in table.report.notes:
            if found.has_header and ' was not used: ' in note and _is_on(note, name):
                return f'{lost}. {note[note.index("The column") :]}'
        has = listing(found.header) if found.has_header else 'It has no header.'
        flag = (
            '' if role in ('label', 'status') else f', or give {spell(f"{role}_col")}'
        )
        waiver = '--no-time' if role == 'time' else '--no-feedback'
        none = '' if role in ('user', 'item') else f' If there are none, give {waiver}.'
        return f'{lost}, which this data lacks. {has} Add that column{flag}.{none}'
    return None


def _is_on(note: str, name: str) -> bool:
    return f'column {name!r} was not used'.casefold() in note.casefold()


def _other_unit(schema: Schema, table: Interactions) -> str | None:
    times = table.events().time
    if schema.time_unit != PLAIN_NUMBERS or times is None or not len(times):
        return None
    if TIME_UNIT in table.report.details or times.min() < EARLIEST_SECONDS:
        return None
    return "Its times are dates, which is another unit than the log's plain numbers."


@dataclass
class _Ids:
    """Some ids of a later source's user or item column."""

    texts: list[str]

    @classmethod
    def of(cls, ids: pd.Index) -> '_Ids':
        ids = ids[:: len(ids) // _SAMPLE + 1]
        return cls(id_texts(ids[~are_guests(ids)]))

    @property
    def are_numbers(self) -> bool:
        return 2 * sum(map(str.isdecimal, self.texts)) > len(self.texts)

    def share_in(self, known: Container[str]) -> float:
        found = sum(loose_text(text) in known for text in self.texts)
        return found / max(len(self.texts), 1)

    def look_like(self, others: '_Ids') -> bool:
        shapes = set(map(_shape, others.texts))
        return 2 * sum(_shape(t) in shapes for t in self.texts) >= len(self.texts)


def _shape(text: str) -> str:
    """Ids such as u17 and X5 have one shape, and 17 has another."""
    return re.sub(r'\d+', '0', re.sub(r'[^\W\d]+', 'a', text))


def _wrong_ids(
    fitted: Fitted,
    found: Schema,
    table: Interactions,
    request: Request,
    is_of_file: bool,
) -> str | None:
    """Where names do not tell what the columns hold, the model's ids must."""
    log, schema, known = table.events(), fitted.schema, request.known_ids
    users, items = _Ids.of(log.users), _Ids.of(log.items)
    if known is None or not (users.texts and items.texts):
        return None
    example = f'the user {users.texts[0][:40]!r} and the item {items.texts[0][:40]!r}'
    right = users.share_in(known('user')), items.share_in(known('item'))
    crossed = users.share_in(known('item')), items.share_in(known('user'))
    is_telling = (
        not (users.are_numbers and items.are_numbers)
        or min(crossed) > max(right)
        or (not found.has_header and len(items.texts) >= _LEAST_NUMBERS)
    )
    if is_telling and sum(crossed) > sum(right) + 0.5:
        return (
            f'Its users and items seem to be swapped: it has {example}. Give it the '
            f'columns of the log, or {spell("user_col")} and {spell("item_col")}.'
        )
    if not is_of_file:
        return None
    # A JSON object's keys are read as users, so its header may be of our own making.
    is_named = found.has_header and not (
        table.report.details.get('format') == 'JSON' and found.header[0] == 'user'
    )
    is_parted_alike = found.separator == schema.separator != repr(' ')
    sides = zip((users, items), (fitted.data.users, fitted.data.items), right)
    alike, proven = [], False
    for ids, vocabulary, share in sides:
        alike.append(share > 0.5 or ids.look_like(_Ids.of(vocabulary.ids)))
        proven |= share > 0.5 and (is_parted_alike or not ids.are_numbers)
    has_digits = all(re.search(r'\d', text) for text in users.texts + items.texts)
    is_plausible = all(alike) and (any(right) or is_parted_alike or has_digits)
    if not (is_named or proven or is_plausible):
        return (
            f"It has no header, and its ids are unlike the model's: it has {example}. "
            'Check that the export worked. If these are events, name their columns in '
            'a first line.'
        )
    return None
