"""Reads what describes the items, from a table of its own or from the log."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from pyg_recdcl._ids import id_texts
from pyg_recdcl._messages import WARNING
from pyg_recdcl._options import refuse_unknown, spell
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.column import Column
from pyg_recdcl.io.formats import DATE_ORDER, Request
from pyg_recdcl.io.items.arrangement import arranged
from pyg_recdcl.io.items.cleaning import build_items
from pyg_recdcl.io.items.columns import KINDS, id_rank, parse_features
from pyg_recdcl.io.items.history import dated_by_log, table_of_log
from pyg_recdcl.io.items.id_column import GOOD_OVERLAP, LEAST_OVERLAP, KnownIds
from pyg_recdcl.io.items.table import ItemTable
from pyg_recdcl.io.options import ReadOptions
from pyg_recdcl.io.sources import is_stream, opened
from pyg_recdcl.io.table import ReadReport


def read_items(
    source: Any,
    features: str | None = None,
    item_col: str | int | None = None,
    *,
    kinds_like: dict[str, str] | None = None,
    known_ids: Iterable | None = None,
    **reading: Any,
) -> ItemTable:
    """Reads a table with a row for each item. Rows without an id are dropped, and
    those of one id are merged; the result's ``report`` counts both.

    Args:
        source: A DataFrame, or a file in any form that interactions may have.
        features: The columns to use, each with its kind if that is not to be
            detected, such as ``'title,genres:list'``. (default: all useful ones)
        item_col: The name to try first for the column of ids. A position is used
            only if no column is named like an id.
        kinds_like: The ``kinds`` of an earlier table. Only its columns are used, and
            any of them may be missing.
        known_ids: The items of the log. The column of ids is then the one that
            matches them. (default: the one that is named like an id)
        **reading: ``sep``, ``encoding``, ``header`` or ``sheet``.

    Examples:
        >>> read_items(pd.DataFrame({'id': [7, 8], 'tags': ['a|b', 'b']}))
        ItemTable(items=2, kinds={'tags': 'list'})
    """
    options = ReadOptions.create(reading | {'item_col': item_col})
    wanted = parse_features(features)
    request = Request(['item'], options, ReadReport(), features=list(wanted))
    if kinds_like is not None:
        refuse_unknown(kinds_like.values(), KINDS, 'kind of column')
        request = replace(request, is_addition=True)
        wanted = dict(kinds_like) or wanted
    known = None if known_ids is None else KnownIds(pd.Index(known_ids))
    return _read(source, request, wanted, known)


def read_item_changes(
    source: Any,
    kinds: Mapping[str, str],
    item_col: str | int | None = None,
    known: KnownIds | None = None,
) -> ItemTable:
    """Reads a later table. Its columns keep the names and ``kinds`` that they had
    before, and the kinds of new ones are detected."""
    if item_col is None and known is not None:
        item_col = known.id_column  # It tells the header from the rows.
    options = ReadOptions.create({'item_col': item_col})
    request = Request(['item'], options, ReadReport(), is_addition=True, features=[])
    return _read(source, request, kinds, known, uses_all=True)


def items_from_log(
    source: Any,
    features: str,
    details: Mapping[str, str] | None = None,
    **read_options: Any,
) -> ItemTable:
    """Reads columns of the interactions as an item table. Each item gets its commonest
    value that is not empty.

    Args:
        source: The interactions, as a DataFrame or a path.
        features: The columns to use, as in :func:`read_items`.
        details: How the log's events were read. With a time column, cells get times.
        **read_options: The fields of :class:`~pyg_recdcl.io.options.ReadOptions`.
    """
    wanted = parse_features(features or '')
    if is_stream(source):
        raise InputError(
            'Standard input or a stream can be read only once, and '
            f'{spell("item_features")} reads the log again. Save it as a file.'
        )
    details = details or {}
    time_col = None if read_options.get('time') is False else details.get('time column')
    request = Request(
        ['user', 'item'],
        ReadOptions.create({'time_col': time_col} | read_options),
        ReadReport(),
        optional=[] if time_col is None else ['time'],
        features=list(wanted),
    )
    with opened(source, request) as parts:  # Of a split log, the training part.
        columns = dated_by_log(next(parts)[1], request, details.get(DATE_ORDER))
        request.report.notes.clear()  # The log's own notes have been given.

        def build(item: Column) -> ItemTable:
            table = build_items(columns | {'item': item}, request, wanted)
            request.report = ReadReport()  # Only the first table's report is shown.
            return table

        table = table_of_log(columns, 'item', build)
    if not table.kinds:
        raise InputError(
            f'A line for each user has no columns for {spell("item_features")}. Give '
            f'a table of items with {spell("items")}.'
        )
    return table


def count_overlap(table: ItemTable, item_ids: pd.Index) -> dict[str, int]:
    """How many items are both in the table and in ``item_ids``, and in only one."""
    rows, items = set(id_texts(table.ids)), set(id_texts(pd.Index(item_ids)))
    return {
        'matched': len(rows & items),
        'items_without_row': len(items - rows),
        'rows_without_interactions': len(rows - items),
    }


def check_overlap(table: ItemTable, item_ids: pd.Index) -> list[str]:
    """Returns notes on the items that only the table or only the interactions have.

    Raises:
        InputError: If hardly any id is in both.
    """
    matched, no_row, no_use = count_overlap(table, item_ids).values()
    smaller = min(len(table), len(item_ids))
    if matched < LEAST_OVERLAP * smaller:
        ours, theirs = (
            sorted(id_texts(pd.Index(i)))[:3] for i in (table.ids, item_ids)
        )
        raise InputError(
            f'The item table matches {matched:,} of the {len(item_ids):,} items of the '
            f'interactions. Its column {table.report.details.get("item column")!r} has '
            f'ids such as {ours}; the interactions have {theirs}. Write the ids alike '
            'in both, and give their columns the same name.'
        )
    notes = []
    if no_row:
        doubt = WARNING if matched < GOOD_OVERLAP * smaller else ''
        notes.append(
            f'{doubt}{no_row:,} of {len(item_ids):,} items have no row in the '
            'item table.'
        )
    if no_use:
        notes.append(f'{no_use:,} of {len(table):,} item rows have no interactions.')
    return notes


def headed(heading: str, notes: Iterable[str]) -> list[str]:
    """Says which table some notes are about. A warning stays one."""
    return [
        f'{WARNING if note.startswith(WARNING) else ""}{heading}: '
        + note.removeprefix(WARNING)
        for note in notes
    ]


def _read(
    source: Any,
    request: Request,
    wanted: Mapping[str, str | None],
    known: KnownIds | None = None,
    uses_all: bool = False,
) -> ItemTable:
    with opened(source, request) as parts:
        rank = partial(id_rank, item_col=request.options.item_col)
        columns = arranged(next(parts)[1], request, wanted, rank, known)
        return build_items(columns, request, wanted, uses_all)
