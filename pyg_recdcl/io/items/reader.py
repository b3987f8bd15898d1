"""Reads what describes the items or the users, from a side table or from the log."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pyg_recdcl._ids import id_texts
from pyg_recdcl._messages import as_warning, with_heading
from pyg_recdcl._options import spell
from pyg_recdcl._pairs import pair_keys
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.column import Column, Columns
from pyg_recdcl.io.formats import DATE_ORDER, FEATURE, Request
from pyg_recdcl.io.interactions.cleaning import clean_ids
from pyg_recdcl.io.items.cleaning import Selection, build_side_table
from pyg_recdcl.io.items.columns import KINDS, find_feature, parse_features
from pyg_recdcl.io.items.id_column import (
    GOOD_OVERLAP,
    LEAST_OVERLAP,
    KnownIds,
    arranged,
)
from pyg_recdcl.io.items.properties import DatedColumn, times_of
from pyg_recdcl.io.items.table import ItemTable
from pyg_recdcl.io.options import ReadOptions
from pyg_recdcl.io.sources import opened
from pyg_recdcl.io.table import Interactions, ReadReport


def read_items(source: Any, features: str | None = None, **options: Any) -> ItemTable:
    """Reads a table with a row for each item, as :func:`read_side_table` does.

    Examples:
        >>> read_items(pd.DataFrame({'id': [7, 8], 'tags': ['a|b', 'b']}))
        ItemTable(items=2, kinds={'tags': 'list'})
    """
    return read_side_table('item', source, features, **options)


def read_side_table(
    noun: str,
    source: Any,
    features: Any = None,
    id_col: str | int | None = None,
    known: KnownIds | None = None,
    earlier: Mapping[str, str] | None = None,
    **reading: Any,
) -> ItemTable:
    """Reads a table with a row for each item or user. Rows without an id are dropped,
    and those of one id are merged; the result's ``report`` counts both.

    Args:
        noun: ``'item'`` or ``'user'``.
        source: A DataFrame, or a file in any form that interactions may have.
        features: The columns to use, each with its kind if that is not to be
            detected, such as ``'title,genres:list'``. (default: all useful ones)
        id_col: The name to try first for the column of ids. A position is used only if
            no column is named like an id.
        known: The ids that the column of ids is expected to match.
        earlier: For an update, the ``kinds`` of the model's table. Any of its columns
            may be missing. New columns are read for items, and left out for users.
        **reading: ``sep``, ``encoding``, ``header`` or ``sheet``.
    """
    wanted, is_addition = parse_features(features, noun), earlier is not None
    options = ReadOptions.create(reading | {f'{noun}_col': id_col})
    request = Request(
        [noun], options, ReadReport(), (), is_addition, features=[*wanted]
    )
    selection = Selection(noun, earlier or wanted, is_addition, is_own_table=True)
    with opened(source, request) as parts:
        columns = arranged(next(parts)[1], request, selection.kinds, known)
        return _build(columns, selection, request.report)


def describe(
    noun: str, source: Any, features: Any, log: Interactions, encoding: str | None
) -> ItemTable:
    """Reads the side table ``source`` of a log, or else the log's own columns."""
    if source is not None:
        id_col = log.report.details.get(f'{noun} column')
        known = KnownIds(log.users if noun == 'user' else log.items)
        return read_side_table(noun, source, features, id_col, known, encoding=encoding)
    if (table := table_from_log(noun, log, parse_features(features, noun))) is None:
        raise InputError(
            f'This source has no columns for {spell(f"{noun}_features")}. Give a '
            f'table of {noun}s with {spell(f"{noun}s")}.'
        )
    return table


def features_in_log(
    items: Any, item_features: Any, users: Any, user_features: Any
) -> list[str]:
    """The columns to read beside a log's events, for :func:`describe`."""
    return [
        *parse_features(item_features if items is None else None, 'item'),
        *parse_features(user_features if users is None else None, 'user'),
    ]


def table_from_log(
    noun: str,
    log: Interactions,
    kinds: Mapping[str, str | None],
    is_addition: bool = False,
) -> ItemTable | None:
    """Makes a table of some columns of a log, if it was read with any of them.

    Each id gets its commonest value that is not empty. In a first log with times, only
    a user's first moment counts, since that is known at every cut that knows the user.
    """
    if log.raw is None:
        return None
    header, read = log.raw.header, _dated(log)
    places = (find_feature(header, name, noun, is_addition) for name in kinds)
    roles = (FEATURE + str(header[at]) for at in places if at is not None)
    if not (features := {role: read[role] for role in roles if role in read}):
        return None
    selection = Selection(noun, kinds, is_addition, is_own_table=False)

    def build(ids: Column) -> ItemTable:
        if noun == 'user' and isinstance(ids, DatedColumn) and not is_addition:
            ids = _at_first_moment(ids)
        table = _build({noun: ids} | features, selection, ReadReport())
        return replace(table, until=None) if noun == 'user' else table

    def without_pairs(users: pd.Index, items: pd.Index, pairs: np.ndarray) -> ItemTable:
        rows = [_places(read['user'], users), _places(read['item'], items)]
        is_kept = ~np.isin(pair_keys(np.stack(rows)), pair_keys(pairs))
        own = rows[noun == 'item']
        is_kept |= ~np.isin(own, own[is_kept])
        return build(replace(read[noun], codes=np.where(is_kept, read[noun].codes, -1)))

    return replace(build(read[noun]), without_pairs=without_pairs)


