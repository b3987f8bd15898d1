"""Rows that hold a user's earlier items beside the next one, as RecBole's sequential
files do. What no row has as its item is known only from these lists."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, repeat
from typing import Any

import numpy as np
import pandas as pd

from pyg_recdcl._ids import id_text, id_texts, loose_text
from pyg_recdcl._pairs import TRAIN
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.column import Column, Columns, stack, typed_column
from pyg_recdcl.io.columns.list_cells import entries_of
from pyg_recdcl.io.formats import HISTORY, HISTORY_TIMES, Request
from pyg_recdcl.io.interactions.sessions import has_sessions_as_users

Parts = Iterator[tuple[int, Columns]]
_LEAST_OVERLAP = 0.2  # Lists that share fewer of their entries hold no items.


def with_histories(parts: Parts, request: Request) -> Parts:
    """Adds the items that only the histories hold to the training part. A held-out
    session that comes step by step keeps its own."""
    is_first_source = not request.report.rows
    part, columns = next(parts)
    if is_first_source and _has_history(columns):
        request.report.details[HISTORY] = 'read'
        request.report.notes.append(
            "A column lists each user's earlier items. Those that no row has count "
            'too; --list-sep none leaves them out.'
        )
        read = {part: columns} | dict(parts)
        joined = {n: _joined_sessions(columns, request) for n, columns in read.items()}
        # A fit that uses the order of clicks predicts each step from those before it.
        goes_by_steps = 'time' in request.optional and has_sessions_as_users(
            request.report
        )
        whole = {
            n: _with_earlier_items({TRAIN: joined.pop(n)}, request)
            for n in read
            if n != TRAIN and goes_by_steps and joined[n] is not read[n]
        }
        joined[TRAIN] = _with_earlier_items(joined, request)
        parts = iter((joined | whole).items())
    else:
        parts = (_checked(*p, request) for p in chain([(part, columns)], parts))
    for part, columns in parts:
        yield part, {r: c for r, c in columns.items() if not r.startswith(HISTORY)}


def _checked(part: int, columns: Columns, request: Request) -> tuple[int, Columns]:
    """Held-out rows whose histories cannot join the training part any more."""
    if _has_history(columns) and (
        HISTORY not in request.report.details or _continues(columns).any()
    ):
        raise InputError(
            "Its held-out rows list each user's earlier items. To use those, put the "
            'training and the held-out files in one folder, all with that column. To '
            'leave them out, give --list-sep none.'
        )
    return part, columns


def _has_history(columns: Columns) -> bool:
    if HISTORY not in columns:
        return False
    cells = columns[HISTORY].values
    lists = list(map(entries_of, cells[:: len(cells) // 1000 + 1].tolist()))
    entries = set(map(id_text, chain.from_iterable(lists)))
    items = set(id_texts(columns['item'].values))
    is_shared = len(entries & items) > _LEAST_OVERLAP * min(len(entries), len(items))
    return is_shared and max(map(len, lists)) > 1


def _continues(columns: Columns) -> np.ndarray:
    """Where each row has an id of its own, marks those whose history is the history
    and the item of the row above."""
    user = columns['user'].codes
    marks = np.zeros(len(user), dtype=bool)
    if HISTORY in columns and pd.Index(user).is_unique:
        above: list = [None]
        rows = zip(_cells(columns[HISTORY]), _cells(columns['item']))
        for row, (cell, item) in enumerate(rows):
            history = list(map(id_text, entries_of(cell)))
            # A history that has grown to its greatest length loses its first item.
            marks[row] = history == above or (marks[row - 1] and history == above[1:])
            above = [*history, id_text(item)]
    return marks


def _joined_sessions(columns: Columns, request: Request) -> Columns:
    """As separate users, the later steps of a session would give away its earlier
    targets, since their histories are learned from."""
    continues, user = _continues(columns), columns['user']
    if continues.mean() < _LEAST_OVERLAP:  # So few agree by chance.
        return columns
    request.report.notes.append(
        "Rows that continue the row above are one session, under its first row's id."
    )
    starts = np.flatnonzero(~continues)
    used = user.codes[starts]
    codes = np.where(used < 0, -1, np.arange(len(used)))[(~continues).cumsum() - 1]
    return columns | {'user': Column(codes, user.values[used], user.search)}


def _with_earlier_items(parts: dict[int, Columns], request: Request) -> Columns:
    """The training rows, below a row for each pair that was in a history before any
    row had it. An update knows the past of the model's users already."""
    known = request.known_ids('user') if request.known_ids else ()
    seen: set[tuple[str, str]] = set()
    found = []
    for columns in parts.values():
        users, items = (map(id_text, _cells(columns[r])) for r in ('user', 'item'))
        seen.update(zip(users, items))
        for user, item, time in _listed(columns):
            pair = id_text(user), id_text(item)
            if pair not in seen and loose_text(pair[0]) not in known:
                seen.add(pair)
                found.append((user, item, time))
    if not found:
        return parts[TRAIN]
    earlier = pd.DataFrame(found, columns=['user', 'item', 'time'], dtype=object)
    blank = np.full(len(found), -1)

    def extended(role: str, column: Column) -> Column:
        if role not in earlier:
            return replace(column, codes=np.append(blank, column.codes))
        both = stack([column, typed_column(earlier[role].infer_objects())])
        return replace(both, codes=np.roll(both.codes, len(found)))

    return {role: extended(role, column) for role, column in parts[TRAIN].items()}


def _listed(columns: Columns) -> Iterator[tuple[Any, Any, Any]]:
    """The entries of each user's shortest and longest history, each with its time, or
    else its row's. The histories between those add only what the rows have."""
    if HISTORY not in columns:
        return
    history, blank = columns[HISTORY], np.full(len(columns['user'].codes), None)
    sizes = np.array([*(len(entries_of(c)) for c in history.values.tolist()), 0])
    by_user = pd.Series(sizes[history.codes]).groupby(columns['user'].codes, sort=False)
    rows = pd.unique(np.column_stack([by_user.idxmin(), by_user.idxmax()]).ravel())
    roles = ('user', HISTORY, HISTORY_TIMES, 'time')
    cells = ((_cells(columns[r]) if r in columns else blank)[rows] for r in roles)
    for user, listed, listed_times, time in zip(*cells):
        items, times = entries_of(listed), entries_of(listed_times)
        for item, at in zip(items, times if len(times) == len(items) else repeat(time)):
            yield user, item, at


def _cells(column: Column) -> np.ndarray:
    return np.append(column.values.to_numpy(object), np.array([None]))[column.codes]
