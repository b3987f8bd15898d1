"""Merges a later item table into a model's features, cell by cell."""

from collections import Counter
from dataclasses import replace

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array

from pyg_recdcl.data.vocabulary import Vocabulary
from pyg_recdcl.events.features.cells import (
    Value,
    is_attribute,
    is_changeable,
    tokens_in_row,
    tokens_of,
    values_of,
    without_column,
    without_older_cells,
)
from pyg_recdcl.events.features.items import ItemFeatures
from pyg_recdcl.io.items.cells import CLEAR, as_days
from pyg_recdcl.io.items.columns import is_description, title_rank
from pyg_recdcl.io.items.table import ItemTable


def merged_features(
    old: ItemFeatures, table: ItemTable, known: Vocabulary | None = None
) -> ItemFeatures:
    """Adds the new items of a table at the end, and merges its cells into those of the
    others. Their rows of ``matrix`` stay as they are if only numbers, yes or no, stock
    or price change. So do the empty rows of other ``known`` items."""
    return _Merge(old, table, known).result()


class _Merge:
    """A table laid over the features of earlier ones. A cell that is empty or absent
    leaves the earlier value. What the user should know goes to the table's notes.

    Args:
        old: The features so far.
        table: The later table.
        known: The items of the model, which may be more than have features.
    """

    def __init__(
        self, old: ItemFeatures, table: ItemTable, known: Vocabulary | None
    ) -> None:
        self._old, self._space = old, old.space
        table = _with_earlier_title_name(table, old)
        self._offered = table
        cells = old.attributes | old.texts
        table, self._times = without_older_cells(table, old.ids, cells, old.times)
        self._table = table
        old.space.check_kinds(table)
        self._ids = old.ids.extended(table.ids)
        self._places = self._ids.find(table.ids)
        self._is_new = self._places >= len(old.ids)
        if known is not None:
            self._is_new &= known.find(table.ids) < 0
        self._added = {
            name: table.kinds[name]
            for name in table.columns
            if name not in old.column_kinds and is_attribute(table, name)
        }
        self._before = {
            name: self._padded((old.attributes | old.texts).get(name, []), None)
            for name, kind in (old.column_kinds | self._added).items()
            if kind != 'vector'
        }
        self._given = {
            name: values_of(table, name)
            for name in self._before
            if name in table.columns
        }
        self._dates = self._align_dates()
        self._after = {name: self._overlaid(name) for name in self._before}
        self._features = [name for name in self._after if old.space.uses(name)]
        self._describing = [
            name
            for name in self._features
            if not is_changeable(name, old.kinds[name], self._after[name])
        ]

    def result(self) -> ItemFeatures:
        old, after = self._old, self._after
        self._add_notes()
        short = {*old.attributes, *self._added}
        short.update(
            name
            for name in old.lost
            if name in self._given and name not in old.texts
            if is_attribute(self._table, name)
        )
        attributes = {name: after[name] for name in after if name in short}
        texts = {
            name: after[name]
            for name in [*old.texts, *self._given]
            if name not in short
        }
        titles, title_column = self._titles()
        return replace(
            old,
            ids=self._ids,
            matrix=self._matrix(),
            dense=self._dense(),
            titles=titles,
            attributes=attributes,
            texts=texts,
            title_column=title_column,
            filter_kinds=old.filter_kinds | self._added,
            dates=self._dates,
            times=self._times,
        )

    def _align_dates(self) -> list[str]:
        """A column may spell its dates in one table and number them in the other.
        Converts the numbers, and returns the names of all columns of dates."""
        before, given = set(self._old.dates), set(self._table.dates)
        for name in (before ^ given) & self._given.keys():
            side = self._before if name in given else self._given
            side[name] = as_days(side[name])
        return sorted(before | given)

    def _padded(self, values: list, blank: str | None) -> list:
        return values + [blank] * (len(self._ids) - len(values))

    def _overlaid(self, name: str) -> list[Value]:
        values = list(self._before[name])
        for at, value in zip(self._places, self._given.get(name, [])):
            if value is not None:
                values[at] = value
        for at in self._places[self._table.is_cleared(name)]:
            values[at] = None
        return values

    def _titles(self) -> tuple[list[str] | None, str | None]:
        """A worse column, such as a description, gives titles to new items only."""
        old, table = self._old, self._table
        if old.titles is None and table.titles is None:
            return None, None
        titles, column = self._padded(old.titles or [], ''), old.title_column
        offered = table.title_column
        is_as_good = _rank(offered) <= _rank(column)
        for at, title in zip(self._places, table.titles or []):
            if title and (is_as_good or at >= len(old.ids)):
                titles[at] = title
        for at in self._places[table.is_cleared(column or '')]:
            titles[at] = ''
        return titles, offered if _rank(offered) < _rank(column) else column

    def _matrix(self) -> csr_array:
        """Only the rows of new items, and of those described anew, are encoded."""
        old = self._old.matrix
        is_cleared = {name: self._table.is_cleared(name) for name in self._features}
        places, rows = [], []
        for row, at in enumerate(self._places.tolist()):
            cleared = [name for name, marks in is_cleared.items() if marks[row]]
            if self._is_new[row] or self._is_described_anew(at, cleared):
                places.append(at)
                rows.append(list(self._tokens(at, cleared).elements()))
        blank = old.shape[0] + len(rows)
        source = np.arange(len(self._ids))
        source[old.shape[0] :] = blank
        source[places] = np.arange(old.shape[0], blank)
        encoded = self._space.tfidf([*rows, []])
        return csr_array(scipy.sparse.vstack([old, encoded], format='csr'))[source]

    def _is_described_anew(self, at: int, cleared: list[str]) -> bool:
        for name in self._describing:
            before, after = self._before[name][at], self._after[name][at]
            if before is None and name in self._old.lost:
                # Only the row can tell whether the item had this value.
                tokens = tokens_of(self._space, {name: after})
                is_learned = tokens.keys() & self._space.columns.keys()
                if name in cleared or (is_learned and is_learned - {*self._row(at)}):
                    return True
            elif before != after:
                return True
        return False

    def _tokens(self, at: int, cleared: list[str]) -> Counter[str]:
        """The tokens of an item's cells, and those that lost cells left in its row."""
        cells = {name: self._after[name][at] for name in self._features}
        tokens = tokens_of(self._space, cells)
        settled = [n for n in cells if cells[n] is not None or n in cleared]
        if set(self._old.lost) <= set(settled):
            return tokens
        earlier = {name: self._before[name][at] for name in self._describing}
        rest = self._row(at) - tokens_of(self._space, earlier)
        for name in settled:
            rest = without_column(rest, name)
        # The rest may hold the words of a lost text that has now been given again.
        found = {
            name: cells[name]
            for name in self._old.lost
            if self._space.kinds[name] == 'text' and self._before[name][at] is None
        }
        return tokens + (rest - tokens_of(self._space, found))

    def _row(self, at: int) -> Counter[str]:
        if at >= len(self._old.ids):
            return Counter()
        return tokens_in_row(self._space, self._old.matrix, at)

    def _dense(self) -> np.ndarray | None:
        old, table = self._old.dense, self._table
        if old is None:
            return None
        dense, start = np.pad(old, [(0, len(self._ids) - len(old)), (0, 0)]), 0
        for name in sorted(self._space.centres):
            vectors = self._space.vectors(table, name)
            is_given = table.is_cleared(name) | table.is_filled(name)
            end = start + vectors.shape[1]
            dense[self._places[is_given], start:end] = vectors[is_given]
            start = end
        return dense

    def _add_notes(self) -> None:
        table, notes = self._table, self._table.report.notes
        if self._added:
            notes.append(
                f'The new column(s) {list(self._added)} serve filters and lists. The '
                'model learns from them at its next training.'
            )
        used = [*self._after, *self._space.centres, table.title_column]
        if unused := [name for name in table.columns if name not in used]:
            notes.append(
                f'The new column(s) {unused} hold vectors or long text, which only a '
                'new training can use.'
            )
        kept = {
            name: sum(
                value is None and self._after[name][at] is not None
                for at, value in zip(self._places, values_of(self._offered, name))
            )
            for name in self._given
        }
        if counts := [f'{n:,} in {name!r}' for name, n in kept.items() if n]:
            notes.append(
                f'Empty cells left the earlier values in place: {", ".join(counts)}. '
                f'To remove a value, write {CLEAR} in its cell.'
            )


def _rank(column: str | None) -> float:
    rank = None if column is None else title_rank(column)
    return np.inf if rank is None else rank


def _with_earlier_title_name(table: ItemTable, old: ItemFeatures) -> ItemTable:
    """Titles may come as ``title`` to a model that learned them as ``Name``."""
    given, earlier = table.title_column, old.title_column
    if given is None or earlier is None or is_description(given):
        return table
    if given in old.column_kinds or earlier in table.kinds:
        return table
    if old.kinds.get(earlier, 'text') not in ('text', 'ignored'):
        return table
    return table.renamed(given, earlier)
