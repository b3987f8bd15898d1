"""Reads what describes the users. The item reader does the work, with the user's id
in the place of the item's."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pyg_recdcl._options import spell
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.column import Column, Columns
from pyg_recdcl.io.columns.names import is_same_name, listing, name_rank, plain_name
from pyg_recdcl.io.formats import DATE_ORDER, FEATURE, Request
from pyg_recdcl.io.interactions.cleaning import clean_ids
from pyg_recdcl.io.items.arrangement import arranged
from pyg_recdcl.io.items.cleaning import build_items
from pyg_recdcl.io.items.columns import parse_features
from pyg_recdcl.io.items.history import DatedColumn, dated_by_log, table_of_log
from pyg_recdcl.io.items.id_column import KnownIds
from pyg_recdcl.io.items.reader import check_overlap
from pyg_recdcl.io.items.table import ItemTable
from pyg_recdcl.io.options import ReadOptions
from pyg_recdcl.io.sources import is_stream, opened
from pyg_recdcl.io.table import Interactions, ReadReport

KINDS = ('category', 'list', 'number')
_ITEM_OUTSIDE_QUOTES = re.compile(
    r"""(?<!\w)('[^']*'|"[^"]*")|\b(an item|item|Item)(?=s?\b|_features|_id)"""
)
_FOR_USERS = {'an item': 'a user', 'item': 'user', 'Item': 'User'}
_EXAMPLE = re.compile(r', such as .*,(?= and count as empty)')


def describe_users(
    users: Any,
    features: str | None,
    source: Any,
    log: Interactions,
    options: Mapping[str, Any],
) -> ItemTable:
    """Reads the table ``users``, or else the columns ``features`` of the ``source``
    that gave ``log``, and notes how well the ids match."""
    details = log.report.details
    if users is not None:
        user_col = details.get('user column')
        table = read_users(users, features, user_col, known=KnownIds(log.users))
    elif isinstance(source, Interactions):
        raise InputError(
            f'This source has no columns for {spell("user_features")}. Give a table '
            f'of users with {spell("users")}.'
        )
    else:
        time_col = None if log.time is None else details.get('time column')
        table = users_from_log(
            source, str(features), options, time_col, details.get(DATE_ORDER)
        )
    table.report.notes += check_users_overlap(table, log.users)
    return table


def read_users(
    source: Any,
    features: str | None = None,
    user_col: str | None = None,
    kinds_like: Mapping[str, str] | None = None,
    known: KnownIds | None = None,
) -> ItemTable:
    """Reads a table with a row for each user.

    Args:
        source: A DataFrame, or a file in any form that an item table may have.
        features: The columns to use, such as ``'country,age:number'``.
            (default: all that hold categories, lists or numbers)
        user_col: The name to try first for the column of ids.
        kinds_like: The ``kinds`` of an earlier table. Only its columns are used, and
            any of them may be missing.
        known: The users that the column of ids is expected to match.
    """
    if is_stream(source):
        raise InputError(f'{spell("users")} must be a table or a file, not a stream.')
    wanted = _wanted(features) if kinds_like is None else dict(kinds_like)
    request = Request(
        ['item'],
        ReadOptions(item_col=_id_column(source, user_col, known)),
        ReadReport(),
        is_addition=kinds_like is not None,
        features=[] if kinds_like else list(wanted),
    )
    with opened(source, request) as parts, _about_users():
        rank = partial(_id_rank, user_col=user_col)
        columns = arranged(next(parts)[1], request, wanted, rank, known)
        return _build(columns, request, wanted)


def users_from_log(
    source: Any,
    features: str | Mapping[str, str],
    options: Mapping[str, Any],
    time_col: str | None = None,
    date_order: str | None = None,
) -> ItemTable:
    """Reads columns of the interactions as a user table. Each user gets the commonest
    value. With a ``time_col``, only the user's first moment counts, since that is known
    at every cut that knows the user. A mapping gives an earlier table's kinds; all
    moments of such a later log count."""
    if is_stream(source):
        raise InputError(
            'Standard input or a stream can be read only once, and '
            f'{spell("user_features")} reads the log again. Save it as a file.'
        )
    wanted = _wanted(features) if isinstance(features, str) else dict(features)
    time_col = None if options.get('time') is False else time_col
    reading = ReadOptions.create({**options, 'time_col': time_col})
    request = Request(
        ['user', 'item'],
        reading,
        ReadReport(),
        optional=[] if time_col is None else ['time'],
        is_addition=not isinstance(features, str),
        features=list(wanted),
    )
    with opened(source, request) as parts, _about_users():
        columns = dated_by_log(next(parts)[1], request, date_order)

        def build(user: Column) -> ItemTable:
            request.report = ReadReport()  # The log's own notes have been given.
            if isinstance(user, DatedColumn) and not request.is_addition:
                user = _at_first_moment(user)
            table = _build(columns | {'item': user}, request, wanted)
            return replace(table, until=None)  # A first moment is the same at all cuts.

        return table_of_log(columns, 'user', build)