def count_overlap(table: ItemTable, ids: pd.Index) -> dict[str, int]:
    """How many ids are both in the table and in ``ids``, and in only one."""
    rows, known = set(id_texts(table.ids)), set(id_texts(pd.Index(ids)))
    return {
        'matched': len(rows & known),
        f'{table.noun}s_without_row': len(known - rows),
        'rows_without_interactions': len(rows - known),
    }


def check_overlap(table: ItemTable, ids: pd.Index) -> list[str]:
    """Returns notes on the ids that only the table or only the interactions have.

    Raises:
        InputError: If hardly any id is in both.
    """
    matched, no_row, no_use = count_overlap(table, ids).values()
    noun, smaller = table.noun, min(len(table), len(ids))
    if matched < LEAST_OVERLAP * smaller:
        ours, theirs = (sorted(id_texts(pd.Index(i)))[:3] for i in (table.ids, ids))
        raise InputError(
            f'The {noun} table matches {matched:,} of the {len(ids):,} {noun}s of the '
            f'interactions. Its column {table.report.details.get(f"{noun} column")!r} '
            f'has ids such as {ours}; the interactions have {theirs}. Write the ids '
            'alike in both, and give their columns the same name.'
        )
    notes = []
    if no_row:
        text = f'{no_row:,} of {len(ids):,} {noun}s have no row in the {noun} table.'
        notes.append(as_warning(text, when=matched < GOOD_OVERLAP * smaller))
    if no_use:
        notes.append(f'{no_use:,} of {len(table):,} {noun} rows have no interactions.')
    return notes


def headed(heading: str, notes: Iterable[str]) -> list[str]:
    """Says which table some notes are about. A warning stays one."""
    return [with_heading(heading, note) for note in notes]


def _build(columns: Columns, selection: Selection, report: ReadReport) -> ItemTable:
    table = build_side_table(columns, selection, report)
    return _with_user_kinds(table, selection) if selection.noun == 'user' else table


def _with_user_kinds(table: ItemTable, selection: Selection) -> ItemTable:
    """Names and addresses look like text, so text is kept only if it was asked for."""
    notes, used, kinds = table.report.notes, {}, {}
    for name, kind in table.kinds.items():
        if kind in KINDS['user']:
            used[name], kinds[name] = table.columns[name], kind
        elif kind == 'text' and selection.kinds:
            used[name] = [(text,) if text else () for text in table.columns[name]]
            kinds[name] = 'category'
        elif kind != 'ignored':
            notes.append(f'The column {name!r} was not used: it holds {kind}.')
        elif selection.is_addition:
            notes.append(
                f'The column {name!r} was left out, since training did not use it.'
            )
    if not used and selection.is_addition:
        raise InputError(
            "It has none of the users' columns that the model has: "
            f'{list(selection.kinds)}.'
        )
    if not used:
        raise InputError(
            f'None of the columns {list(table.kinds)} holds a category, a list or a '
            f'number. Name those that describe the users with {spell("user_features")}.'
        )
    return replace(table, columns=used, kinds=kinds, titles=None)


def _dated(log: Interactions) -> Columns:
    """Gives each cell of a log its row's time, if the log has times. A row without one
    may be of any moment, so it is known at no cut."""
    assert log.raw is not None
    columns, details = log.raw.columns, log.report.details
    if log.time is None or 'time' not in columns:
        return columns
    name, order = details.get('time column', ''), details.get(DATE_ORDER)
    times = times_of(columns['time'], name, log.raw.date_format, order)
    times[np.isnan(times)] = np.inf
    return {
        role: DatedColumn(column.codes, column.values, times=times)
        for role, column in columns.items()
    }


def _at_first_moment(user: DatedColumn) -> Column:
    """The column without the ids of all later rows."""
    index = clean_ids(user, 'user', ReadReport())[0]
    first = pd.Series(user.times).groupby(index).transform('min').to_numpy()
    return replace(user, codes=np.where(user.times == first, user.codes, -1))


def _places(column: Column, known: pd.Index) -> np.ndarray:
    codes, ids = clean_ids(column, 'item', ReadReport())
    return np.append(pd.Index(id_texts(known)).get_indexer(id_texts(ids)), -1)[codes]
