"""Ranked lists as frames of ids."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pyg_recdcl.data import Vocabulary
from pyg_recdcl.ops.ranking import rank_items
from pyg_recdcl.serving.query.lists.selection import Selection

try:
    from pandas.api.internals import create_dataframe_from_blocks
except ImportError:  # Before pandas 3.
    create_dataframe_from_blocks = None


class _Chunk(NamedTuple):
    """Some lists. ``places`` is -1 past the end of a list."""

    lists: np.ndarray
    places: np.ndarray
    scores: np.ndarray
    is_promoted: np.ndarray | None


@dataclass
class Lists:
    """Lists of up to ``k`` of a vocabulary's ids, under the column ``name``.

    Attributes:
        columns: What to show beside an id, with a value for each of the vocabulary's.
        selection: What chooses a list, unless it is simply the highest scores.
        promotion: The reason that marks a promoted item, if any are promoted.
        is_wide: Whether a list is one row, and not a row for each of its ids.
    """

    vocabulary: Vocabulary
    name: str
    k: int
    device: torch.device
    columns: Mapping[str, Any] = field(default_factory=dict)
    selection: Selection | None = None
    promotion: str | None = None
    is_wide: bool = False

    def of_best(
        self, places: np.ndarray, scores: np.ndarray, labels: dict[str, Any]
    ) -> dict[str, Any]:
        """The columns of all lists, given what they hold."""
        chunk = _Chunk(np.arange(len(places)), places, scores, None)
        return self._lay_out(chunk, labels)

    def rank(
        self, score: Callable[[Tensor], Tensor], labels: dict[str, Any]
    ) -> Iterator[dict[str, Any]]:
        """Yields the columns of some lists at a time. ``labels`` describe
        each list, and ``score`` goes by positions in them."""
        count = len(next(iter(labels.values())))
        for chunk in self._chunks(score, torch.arange(count, device=self.device)):
            yield self._lay_out(chunk, labels)

    def _lay_out(self, chunk: _Chunk, labels: dict[str, Any]) -> dict[str, Any]:
        return self._wide(chunk, labels) if self.is_wide else self._long(chunk, labels)

    def _chunks(
        self, score: Callable[[Tensor], Tensor], lists: Tensor
    ) -> Iterator[_Chunk]:
        chosen: list[Tensor] = []

        def score_and_select(chunk: Tensor) -> Tensor:
            scores = score(chunk)
            if self.selection is not None:
                places, is_promoted = self.selection(scores, self._length)
                chosen[:] = places, scores.gather(1, places.clamp(min=0)), is_promoted
            return scores

        ranked = rank_items(score_and_select, lists, len(self.vocabulary), self.k)
        for chunk, *best in ranked:
            places, scores, *marks = (part.cpu().numpy() for part in chosen or best)
            is_promoted = marks[0] if self.promotion else None
            yield _Chunk(chunk.cpu().numpy(), places, scores, is_promoted)

    @property
    def _length(self) -> int:
        return min(self.k, len(self.vocabulary))

    def _long(self, chunk: _Chunk, labels: dict[str, Any]) -> dict[str, Any]:
        row, rank = (chunk.places >= 0).nonzero()
        index, lists = chunk.places[row, rank], chunk.lists[row]
        first, *later = labels
        columns = {
            first: labels[first][lists],
            self.name: self.vocabulary.ids[index],
            'score': chunk.scores[row, rank],
            'rank': rank + 1,
            **{name: labels[name][lists] for name in later},
            **{name: values[index] for name, values in self.columns.items()},
        }
        if chunk.is_promoted is not None:
            columns['promoted'] = chunk.is_promoted[row, rank]
            columns['reason'] = np.where(columns['promoted'], self.promotion or '', '')
        return columns

    def _wide(self, chunk: _Chunk, labels: dict[str, Any]) -> dict[str, Any]:
        """The types can hold missing values, so that all chunks have the same."""
        shown = {self.name: self.vocabulary.ids.to_numpy(), **self.columns}
        arrays = {name: pd.array(values) for name, values in shown.items()}
        columns = {name: values[chunk.lists] for name, values in labels.items()}
        for rank, index in enumerate(chunk.places.T, 1):
            for name, values in arrays.items():
                columns[f'{name}_{rank}'] = values.take(index, allow_fill=True)
            if chunk.is_promoted is not None:
                columns[f'promoted_{rank}'] = chunk.is_promoted[:, rank - 1]
        return columns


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
