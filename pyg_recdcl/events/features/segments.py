"""A segment is the users who share a value, such as a country or a range of ages."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pyg_recdcl._options import refuse_unknown
from pyg_recdcl.data.vocabulary import Vocabulary
from pyg_recdcl.errors import InputError
from pyg_recdcl.events.features.space import bin_edges
from pyg_recdcl.events.features.users import UserFeatures
from pyg_recdcl.io.columns.names import is_same_name
from pyg_recdcl.io.items.cells import entries, to_cell, to_lists, to_numbers

MAX_SEGMENTS = 256  # Each is one number of every user's and every item's vector.
MIN_USERS = 2  # A value of one user relates that user to no other.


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
