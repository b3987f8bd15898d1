"""From columns as they were read to a clean side table, whatever the rows' order."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pyg_recdcl._ids import id_texts
from pyg_recdcl._messages import as_warning
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.column import Column
from pyg_recdcl.io.columns.names import is_same_name, plain_name
from pyg_recdcl.io.columns.profile import Profile
from pyg_recdcl.io.formats import FEATURE
from pyg_recdcl.io.interactions.cleaning import clean_ids
from pyg_recdcl.io.items import cells as item_cells
from pyg_recdcl.io.items.cells import (
    CLEAR,
    Cell,
    to_lists,
    to_numbers,
    to_text,
    truth_of,
)
from pyg_recdcl.io.items.columns import names_a_date, title_rank
from pyg_recdcl.io.items.properties import DatedColumn
from pyg_recdcl.io.items.table import ItemTable
from pyg_recdcl.io.table import ReadReport

_ADDRESS = re.compile(
    r'(https?://|www\.)\S+(, https?://\S+)*|\S+\.(jpe?g|png|gif|webp)', re.IGNORECASE
)
_CODE = re.compile(r'(?=\S*\d)[!-~]+')
_CODE_NAME = re.compile(
    r'(?i:(^|[\W_])(id|code|no|key|sku|ean|upc|gtin|isbn\d*|barcode))$|[a-z](Id|ID|Code|No)$'
)
_LIST_NAME = re.compile('(tags|genres|categories|keywords|labels|authors|actors)$')
_CATEGORY_NAME = re.compile('(brand|category|genre|type|colou?r|author|artist)$')
_VECTOR_NAME = re.compile('emb|vec')
_MOST = 0.9
MOST_NUMBERS = 0.8  # Prices come with the odd 'on request'.


@dataclass(frozen=True)
class Selection:
    """Which columns to use, and how.

    Attributes:
        noun: ``'item'`` or ``'user'``.
        kinds: The columns, each with its kind unless that is to be detected. Without
            any, all columns are used.
        is_addition: Whether these are the columns of a model that is being updated.
        is_own_table: Whether the rows are a side table's, and not a log's.
    """

    noun: str
    kinds: Mapping[str, str | None]
    is_addition: bool
    is_own_table: bool


def build_side_table(
    columns: dict[str, Column],
    selection: Selection,
    report: ReadReport,
    settled: Mapping[str, str] | None = None,
) -> ItemTable:
    """A kind that is neither selected nor ``settled`` is detected."""
    noun, wanted = selection.noun, selection.kinds
    # The new columns of a later item table serve filters.
    uses_all = noun == 'item' and selection.is_addition and selection.is_own_table
    item, ids = _sorted_ids(columns[noun], selection, report)
    typed, kinds, titles, cleared, dates = {}, {}, {}, {}, []
    times = {}
    for role, column in columns.items():
        if not role.startswith(FEATURE):
            continue
        name = role.removeprefix(FEATURE)
        cells = _Cells(column, item, len(ids))
        rank = title_rank(name)
        asked = name if name in wanted else _same_name(name, wanted)
        name = asked if asked and selection.is_addition else name
        if rank is not None and any(map(len, cells.commonest)):
            titles[rank, name] = cells.commonest
        if cells.is_cleared.any():
            cleared[name] = cells.is_cleared
        is_unwanted = wanted and asked is None and not uses_all
        kind = 'ignored' if is_unwanted else wanted.get(asked or name)
        kind = kind or (settled or {}).get(name)
        if kind is None:
            kind = _detected(name, cells.commonest, asked is not None, noun, report)
        kinds[name] = kind
        if kind != 'ignored':
            typed[name] = _typed(name, kind, cells, selection, report)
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
    table = ItemTable(
        ids, typed, kinds, shown, report, title_column, cleared, dates, noun=noun
    )
    empty = {} if uses_all else table.empty_cells()
    if counts := [f'{n:,} in {name!r}' for name, n in empty.items() if n]:
        report.notes.append(
            f'{noun.capitalize()}s without a value: {", ".join(counts)}.'
        )
    if not isinstance(listed := columns[noun], DatedColumn):
        return table
    return replace(
        table,
        times=times,
        listed_at=_times_by_item(listed, item, len(ids), 'min'),
        until=partial(_until, columns, selection),
    )


def _until(
    columns: dict[str, Column],
    selection: Selection,
    moment: float,
    kinds: Mapping[str, str],
) -> ItemTable | None:
    known: dict[str, Column] = {
        role: earlier
        for role, column in columns.items()
        if isinstance(column, DatedColumn)
        if ((earlier := column.until(moment)).codes >= 0).any()
    }
    if selection.noun not in known:
        return None
    kinds = {name: kind for name, kind in kinds.items() if kind != 'ignored'}
    return build_side_table(known, selection, ReadReport(), kinds)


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


def _sorted_ids(
    column: Column, selection: Selection, report: ReadReport
) -> tuple[np.ndarray, pd.Index]:
    """Each row's position among the sorted ids, or -1, and those ids."""
    item, ids = clean_ids(column, selection.noun, report)
    used, texts = np.unique(item[item >= 0]), id_texts(ids)
    if not len(used):
        raise InputError(f'No row has a value in the column of {selection.noun} ids.')
    order = sorted(used.tolist(), key=texts.__getitem__)
    position = np.full(len(ids) + 1, -1)
    position[order] = np.arange(len(order))
    report.rows += len(item)
    if selection.is_own_table:
        report.drop(f'no {selection.noun} id', (item < 0).sum())
        report.drop('a repeat of an id, merged with it', (item >= 0).sum() - len(used))
    return position[item], ids[order]


