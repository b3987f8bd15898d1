"""What describes each user, as the table gave it."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from pyg_recdcl._ids import id_texts
from pyg_recdcl.data.vocabulary import Vocabulary
from pyg_recdcl.events.features.cells import (
    CellTimes,
    cell_times,
    without_older_cells,
)
from pyg_recdcl.io.items.table import ItemTable


@dataclass(frozen=True, eq=False, repr=False)
class UserFeatures:
    """The rows of a user table. Nothing here is learned from several rows, so a later
    user bears on no earlier model, and a removed one leaves no trace.

    Attributes:
        ids: The users that have a row. They need not have events.
        kinds: Each column's kind: category, list or number.
        columns: For each id, a number, a list of texts or :obj:`None`.
        is_own_table: Whether they came in a table of their own, and not in the log.
        times: When each cell got its value, for the columns that came with times.
        table: The table that they were read from, until a split has been made.
    """

    ids: Vocabulary
    kinds: dict[str, str]
    columns: dict[str, list]
    is_own_table: bool = True
    times: CellTimes = field(default_factory=dict)
    table: ItemTable | None = None

    def __repr__(self) -> str:
        return f'UserFeatures(users={len(self.ids)}, kinds={self.kinds})'

    @classmethod
    def of(cls, table: ItemTable, is_own_table: bool = True) -> Self:
        kinds = {name: table.kinds[name] for name in table.columns}
        columns = {name: _plain(values) for name, values in table.columns.items()}
        times = cell_times({n: t for n, t in table.times.items() if n in kinds})
        return cls(Vocabulary(table.ids), kinds, columns, is_own_table, times, table)

    def merged(self, table: ItemTable) -> Self:
        """Adds new users at the end. A filled cell replaces the earlier value, and an
        empty or a missing one leaves it alone. A cleared one removes it."""
        table, times = without_older_cells(table, self.ids, self.columns, self.times)
        ids, later = self.ids.extended(table.ids), self.of(table)
        places, columns = ids.find(table.ids), {}
        for name, values in self.columns.items():
            columns[name] = values + [None] * (len(ids) - len(values))
            cells = zip(places, later.columns.get(name, []), table.is_cleared(name))
            for at, value, is_cleared in cells:
                if value is not None or is_cleared:
                    columns[name][at] = value
        return replace(self, ids=ids, columns=columns, times=times, table=None)

    def without(self, ids: Iterable) -> Self:
        kept = np.setdiff1d(np.arange(len(self.ids)), self.ids.find(ids))
        if len(kept) == len(self.ids):
            return self
        # A list drops the categories that a categorical index would keep.
        left = Vocabulary(self.ids.ids[kept].tolist())
        columns = {n: [values[at] for at in kept] for n, values in self.columns.items()}
        times = {n: [values[at] for at in kept] for n, values in self.times.items()}
        return replace(self, ids=left, columns=columns, times=times)

    def profile(self, user: Any) -> dict[str, Any] | None:
        """A user's filled cells, or :obj:`None` for a user without a row."""
        if (at := self.ids.find([user])[0]) < 0:
            return None
        cells = {name: values[at] for name, values in self.columns.items()}
        return {name: cell for name, cell in cells.items() if cell is not None}

    @cached_property
    def entries(self) -> dict[str, pd.Series]:
        """Each column's single values, indexed by their rows."""
        return {
            name: pd.Series(values, dtype=object).explode().dropna()
            for name, values in self.columns.items()
        }

    def checksum(self) -> str:
        """A digest of the ids and their values, whatever the order of the rows."""
        names = sorted(self.columns)
        rows = zip(id_texts(self.ids.ids), *(self.columns[name] for name in names))
        text = json.dumps([names, sorted(rows, key=lambda row: row[0])])
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    def to_json(self) -> dict[str, Any]:
        return {
            'ids': self.ids.to_json(),
            'kinds': self.kinds,
            'columns': self.columns,
            'is_own_table': self.is_own_table,
            'times': self.times,
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        ids = Vocabulary.from_json(stored['ids'])
        return cls(
            ids,
            stored['kinds'],
            stored['columns'],
            stored['is_own_table'],
            stored.get('times', {}),
        )


def _plain(values: Any) -> list:
    if isinstance(values, np.ndarray):
        return [None if np.isnan(value) else value for value in values.tolist()]
    return [list(entries) or None for entries in values]
