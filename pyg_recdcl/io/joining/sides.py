"""The two tables of a join, each with all its columns."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyg_recdcl.io.columns.names import name_rank, plain_name
from pyg_recdcl.io.database.urls import Location
from pyg_recdcl.io.formats import FEATURE, Request
from pyg_recdcl.io.options import ReadOptions
from pyg_recdcl.io.table import ReadReport


@dataclass
class Side:
    """One of the two tables. Its ``name`` is that of its file or database table."""

    name: str
    frame: pd.DataFrame

    def names_role(self, role: str, options: ReadOptions) -> bool:
        wanted = getattr(options, f'{role}_col')
        if isinstance(wanted, str) and not wanted.isdecimal():
            return plain_name(wanted) in map(plain_name, self.frame)
        return any(name_rank(name, role) is not None for name in self.frame)

    def is_log(self, options: ReadOptions) -> bool:
        return self.names_role('user', options) and self.names_role('item', options)


def read_sides(
    read: Callable, source: Any, options: ReadOptions, report: ReadReport, unnamed: str
) -> Iterator[tuple[int, Side]]:
    """Each part of a source. ``read`` is asked for it as for a table of items, since
    that is how every format gives all its columns."""
    options = replace(options, item_col=0, header=options.header is not False)
    request = Request(['item'], options, ReadReport())
    for part, columns, _ in read(source, request):
        details = request.report.details
        by_name = {role.removeprefix(FEATURE): c for role, c in columns.items()}
        by_name['item'] = columns.get(f'{FEATURE}item')  # The role is no column's name.
        by_name[details.pop('item column')] = columns['item']
        cells = {
            name: take(by_name[name].values, by_name[name].codes)
            for name in map(str, request.headers[-1])
            if by_name.get(name) is not None
        }
        report.details.update(details)
        name = details.get('table') or _name_of(source) or unnamed
        yield part, Side(name, pd.DataFrame(cells, copy=False))


def take(cells: pd.Series | pd.Index, rows: np.ndarray) -> pd.Series:
    """The cells at some rows, where -1 gives a missing one and rounds no number."""
    if cells.dtype.kind in 'iub' and (rows < 0).any():
        cells = cells.astype(object)
    return pd.Series(cells.array.take(rows, allow_fill=True), dtype=cells.dtype)


def _name_of(source: Any) -> str:
    if isinstance(source, Location):
        return 'query'
    is_path = isinstance(source, str | os.PathLike)
    return Path(source).name.partition('.')[0].strip('-') if is_path else ''
