"""The one reader behind every command and ``fit``."""

import copy
import re
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from pyg_recdcl._ids import id_texts
from pyg_recdcl._messages import as_warning
from pyg_recdcl._options import spell
from pyg_recdcl._pairs import TEST, TRAIN, VALID
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.list_cells import looks_like_list
from pyg_recdcl.io.columns.names import KEYED, name_rank
from pyg_recdcl.io.formats import Request
from pyg_recdcl.io.interactions.cleaning import (
    build_table,
    clean_ids,
    join_parts,
    keep_core,
)
from pyg_recdcl.io.interactions.guests import are_guests
from pyg_recdcl.io.interactions.histories import with_histories
from pyg_recdcl.io.joining import NoKeyError
from pyg_recdcl.io.options import ReadOptions
from pyg_recdcl.io.sources import is_stream, like_earlier_files, opened
from pyg_recdcl.io.table import Interactions, RawColumns, ReadReport

_RATING = re.compile(r'-?(\d|10)([.,]\d+)?|true|false|yes|no', re.IGNORECASE)
_DATE = re.compile(r'\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4}')
_MOST_RATINGS = 21  # Half stars from 0 to 10.
_LEAST_PAIRS = 20
_SAMPLE = 2000


def read_interactions(
    source: Any,
    *,
    valid: Any = None,
    test: Any = None,
    with_time: bool = False,
    **options: Any,
) -> Interactions:
    """Reads who interacted with what. Rows without a user or an item are dropped,
    repeated pairs are merged, and what was returned or disliked is no pair; the
    result's ``report`` counts all of these.

    Args:
        source: A table of pandas, Arrow or polars, a list of pairs, a SciPy sparse
            matrix, a file or file object, a list or pattern of paths, a folder of
            parts or of ``train``, ``valid`` and ``test`` files, ``'-'``, or a
            database as ``URL#table``.
        valid: Validation pairs, in any of those forms.
        test: Test pairs, in any of those forms.
        with_time: Whether to read each pair's time too.
        **options: The fields of :class:`~pyg_recdcl.io.options.ReadOptions`.

    Examples:
        >>> read_interactions({'Customer': ['a', 'a', 'b'], 'SKU': [7, 7, 8]})
        Interactions(users=2, items=2, interactions=2)
    """
    settings = ReadOptions.create(options)
    return read_table(
        source, valid, test, make_request(settings, with_time, seeks_time=False)
    )


def make_request(
    options: ReadOptions, needs_time: bool, seeks_time: bool, is_addition: bool = False
) -> Request:
    """Named columns must be there. Others are used if their names are plain."""
    if options.join_on is not None and options.join is None:
        raise InputError(f'{spell("join_on")} needs {spell("join")}. Give that too.')
    needed = {
        'rating': options.min_rating is not None,
        'weight': False,
        'refund': False,
        'order': False,
        'event': bool(options.event_weights or options.target_event),
        'time': needs_time or options.time is True,
    }
    named = [r for r in needed if needed[r] or getattr(options, f'{r}_col') is not None]
    sought = (
        []
        if options.feedback is False
        else ['weight', 'refund', 'rating', 'label', 'status']
    )
    sought += ['time'] if seeks_time else []
    sought += ['order'] if seeks_time or 'time' in named else []
    optional = [role for role in sought if role not in named]
    return Request(
        ['user', 'item', *named], options, ReadReport(), optional, is_addition
    )


def read_table(source: Any, valid: Any, test: Any, request: Request) -> Interactions:
    parts = _read_source(source, request)
    for part, held_out in ((VALID, valid), (TEST, test)):
        if held_out is not None:
            found = _read_held_out(held_out, like_earlier_files(request))
            parts[part] = found.get(part, found[TRAIN])
    request.report.notes[:] = dict.fromkeys(request.report.notes)
    table = parts[TRAIN]
    if len(parts) > 1:
        table = replace(join_parts(parts), raw=table.raw)
    if not request.is_addition and not isinstance(source, Interactions):
        table.report.notes += check_sense(table)
    return keep_core(table, request.options.min_interactions)