def check_users_overlap(table: ItemTable, user_ids: pd.Index) -> list[str]:
    """Notes on the users that only one side has. It raises if hardly any match."""
    with _about_users():
        return [_reworded(note) for note in check_overlap(table, user_ids)]


def _wanted(features: str | None) -> dict[str, str | None]:
    with _about_users():
        wanted = parse_features(features)
    for name, kind in wanted.items():
        if kind not in (None, 'ignored', *KINDS):
            raise InputError(
                f'{spell("user_features")} cannot use {name!r} as {kind}. The kinds '
                f'are: {", ".join(KINDS)}.'
            )
    return wanted


def _id_column(source: Any, user_col: str | None, known: KnownIds | None) -> str | None:
    """Looks at the header, since the item reader would take an item's id for the id."""
    request = Request(
        ['item'], ReadOptions(item_col=user_col), ReadReport(), features=[]
    )
    try:
        with opened(source, request) as parts, _about_users():
            next(parts)
    except InputError:
        if not request.headers:
            raise
    names = request.headers[0] if request.headers else []
    ranks = {name: _id_rank(name, user_col) for name in names if isinstance(name, str)}
    if ranked := [(rank, name) for name, rank in ranks.items() if rank is not None]:
        return min(ranked, key=lambda entry: entry[0])[1]
    if known is not None and (ranks or known.id_column):
        return known.id_column  # Without one, a match may yet tell.
    raise InputError(
        f'No column of the user table names the user. {listing(names)} Name the column '
        'of ids user_id, or as the interactions name it.'
    )


def _id_rank(name: str, user_col: str | None) -> float | None:
    if user_col is not None and is_same_name(name, user_col):
        return -1
    return 1.5 if plain_name(name) == 'id' else name_rank(name, 'user')


def _at_first_moment(user: DatedColumn) -> Column:
    """The column without the ids of all later rows."""
    index = clean_ids(user, 'user', ReadReport())[0]
    first = pd.Series(user.times).groupby(index).transform('min').to_numpy()
    return replace(user, codes=np.where(user.times == first, user.codes, -1))


def _build(
    columns: Columns, request: Request, wanted: Mapping[str, str | None]
) -> ItemTable:
    """Names and addresses look like text, so text is kept only if it was asked for."""
    table = build_items(columns, request, wanted)
    report, used, kinds = table.report, {}, {}
    for name, kind in table.kinds.items():
        if kind in KINDS:
            used[name], kinds[name] = table.columns[name], kind
        elif kind == 'text' and wanted:
            used[name] = [(text,) if text else () for text in table.columns[name]]
            kinds[name] = 'category'
        elif kind != 'ignored':
            report.notes.append(f'The column {name!r} was not used: it holds {kind}.')
        elif request.is_addition:
            report.notes.append(
                f'The column {name!r} was left out, since training did not use it.'
            )
    if not used and (request.is_item_table or not request.is_addition):
        names = [role.removeprefix(FEATURE) for role in columns if FEATURE in role]
        raise InputError(_no_columns(names, wanted if request.is_addition else None))
    # A stored note must not quote a value, which would outlast its user.
    report.notes[:] = [_reworded(_EXAMPLE.sub('', note)) for note in report.notes]
    report.dropped = {_reworded(why): n for why, n in report.dropped.items()}
    return replace(table, columns=used, kinds=kinds, titles=None)


def _no_columns(names: Sequence[str], earlier: Mapping[str, Any] | None) -> str:
    if earlier is not None:
        return f"It has none of the users' columns that the model has: {list(earlier)}."
    return (
        f'None of the columns {names} holds a category, a list or a number. Name those '
        f'that describe the users with {spell("user_features")}.'
    )


@contextmanager
def _about_users() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise type(error)(_reworded(str(error))) from None


def _reworded(message: str) -> str:
    """A message of the item reader, about users. Quoted names and values stay."""
    for old, new in (
        ('such as a title', 'such as a country'),
        ("'title,genres:list'", "'country,age:number'"),
        ('text, category, list, number, vector, ignored', ', '.join(KINDS)),
    ):
        message = message.replace(old, new)
    return _ITEM_OUTSIDE_QUOTES.sub(lambda m: m[1] or _FOR_USERS[m[2]], message)
