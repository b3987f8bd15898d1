"""When each cell of an item table or a user table got its value. An update reads these
times so that an older value never replaces a newer one."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pyg_recdcl.data.vocabulary import Vocabulary
from pyg_recdcl.events.features.cells import values_of
from pyg_recdcl.io.items.table import ItemTable

CellTimes = dict[str, list[float | None]]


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
