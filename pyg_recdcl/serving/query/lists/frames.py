"""Chosen lists as frames of ids."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pyg_recdcl.data import Vocabulary

try:
    from pandas.api.internals import create_dataframe_from_blocks
except ImportError:  # Before pandas 3.
    create_dataframe_from_blocks = None

_MOST_NOTES = 10


class Chosen(NamedTuple):
    """Some of a query's lists, by position. ``items`` is -1 past the end of a list."""

    lists: np.ndarray
    items: np.ndarray
    scores: np.ndarray
    is_promoted: np.ndarray | None = None


@dataclass(frozen=True)
class Layout:
    """How lists of a vocabulary's ids are shown, under the column ``name``.

    Attributes:
        labels: The columns that describe each list. The first holds its name.
        shown: What to show beside an id, with a value for each of the vocabulary's.
        reason: The words that mark a promoted item, if the query promotes any.
        is_wide: Whether a list is one row, and not a row for each of its ids.
    """

    vocabulary: Vocabulary
    name: str
    labels: Mapping[str, Any]
    shown: Mapping[str, Any] = field(default_factory=dict)
    reason: str | None = None
    is_wide: bool = False

    def columns(self, chosen: Chosen) -> dict[str, Any]:
        return self._wide(chosen) if self.is_wide else self._long(chosen)

    def _long(self, chosen: Chosen) -> dict[str, Any]:
        row, rank = (chosen.items >= 0).nonzero()
        index, lists = chosen.items[row, rank], chosen.lists[row]
        first, *later = self.labels
        columns = {
            first: self.labels[first][lists],
            self.name: self.vocabulary.ids[index],
            'score': chosen.scores[row, rank],
            'rank': rank + 1,
            **{name: self.labels[name][lists] for name in later},
            **{name: values[index] for name, values in self.shown.items()},
        }
        if self.reason and chosen.is_promoted is not None:
            columns['promoted'] = chosen.is_promoted[row, rank]
            columns['reason'] = np.where(columns['promoted'], self.reason, '')
        return columns

    def _wide(self, chosen: Chosen) -> dict[str, Any]:
        """The types can hold missing values, so that all chunks have the same."""
        shown = {self.name: self.vocabulary.ids.to_numpy(), **self.shown}
        arrays = {name: pd.array(values) for name, values in shown.items()}
        columns = {name: values[chosen.lists] for name, values in self.labels.items()}
        for rank, index in enumerate(chosen.items.T, 1):
            for name, values in arrays.items():
                columns[f'{name}_{rank}'] = values.take(index, allow_fill=True)
            if self.reason and chosen.is_promoted is not None:
                columns[f'promoted_{rank}'] = chosen.is_promoted[:, rank - 1]
        return columns


@dataclass
class Result:
    """Lists that are ranked as they are read, which is possible only once.

    Attributes:
        notes: What the caller should know.
    """

    chunks: Iterator[Chosen]
    layout: Layout
    notes: list[str]

    @property
    def first_notes(self) -> list[str]:
        """As many notes as a console should show."""
        return self.notes[:_MOST_NOTES]

    @property
    def columns(self) -> Iterator[dict[str, Any]]:
        """The arrays of each frame."""
        return map(self.layout.columns, self.chunks)

    @property
    def frames(self) -> Iterator[pd.DataFrame]:
        return map(frame_of, self.columns)

    def to_frame(self) -> pd.DataFrame:
        first, *others = self.frames
        return pd.concat([first, *others], ignore_index=True) if others else first

    def users_and_sources(self) -> Iterator[tuple[Any, str]]:
        """Whom each list is for, even an empty one, and where it comes from."""
        labels = self.layout.labels
        return zip(labels['user'].tolist(), labels.get('source', repeat('model')))


def frame_of(columns: dict[str, Any]) -> pd.DataFrame:
    """``pd.DataFrame(columns)`` for new arrays. Its checks would take a quarter of the
    time of a single list."""
    blocks = [(_block(v), np.array([at])) for at, v in enumerate(columns.values())]
    if create_dataframe_from_blocks is None or any(b is None for b, _ in blocks):
        return pd.DataFrame(columns, copy=False)
    index = pd.RangeIndex.from_range(range(len(next(iter(columns.values())))))
    return create_dataframe_from_blocks(blocks, index, _names(*columns).view())


def _block(values: Any) -> Any:
    """A column as pandas holds it, if it consists of numbers or text."""
    if isinstance(values, np.ndarray) and values.dtype.kind in 'OU':
        values = pd.Index(values, tupleize_cols=False)
    if isinstance(values.dtype, pd.StringDtype):
        return getattr(values, 'array', values)
    is_plain = isinstance(values.dtype, np.dtype) and values.dtype.kind in 'biufO'
    return np.array(values, ndmin=2) if is_plain else None


@lru_cache
def _names(*names: str) -> pd.Index:
    return pd.Index(names)
