"""What describes each user, and the segments of users who share a value."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pyg_recdcl._ids import id_texts
from pyg_recdcl._options import refuse_unknown
from pyg_recdcl.data.vocabulary import Vocabulary
from pyg_recdcl.errors import InputError
from pyg_recdcl.events.features.cells import CellTimes, cell_times, without_older_cells
from pyg_recdcl.events.features.space import bin_edges
from pyg_recdcl.io.columns.names import is_same_name
from pyg_recdcl.io.items.cells import entries, to_cell, to_lists, to_numbers
from pyg_recdcl.io.items.table import ItemTable

MAX_SEGMENTS = 256  # Each is one number of every user's and every item's vector.
MIN_USERS = 2  # A value of one user relates that user to no other.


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


@dataclass(frozen=True, eq=False, repr=False)
class Segments:
    """The segments of a graph's users, the largest first. Like an ``EventLog``, it is
    handed on whole.

    Attributes:
        pairs: A user above a segment, for each segment that a user is in.
        names: What each segment's users share, such as ``'country is France'``.
        places: The segment of a column and a value, or of a column and a bin.
        kinds: The kind of each column.
        bins: The edges of the bins, for each column of numbers.
    """

    pairs: Tensor
    names: list[str]
    places: dict[tuple[str, Any], int]
    kinds: dict[str, str]
    bins: dict[str, list[float]]

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        return f'Segments({len(self)})'

    @classmethod
    def of(cls, features: UserFeatures, users: Vocabulary, active: Tensor) -> Self:
        """Only the ``active`` users decide which segments and bins there are."""
        user_of_row = users.find(features.ids.ids)
        is_active = np.isin(user_of_row, active.numpy())
        bins, found = {}, []
        for column, values in features.entries.items():
            if features.kinds[column] == 'number':
                values = values.astype(float)
                bins[column] = bin_edges(values[is_active[values.index]].to_numpy())
            keys = _keys(values.tolist(), bins.get(column))
            for key, places in values.groupby(np.array(keys)).indices.items():
                members = (
                    values.iloc[places] if len(places) >= MIN_USERS else values[:0]
                )
                rows = np.unique(members.index)
                if (size := is_active[rows].sum()) >= MIN_USERS:
                    name = _name(column, members[is_active[members.index]])
                    found.append((-size, name, (column, key), user_of_row[rows]))
        found = sorted(found, key=lambda segment: segment[:2])[:MAX_SEGMENTS]
        pairs = [
            np.stack([members, np.full_like(members, at)])[:, members >= 0]
            for at, (*_, members) in enumerate(found)
        ]
        return cls(
            torch.from_numpy(np.hstack([np.zeros((2, 0), dtype=np.int64), *pairs])),
            [name for _, name, _, _ in found],
            {key: at for at, (_, _, key, _) in enumerate(found)},
            features.kinds,
            bins,
        )

    def find(self, profile: Mapping[str, Any], notes: list[str]) -> list[int]:
        """The segments of someone with these values. ``notes`` gets one for a value
        that has none."""
        if not isinstance(profile, Mapping):
            raise InputError(
                "A profile maps columns to values, such as {'country': 'France'}, "
                f'and {profile!r} does not.'
            )
        found = set()
        for given, cell in profile.items():
            column = self._column(given)
            values = self._values(column, cell)
            for value, key in zip(values, _keys(values, self.bins.get(column))):
                if (column, key) in self.places:
                    found.add(self.places[column, key])
                elif (note := _unseen(column, value)) not in notes:
                    notes.append(note)
        return sorted(found)

    def equals(self, other: 'Segments | None') -> bool:
        if other is None or self.names != other.names:
            return False
        return self.pairs.equal(other.pairs)

    def _column(self, given: Any) -> str:
        alike = [name for name in self.kinds if is_same_name(name, str(given))]
        column = given if given in self.kinds or not alike else alike[0]
        refuse_unknown([column], list(self.kinds), 'column of users')
        return column

    def _values(self, column: str, value: Any) -> list:
        """Reads a value as a cell of the table was read."""
        cell, kind = to_cell(value), self.kinds[column]
        if kind != 'number':
            return list(to_lists([cell])[0] if kind == 'list' else entries(cell))
        if not len(cell):
            return []
        if np.isnan(number := float(to_numbers([cell])[0])):
            raise InputError(f"The users' {column!r} is a number, not {value!r}.")
        return [number]


def _keys(values: list, bins: list[float] | None) -> list:
    if bins is None:
        return [value.casefold() for value in values]
    return np.searchsorted(bins, values).tolist()


def _name(column: str, values: pd.Series) -> str:
    low, high = values.min(), values.max()
    if isinstance(low, str):
        return f'{column} is {low}'
    return f'{column} is {low:.10g}' + ('' if low == high else f' to {high:.10g}')


def _unseen(column: str, value: Any) -> str:
    return f'Too few users with events have the {column} {value!r}, so it was not used.'