def _same_name(name: str, wanted: Mapping[str, Any]) -> str | None:
    return next((other for other in wanted if is_same_name(name, other)), None)


def _detected(
    name: str, cells: list[Cell], is_asked: bool, noun: str, report: ReadReport
) -> str:
    kind, why = detect_kind(name, cells, noun)
    if kind != 'ignored':
        return kind
    if is_asked and any(map(len, cells)):
        return 'category'
    report.notes.append(f'The column {name!r} was not used: {why}.')
    return kind


def _typed(
    name: str, kind: str, cells: _Cells, selection: Selection, report: ReadReport
) -> Any:
    if kind == 'text':
        return [item_cells.to_text(cell) for cell in cells.commonest]
    if kind == 'vector':
        return item_cells.to_vectors(cells.commonest, name, selection.noun)
    if kind == 'number':
        return _numbers(name, cells.commonest, selection, report)
    if kind == 'list':
        entries = item_cells.to_lists(cells.distinct)
    else:
        entries = [item_cells.entries(cell) for cell in cells.distinct]
    # A table may give each of an item's tags a row. In a log, rare values are slips.
    most = None if selection.is_own_table else 1
    return [
        tuple(dict.fromkeys(entry for code in codes[:most] for entry in entries[code]))
        for codes in cells.codes
    ]


def _days(numbers: np.ndarray, cells: list[Cell]) -> np.ndarray | None:
    """Reads numbers as dates. Cells that spell a date are in days already."""
    is_spelt = np.array([item_cells.are_dates([cell]) for cell in cells])
    days = item_cells.serials_as_days(np.where(is_spelt, np.nan, numbers))
    return None if days is None else np.where(is_spelt, numbers, days)


def _numbers(
    name: str, cells: list[Cell], selection: Selection, report: ReadReport
) -> np.ndarray:
    numbers = item_cells.to_numbers(cells)
    if selection.is_addition:  # A column of 1 and 0 may come back as yes and no.
        for at in np.flatnonzero(np.isnan(numbers)):
            if (truth := truth_of(item_cells.to_text(cells[at]))) is not None:
                numbers[at] = truth
    unread = [c for c, number in zip(cells, numbers) if len(c) and np.isnan(number)]
    if unread:
        example = item_cells.to_text(unread[0])[:40]
        if np.isnan(numbers).all() and not selection.is_addition:
            raise InputError(
                f'The column {name!r} holds no numbers, but {example!r}. Give it '
                f'another kind with --{selection.noun}-features.'
            )
        is_many = len(unread) > (1 - MOST_NUMBERS) * sum(len(c) > 0 for c in cells)
        # A stored note must not quote a user's value, which would outlast the user.
        shown = f', such as {example!r},' if selection.noun == 'item' else ''
        report.notes.append(
            as_warning(
                f'{len(unread):,} cells of {name!r} are not numbers{shown} and '
                'count as empty.',
                when=is_many,
            )
        )
    return numbers


def detect_kind(name: str, cells: Sequence[Cell], noun: str) -> tuple[str, str]:
    """The kind of a column, from each item's cell; and why, if it is ignored."""
    cells, word = [cell for cell in cells if len(cell)], plain_name(name)
    if not cells:
        return 'ignored', 'it is empty'
    if title_rank(name) is not None:
        return 'text', ''

    if _share(cells, lambda cell: isinstance(cell, np.ndarray) and len(cell) > 1) > 0.5:
        return 'vector', ''
    if _VECTOR_NAME.search(word) and _share(cells, _has_numbers) > _MOST:
        return 'vector', ''
    has_lists = _share(cells, lambda cell: not isinstance(cell, str)) > 0.5
    texts = [to_text(cell) for cell in cells]
    if _share(texts, _ADDRESS.fullmatch) > 0.5:
        return 'ignored', 'it holds addresses'
    profile = Profile(texts)
    is_unique = len(profile.counts) > 2 and profile.unique > _MOST
    if has_lists:
        return 'list', ''
    is_group_id = word.endswith('id') and _CATEGORY_NAME.search(word[:-2])
    if is_group_id or _CODE_NAME.search(name.split(':')[0]):
        return (
            ('ignored', f'each {noun} has its own code')
            if is_unique
            else ('category', '')
        )
    if np.isfinite(to_numbers(texts)).mean() >= MOST_NUMBERS:
        return 'number', ''
    is_short = _share(texts, lambda text: len(text) <= 60) > _MOST
    if _share(texts, lambda text: '|' in text) > 0.2 or _LIST_NAME.search(word):
        return 'list', ''
    if _share(texts, lambda text: ' > ' in text) > 0.5 and _has_several_paths(texts):
        return 'list', ''
    if is_unique and _share(texts, _CODE.fullmatch) > _MOST:
        return 'ignored', f'each {noun} has its own code'
    is_category = is_short and (profile.unique <= 0.5 or _CATEGORY_NAME.search(word))
    return 'category' if is_category else 'text', ''


def _share(values: Sequence, test: Callable) -> float:
    return sum(bool(test(value)) for value in values) / len(values)


def _has_several_paths(texts: Sequence[str]) -> bool:
    parts = zip(texts, to_lists(texts))
    return any(len(entries) > text.count('>') + 1 for text, entries in parts)


def _has_numbers(cell: Cell) -> bool:
    return bool(
        re.fullmatch(r'[\[(]?[\d.eE+-]+[ ,;|][\d.eE ,;|+-]+[\])]?', to_text(cell))
    )
