"""The cells of a side table as a model keeps them: their values, tokens and times."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from pyg_recdcl.data.vocabulary import Vocabulary
from pyg_recdcl.events.features.space import (
    MAX_TEXT_CHARS,
    FeatureSpace,
    cell_tokens,
    entry_words,
)
from pyg_recdcl.io.items.cells import names_an_offer, truth_of
from pyg_recdcl.io.items.table import ItemTable

# Plain data, so that it can be stored as JSON. A text is a list of one entry.
Value = float | list[str] | None

# On average. Longer text is prose, which no filter would equal.
_LONGEST_ATTRIBUTE = 60
CellTimes = dict[str, list[float | None]]


def values_of(table: ItemTable, name: str) -> list[Value]:
    """The cells of any column but one of vectors."""
    kind, cells = table.kinds[name], table.columns[name]
    if kind == 'number':
        return [v if np.isfinite(v) else None for v in cells.tolist()]
    if kind == 'text':
        return [[text[:MAX_TEXT_CHARS]] if text else None for text in cells]
    return [list(entries) or None for entries in cells]


def is_attribute(table: ItemTable, name: str) -> bool:
    """Whether filters can use a column: it is no vector, title or prose."""
    kind, cells = table.kinds[name], table.columns[name]
    if kind != 'text':
        return kind != 'vector'
    length = np.mean(list(map(len, cells)))
    return cells != table.titles and bool(length <= _LONGEST_ATTRIBUTE)


def is_changeable(name: str, kind: str, values: list[Value]) -> bool:
    """Whether a column can change while the item stays the same: it holds numbers, or
    yes and no, or it is named like stock or price."""
    if kind == 'number' or names_an_offer(name):
        return True
    texts = {entry for value in values if isinstance(value, list) for entry in value}
    return bool(texts) and all(truth_of(text) is not None for text in texts)


def tokens_of(space: FeatureSpace, cells: Mapping[str, Value]) -> Counter[str]:
    """How often each token occurs in some cells of one item."""
    counts: Counter[str] = Counter()
    for name, value in cells.items():
        if value is not None:
            kind = space.kinds[name]
            cell = value[0] if isinstance(value, list) and kind == 'text' else value
            counts.update(cell_tokens(name, kind, cell, space.bins))
    return counts


def tokens_in_row(space: FeatureSpace, matrix: csr_array, row: int) -> Counter[str]:
    """Undoes the TF-IDF of a row, on the assumption that some token occurs once."""
    span = slice(*matrix.indptr[row : row + 2])
    columns = matrix.indices[span]
    frequency = matrix.data[span] / space.idf[columns]
    counts = np.exp(frequency / frequency.min(initial=np.inf) - 1).round()
    return Counter({space.tokens[at]: int(n) for at, n in zip(columns, counts)})


def without_column(tokens: Counter[str], name: str) -> Counter[str]:
    """Takes out the values and bins that carry a column's name, and their words."""
    own: Counter[str] = Counter()
    for token, count in tokens.items():
        if token.startswith((f'{name}=', f'{name}#')):
            own[token] = count
        if token.startswith(f'{name}='):
            own.update(entry_words(token.removeprefix(f'{name}=')))
    return tokens - own


def cell_times(times: Mapping[str, np.ndarray]) -> CellTimes:
    """As plain data, without the columns that have no time at all."""
    return {
        name: [time if np.isfinite(time) else None for time in own.tolist()]
        for name, own in times.items()
        if np.isfinite(own).any()
    }


def without_older_cells(
    table: ItemTable, ids: Vocabulary, held: Mapping[str, list], times: CellTimes
) -> tuple[ItemTable, CellTimes]:
    """Empties the cells of a later table that are older than the ``held`` ones. Also
    returns the times after the merge, for the ``ids`` and then the table's new ones.

    A value without a time is the present one. It counts as just after the value that
    it replaces, so that the same dated rows cannot undo it."""
    everyone = ids.extended(table.ids)
    places, after = everyone.find(table.ids), {}
    columns, cleared, titles = dict(table.columns), dict(table.cleared), table.titles
    for name in sorted({*times, *table.times}):
        known = after[name] = np.full(len(everyone), np.nan)
        known[: len(times.get(name, []))] = np.array(times.get(name, []), dtype=float)
        given = table.times.get(name, np.full(len(table), np.nan))
        is_dated = np.isfinite(given)
        is_old = is_dated & (given < known[places])
        if name in held and name in columns and not is_dated.all():
            before = held[name] + [None] * (len(everyone) - len(ids))
            differs = [before[at] != v for at, v in zip(places, values_of(table, name))]
            is_given = table.is_filled(name) | table.is_cleared(name)
            replaced = places[~is_dated & is_given & np.array(differs)]
            known[replaced] = np.nextafter(known[replaced], np.inf)
        known[places[is_dated & ~is_old]] = given[is_dated & ~is_old]
        if not is_old.any():
            continue
        table.report.notes.append(
            f"{is_old.sum():,} value(s) of {name!r} are older than the model's, and "
            'were left out.'
        )
        cleared[name] = table.is_cleared(name) & ~is_old
        if isinstance(cells := columns.get(name), np.ndarray):
            columns[name] = np.where(is_old, np.nan, cells.T).T
        elif cells is not None:
            columns[name] = _emptied(cells, is_old)
        if titles is not None and name == table.title_column:
            titles = _emptied(titles, is_old)
    table = replace(table, columns=columns, cleared=cleared, titles=titles)
    return table, cell_times(after)


def _emptied(cells: list, is_old: np.ndarray) -> list:
    return [cell[:0] if old else cell for cell, old in zip(cells, is_old)]
