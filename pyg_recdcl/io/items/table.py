"""The clean table that descriptions of items or users are read into."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pyg_recdcl.io.table import ReadReport


@dataclass(frozen=True, eq=False, repr=False)
class ItemTable:
    """What is known of each item, or of each user, beside the interactions.

    Attributes:
        ids: The distinct ids, in the order of their texts.
        columns: Each used column, with an entry for each id: a string for text, a
            tuple of strings for a category or a list, a float for a number, and a row
            of floats for a vector. An empty entry is ``''``, ``()`` or NaN.
        kinds: Each column's kind: text, category, list, number, vector or ignored.
        titles: What to show beside each id, if a column has that.
        report: How the source was read.
        title_column: The column that the titles are from.
        cleared: For each column that has any, the ids whose value is to be removed.
        dates: The columns of numbers that were dates. They count days since 1970.
        times: For each column whose cells have times, when each id got its value, or
            NaN.
        listed_at: In that case, the time of each id's first row.
        until: In that case, makes the table as it was at a moment, with some columns'
            kinds settled. It gives :obj:`None` if there was no row yet.
        without_pairs: For columns of a log, makes the table without the rows of some
            users, items and pairs of their positions. An id with no other row keeps
            those.
        noun: Whether the ids are of an ``'item'`` or of a ``'user'``.
    """

    ids: pd.Index
    columns: dict[str, Any]
    kinds: dict[str, str]
    titles: list[str] | None
    report: ReadReport
    title_column: str | None = None
    cleared: dict[str, np.ndarray] = field(default_factory=dict)
    dates: list[str] = field(default_factory=list)
    times: dict[str, np.ndarray] = field(default_factory=dict)
    listed_at: np.ndarray | None = None
    until: 'Callable[[float, Mapping[str, str]], ItemTable | None] | None' = None
    without_pairs: 'Callable[[pd.Index, pd.Index, np.ndarray], ItemTable] | None' = None
    noun: str = 'item'

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        return f'ItemTable({self.noun}s={len(self)}, kinds={self.kinds})'

    def is_filled(self, name: str) -> np.ndarray:
        """Marks the ids that have a value in a column, which the table may lack."""
        values = self.columns.get(name, [''] * len(self))
        if isinstance(values, np.ndarray):
            return np.asarray(~np.isnan(values).reshape(len(values), -1).all(axis=1))
        return np.array([bool(value) for value in values], dtype=bool)

    def is_cleared(self, name: str) -> np.ndarray:
        return self.cleared.get(name, np.zeros(len(self), dtype=bool))

    def renamed(self, name: str, to: str) -> 'ItemTable':
        def swapped(entries: dict) -> dict:
            return {to if key == name else key: v for key, v in entries.items()}

        return replace(
            self,
            columns=swapped(self.columns),
            kinds=swapped(self.kinds),
            cleared=swapped(self.cleared),
            times=swapped(self.times),
            title_column=to if self.title_column == name else self.title_column,
        )

    def empty_cells(self) -> dict[str, int]:
        """The number of items without a value, for each used column."""
        return {name: int((~self.is_filled(name)).sum()) for name in self.columns}

    def example(self, name: str) -> str:
        """The first value of a column as it was understood, cut to fit a line."""
        for value in self.columns.get(name, []):
            if self.kinds[name] == 'vector' and not np.isnan(value).all():
                return f'{len(value)} numbers'
            if self.kinds[name] == 'number' and not np.isnan(value):
                return f'{value:g}'
            if isinstance(value, str | tuple) and value:
                return (value if isinstance(value, str) else ' | '.join(value))[:60]
        return ''

    def summary(self) -> dict[str, Any]:
        """The counts, the kinds and the report, as plain data."""
        return {
            f'{self.noun}s': len(self),
            'kinds': dict(self.kinds),
            'empty_cells': self.empty_cells(),
            **asdict(self.report),
        }
