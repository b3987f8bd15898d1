"""From columns as they were read to a clean item table, whatever the rows' order."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pyg_recdcl._ids import id_texts
from pyg_recdcl._messages import WARNING
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.column import Column
from pyg_recdcl.io.columns.names import is_same_name
from pyg_recdcl.io.formats import FEATURE, Request
from pyg_recdcl.io.interactions.cleaning import clean_ids
from pyg_recdcl.io.items import cells as item_cells
from pyg_recdcl.io.items.availability import truth_of
from pyg_recdcl.io.items.cells import CLEAR, Cell
from pyg_recdcl.io.items.columns import names_a_date, title_rank
from pyg_recdcl.io.items.history import DatedColumn
from pyg_recdcl.io.items.kinds import MOST_NUMBERS, detect_kind
from pyg_recdcl.io.items.table import ItemTable
from pyg_recdcl.io.table import ReadReport


def build_items(
    columns: dict[str, Column],
    request: Request,
    wanted: Mapping[str, str | None],
    uses_all: bool = False,
    settled: Mapping[str, str] | None = None,
) -> ItemTable:
    """Uses the ``wanted`` columns, or all if there are none or if it ``uses_all``. A
    kind that is neither given nor ``settled`` is detected."""
    report = request.report
    item, ids = _sorted_ids(columns['item'], request)
    typed, kinds, titles, cleared, dates = {}, {}, {}, {}, []
    times = {}
    for role, column in columns.items():
        if not role.startswith(FEATURE):
            continue
        name = role.removeprefix(FEATURE)
        cells = _Cells(column, item, len(ids))
        rank = title_rank(name)
        asked = name if name in wanted else _same_name(name, wanted)
        name = asked if asked and request.is_addition else name
        if rank is not None and any(map(len, cells.commonest)):
            titles[rank, name] = cells.commonest
        if cells.is_cleared.any():
            cleared[name] = cells.is_cleared
        is_unwanted = wanted and asked is None and not uses_all
        kind = 'ignored' if is_unwanted else wanted.get(asked or name)
        kind = kind or (settled or {}).get(name)
        if kind is None:
            kind = _detected(name, cells.commonest, asked is not None, report)
        kinds[name] = kind
        if kind != 'ignored':
            typed[name] = _typed(name, kind, cells, request)
        if kind == 'number':
            is_dated = item_cells.are_dates(cells.commonest)
            may_be = is_dated or names_a_date(name)
            if may_be and (days := _days(typed[name], cells.commonest)) is not None:
                typed[name], is_dated = days, True
            dates += [name] * is_dated
        if isinstance(column, DatedColumn):
            times[name] = _times_by_item(column, item, len(ids), 'max')
    shown = title_column = None
    if titles:
        title_column = report.details['title column'] = min(titles)[1]
        shown = [item_cells.to_text(cell) for cell in titles[min(titles)]]
    table = ItemTable(ids, typed, kinds, shown, report, title_column, cleared, dates)
    empty = {} if uses_all else table.empty_cells()
    if counts := [f'{n:,} in {name!r}' for name, n in empty.items() if n]:
        report.notes.append(f'Items without a value: {", ".join(counts)}.')
    if not isinstance(listed := columns['item'], DatedColumn):
        return table
    return replace(
        table,
        times=times,
        listed_at=_times_by_item(listed, item, len(ids), 'min'),
        until=partial(_until, columns, request, wanted, uses_all),
    )


def _until(
    columns: dict[str, Column],
    request: Request,
    wanted: Mapping[str, str | None],
    uses_all: bool,
    moment: float,
    kinds: Mapping[str, str],
) -> ItemTable | None:
    known: dict[str, Column] = {
        role: earlier
        for role, column in columns.items()
        if isinstance(column, DatedColumn)
        if ((earlier := column.until(moment)).codes >= 0).any()
    }
    if 'item' not in known:
        return None
    kinds = {name: kind for name, kind in kinds.items() if kind != 'ignored'}
    request = replace(request, report=ReadReport())
    return build_items(known, request, wanted, uses_all, kinds)


def _times_by_item(
    column: DatedColumn, item: np.ndarray, size: int, which: str
) -> np.ndarray:
    times = pd.Series(np.where(column.codes >= 0, column.times, np.nan))
    return times.groupby(item).agg(which).reindex(range(size)).to_numpy()


class _Cells:
    """The filled cells of a column, by item."""

    def __init__(self, column: Column, item: np.ndarray, size: int) -> None:
        numbers: dict[Any, int] = {}
        self.distinct = [item_cells.to_cell(value) for value in column.values.tolist()]
        # Cells that differed only in their padding are counted together.
        same = [
            numbers.setdefault(_key(cell), at) if len(cell) else -1
            for at, cell in enumerate(self.distinct)
        ]
        code = np.array([*same, -1])[column.codes]
        is_filled = (item >= 0) & (code >= 0)
        rows = pd.DataFrame({'item': item[is_filled], 'code': code[is_filled]})
        counts = rows.value_counts(sort=False).to_dict()
        self.codes: list[list[int]] = [[] for _ in range(size)]
        for at, code in counts:
            self.codes[at].append(code)
        for at, codes in enumerate(self.codes):
            if len(codes) > 1:
                codes.sort(key=lambda c: (-counts[at, c], _key(self.distinct[c])))
        clears = {
            at
            for at, cell in enumerate(self.distinct)
            if isinstance(cell, str) and cell.casefold() == CLEAR
        }
        # Beside another row's value, the mark gives way.
        self.is_cleared = np.array([bool(c) and clears >= set(c) for c in self.codes])
        self.codes = [[c for c in codes if c not in clears] for codes in self.codes]
        self.commonest = [self.distinct[c[0]] if c else '' for c in self.codes]


def _key(cell: Cell) -> tuple[str, Any]:
    if isinstance(cell, np.ndarray):
        return 'vector', cell.tobytes()
    return ('text' if isinstance(cell, str) else 'list'), cell


def _sorted_ids(column: Column, request: Request) -> tuple[np.ndarray, pd.Index]:
    """Each row's position among the sorted ids, or -1, and those ids."""
    report = request.report
    item, ids = clean_ids(column, 'item', report)
    used, texts = np.unique(item[item >= 0]), id_texts(ids)
    if not len(used):
        raise InputError('There are no rows with an item id in it.')
    order = sorted(used.tolist(), key=texts.__getitem__)
    position = np.full(len(ids) + 1, -1)
    position[order] = np.arange(len(order))
    report.rows += len(item)
    if request.is_item_table:
        report.drop('no item id', (item < 0).sum())
        report.drop('a repeat of an id, merged with it', (item >= 0).sum() - len(used))
    return position[item], ids[order]