def read_rows(source: Any, request: Request) -> pd.DataFrame:
    """The ``user`` and the ``item`` of every row, in order, and with none merged."""
    with opened(source, request) as parts:
        columns, rows = next(parts)[1], {}
        for role in ('user', 'item'):
            codes, ids = clean_ids(columns[role], role, request.report)
            is_whole = (codes >= 0).all()
            rows[role] = (
                ids[codes]
                if is_whole
                else ids.astype(object)[codes].where(codes >= 0, None)
            )
    return pd.DataFrame(rows)


def refuse_other_tables(options: ReadOptions, source: str) -> None:
    for name in ('table', 'query', 'join'):
        if getattr(options, name) is not None:
            raise InputError(f'{source} takes no {spell(name)}. Leave it out.')


def _read_source(source: Any, request: Request) -> dict[int, Interactions]:
    if isinstance(source, Interactions):
        return {TRAIN: _adopt(source, request)}
    with opened(source, request) as parts:
        first, header = next(parts), request.header
        parts = with_histories(chain([first], parts), request)
        tables = {part: build_table(columns, request) for part, columns in parts}
    if request.features and header:
        raw = RawColumns(first[1], header, request.options.date_format)
        tables[TRAIN] = replace(tables[TRAIN], raw=raw)
    return tables


def _read_held_out(source: Any, request: Request) -> dict[int, Interactions]:
    """The table and the query are those of the training source. Its join serves these
    rows too, unless they lack its key."""
    request = replace(request, features=())
    options = replace(request.options, table=None, query=None)
    if options.join is not None and not isinstance(source, Interactions):
        try:
            return _read_source(source, replace(request, options=options))
        except NoKeyError:
            if is_stream(source):
                raise
    return _read_source(source, replace(request, options=replace(options, join=None)))


def _adopt(table: Interactions, request: Request) -> Interactions:
    refuse_other_tables(request.options, 'A graph or a clean table')
    least, applied = request.options.min_rating, table.report.details.get('min rating')
    is_rated = table.keeps_numbers and (least is None or applied == str(least))
    if 'rating' in request.roles and not is_rated:
        raise InputError('A clean table has no ratings. Drop min_rating.')
    if not request.report.rows:
        vars(request.report).update(copy.deepcopy(vars(table.report)))
    return replace(table, report=request.report)


def check_sense(table: Interactions) -> list[str]:
    """Returns a warning with a few pairs as they were understood, or nothing."""
    doubts = [
        *_doubts(table, table.users, 'user'),
        *_doubts(table, table.items, 'item'),
    ]
    if len(table.users) == len(table) > 2:
        doubts.append('no user has two items')
    if len(table) >= _LEAST_PAIRS and (
        np.bincount(table.pairs[1]) == 1
    ).sum() > 0.9 * len(table):
        doubts.append('nearly every item occurs once')
    if not doubts:
        return []
    user, item = table.pairs[:, :3]
    pairs = zip(id_texts(table.users[user]), id_texts(table.items[item]))
    shown = '; '.join(f'user {u[:40]!r} has item {i[:40]!r}' for u, i in pairs)
    return [
        as_warning(
            f'{", and ".join(doubts)}. The first rows were read as: {shown}. If '
            'that is wrong, see --user-col, --item-col, --layout and --list-sep.'
        )
    ]


def _doubts(table: Interactions, ids: pd.Index, role: str) -> list[str]:
    texts = id_texts(ids[:_SAMPLE][~are_guests(ids[:_SAMPLE])])
    # A tiny shop numbers its customers from 1, and its header says that they are such.
    rank = name_rank(table.report.details.get(f'{role} column', ''), role)
    is_named = rank == KEYED or (role == 'user' and rank is not None)
    is_few = len(table) >= _LEAST_PAIRS and len(ids) <= _MOST_RATINGS
    if is_few and not is_named and all(map(_RATING.fullmatch, texts)):
        return [f'the {len(ids)} {role}s are named like ratings']
    if sum(looks_like_list(text[:200]) for text in texts) > len(texts) / 3:
        return [f'the {role} ids look like lists']
    if sum(bool(_DATE.match(text)) for text in texts) > len(texts) / 2:
        return [f'the {role} ids look like dates']
    return []
