"""Columns whose cells have times, so that a table can be had as of any moment."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pyg_recdcl._ids import id_texts
from pyg_recdcl._pairs import pair_keys
from pyg_recdcl.io.columns.column import Column, Columns
from pyg_recdcl.io.columns.values import in_seconds, read_times
from pyg_recdcl.io.formats import Request
from pyg_recdcl.io.interactions.cleaning import clean_ids
from pyg_recdcl.io.interactions.times import are_serials, judge_times
from pyg_recdcl.io.items.table import ItemTable
from pyg_recdcl.io.table import ReadReport


@dataclass(kw_only=True)
class DatedColumn(Column):
    """A column with the time of each cell, in the unit of a model's events."""

    times: np.ndarray

    def until(self, moment: float) -> 'DatedColumn':
        """Only the cells that were known at ``moment``."""
        is_kept = (self.times <= moment) & (self.codes >= 0)
        codes = np.full_like(self.codes, -1)
        used, codes[is_kept] = np.unique(self.codes[is_kept], return_inverse=True)
        return DatedColumn(codes, self.values[used], times=self.times)


def times_of(
    column: Column, name: str, date_format: str | None = None, order: str | None = None
) -> np.ndarray:
    """Each row's time, in seconds if it is a date, or NaN."""
    cells = read_times(column.values, date_format, order)
    times = judge_times(cells, are_serials(cells.numbers, name))
    numbers = times.numbers
    seconds = times.unit.to_seconds(numbers) if times.unit else in_seconds(numbers)
    return column.convert(lambda _: seconds)


def dated_by_log(columns: Columns, request: Request, order: str | None) -> Columns:
    """Gives each cell of a log its row's time, if the log has times. A row without one
    may be of any moment, so it is known at no cut."""
    if 'time' not in columns:
        return columns
    options = request.options
    times = times_of(columns['time'], str(options.time_col), options.date_format, order)
    times[np.isnan(times)] = np.inf
    return {
        role: DatedColumn(column.codes, column.values, times=times)
        for role, column in columns.items()
    }


def table_of_log(
    columns: Columns, role: str, build: Callable[[Column], ItemTable]
) -> ItemTable:
    """Has ``build`` make a table of the ids in the column ``role``, and lets that table
    be made again without some pairs' rows."""

    def without_pairs(users: pd.Index, items: pd.Index, pairs: np.ndarray) -> ItemTable:
        rows = [_places(columns['user'], users), _places(columns['item'], items)]
        is_kept = ~np.isin(pair_keys(np.stack(rows)), pair_keys(pairs))
        own = rows[role == 'item']
        is_kept |= ~np.isin(own, own[is_kept])
        codes = np.where(is_kept, columns[role].codes, -1)
        return build(replace(columns[role], codes=codes))

    return replace(build(columns[role]), without_pairs=without_pairs)


def _places(column: Column, known: pd.Index) -> np.ndarray:
    codes, ids = clean_ids(column, 'item', ReadReport())
    return np.append(pd.Index(id_texts(known)).get_indexer(id_texts(ids)), -1)[codes]