def _same_name(name: str, wanted: Mapping[str, Any]) -> str | None:
    return next((other for other in wanted if is_same_name(name, other)), None)


def _detected(name: str, cells: list[Cell], is_asked: bool, report: ReadReport) -> str:
    kind, why = detect_kind(name, cells)
    if kind != 'ignored':
        return kind
    if is_asked and any(map(len, cells)):
        return 'category'
    report.notes.append(f'The column {name!r} was not used: {why}.')
    return kind


def _typed(name: str, kind: str, cells: _Cells, request: Request) -> Any:
    if kind == 'text':
        return [item_cells.to_text(cell) for cell in cells.commonest]
    if kind == 'vector':
        return item_cells.to_vectors(cells.commonest, name)
    if kind == 'number':
        return _numbers(name, cells.commonest, request)
    if kind == 'list':
        entries = item_cells.to_lists(cells.distinct)
    else:
        entries = [item_cells.entries(cell) for cell in cells.distinct]
    # A table may give each of an item's tags a row. In a log, rare values are slips.
    most = None if request.is_item_table else 1
    return [
        tuple(dict.fromkeys(entry for code in codes[:most] for entry in entries[code]))
        for codes in cells.codes
    ]


def _days(numbers: np.ndarray, cells: list[Cell]) -> np.ndarray | None:
    """Reads numbers as dates. Cells that spell a date are in days already."""
    is_spelt = np.array([item_cells.are_dates([cell]) for cell in cells])
    days = item_cells.serials_as_days(np.where(is_spelt, np.nan, numbers))
    return None if days is None else np.where(is_spelt, numbers, days)


def _numbers(name: str, cells: list[Cell], request: Request) -> np.ndarray:
    numbers = item_cells.to_numbers(cells)
    if request.is_addition:  # A column of 1 and 0 may come back as yes and no.
        for at in np.flatnonzero(np.isnan(numbers)):
            if (truth := truth_of(item_cells.to_text(cells[at]))) is not None:
                numbers[at] = truth
    unread = [c for c, number in zip(cells, numbers) if len(c) and np.isnan(number)]
    if unread:
        example = item_cells.to_text(unread[0])[:40]
        if np.isnan(numbers).all() and not request.is_addition:
            raise InputError(
                f'The column {name!r} holds no numbers, but {example!r}. Give it '
                'another kind with --item-features.'
            )
        is_many = len(unread) > (1 - MOST_NUMBERS) * sum(len(c) > 0 for c in cells)
        request.report.notes.append(
            f'{WARNING if is_many else ""}'
            f'{len(unread):,} cells of {name!r} are not numbers, such as {example!r}, '
            'and count as empty.'
        )
    return numbers
