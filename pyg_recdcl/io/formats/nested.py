"""Records whose fields may hold records, or lists of them. A nested field has a dotted
name, and a list of records gives a row for each."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from itertools import chain, islice
from typing import Any

import numpy as np

from pyg_recdcl._ids import id_text
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.column import Columns, collect
from pyg_recdcl.io.columns.names import is_plural, name_rank, names_both
from pyg_recdcl.io.columns.profile import Profile
from pyg_recdcl.io.formats import EmptySourceError, Request
from pyg_recdcl.io.formats.grid import SAMPLE_ROWS
from pyg_recdcl.io.formats.layouts import read_unless_table
from pyg_recdcl.io.items.columns import choose_places
from pyg_recdcl.io.limits import MAX_LIST_LENGTH, check_size

Path = tuple[Any, ...]
_LISTS = (list, tuple, np.ndarray)
_MAX_DEPTH = 8


def read_records(records: Iterator[Any], request: Request) -> Columns:
    """Reads dictionaries, or else lists of cells."""
    sample = list(islice(records, SAMPLE_ROWS))
    records = chain(sample, records)
    if not sample:
        what = f'{request.noun}s' if request.is_side_table else 'interactions'
        raise EmptySourceError(f'There are no rows of {what} in it.')
    if isinstance(sample[0], dict):
        paths = _paths(sample, 1 if request.is_side_table else _MAX_DEPTH)
        names: list[Any] = ['.'.join(map(str, path)) for path in paths]
    else:
        names = list(range(len(sample[0]) if isinstance(sample[0], _LISTS) else 0))
        paths = [(at,) for at in names]
    if names and all(len(path) == 1 for path in paths):
        is_even = not isinstance(sample[0], dict) or all(
            isinstance(r, dict) and len(r) == len(names) for r in sample
        )
        if is_even and (
            request.options.layout or not names_both(names) or len(names) > 9
        ):
            head, rows = (_as_rows(part, names) for part in (sample, records))
            if columns := read_unless_table(list(head), rows, request):
                return columns

    @cache
    def profiles(at: int) -> Profile:
        cells = (row[0] for row in _picked(sample, [paths[at]]))
        return Profile(islice(cells, SAMPLE_ROWS))

    places = choose_places(names, request, profiles)
    return collect(
        _picked(records, [paths[at] for at in places.values()]), list(places)
    )


def holds_records(cell: Any) -> bool:
    if isinstance(cell, _LISTS):
        return len(cell) > 0 and isinstance(cell[0], Mapping)
    return isinstance(cell, Mapping)


def _paths(records: list[Any], depth: int) -> list[Path]:
    fields: dict[Any, list] = {}
    for record in records:
        for key, value in record.items() if isinstance(record, Mapping) else ():
            fields.setdefault(key, []).append(value)
    paths: list[Path] = []
    for key, values in fields.items():
        nested = [v for v in values if depth > 1 and holds_records(v)]
        inner = list(
            chain.from_iterable(v if isinstance(v, _LISTS) else [v] for v in nested)
        )
        if not nested or _is_keyed_by_ids(key, nested):
            paths.append((key,))
        else:
            paths += [
                (key, *path) for path in _paths(inner[: 10 * SAMPLE_ROWS], depth - 1)
            ]
    return paths


def _is_keyed_by_ids(name: Any, values: list) -> bool:
    """As in ``{"items": {"tea": 5, "milk": 3}}``."""
    if not all(isinstance(value, Mapping) for value in values):
        return False
    keys = Counter(chain.from_iterable(values))
    is_varied = len(keys) > 9 and max(keys.values()) < 0.8 * len(values)
    names_items = any(name_rank(key, 'item') is not None or key == 'id' for key in keys)
    return is_varied or (is_plural(name, 'item') and not names_items)


def _as_rows(records: Iterable[Any], names: list[Any]) -> Iterator[list[str]]:
    """Flat records as the rows of a sheet."""
    has_names = isinstance(names[0], str)
    if has_names:
        yield names
    for number, record in enumerate(records, 1):
        if has_names and isinstance(record, dict) and len(record) <= len(names):
            yield [_text(record.get(name)) for name in names]
        elif not has_names and isinstance(record, _LISTS):
            yield list(map(_text, record))
        else:
            raise InputError(f'Record {number:,} is not like the first. Fix it.')


def _picked(records: Iterable[Any], paths: list[Path]) -> Iterator[list[str]]:
    keys = [path[0] for path in paths]
    is_flat, by_name = max(map(len, paths)) == 1, isinstance(keys[0], str)
    for number, record in enumerate(records, 1):
        try:
            if not isinstance(record, dict if by_name else _LISTS):
                raise TypeError
            if is_flat:
                pick: Any = (
                    record.get if isinstance(record, dict) else record.__getitem__
                )
                rows = [list(map(pick, keys))]
            else:
                found = _expanded(record, dict(enumerate(paths)))
                rows = [list(map(row.get, range(len(paths)))) for row in found]
        except (LookupError, TypeError):
            raise InputError(
                f'Record {number:,} is not like the first, which has {keys[:2]}. Fix '
                'it.'
            ) from None
        for row in rows:
            yield [value if type(value) is str else _text(value) for value in row]


def _expanded(value: Any, paths: dict[int, Path]) -> list[dict[int, Any]]:
    """The values at some paths, by the paths' numbers, in one row or several."""
    if not any(paths.values()):
        return [dict.fromkeys(paths, value)]
    if isinstance(value, _LISTS):
        check_size(len(value), MAX_LIST_LENGTH, 'Records in one list')
        return [row for element in value for row in _expanded(element, paths)] or [{}]
    rows: list[dict[int, Any]] = [{}]
    for key in (
        dict.fromkeys(p[0] for p in paths.values())
        if isinstance(value, Mapping)
        else ()
    ):
        within = {at: path[1:] for at, path in paths.items() if path[0] == key}
        found = _expanded(value.get(key), within)
        if len(found) > 1 and len(rows) > 1:
            raise InputError(
                f'The columns come from {key!r} and from another list, so their rows '
                'do not pair up. Name columns of one list, with --item-col and the '
                'like, or add --no-time and --no-feedback.'
            )
        rows = [row | more for row in rows for more in found]
    return rows


def _text(value: Any) -> str:
    if isinstance(value, (*_LISTS, dict)):
        plain = value.tolist() if isinstance(value, np.ndarray) else value
        return json.dumps(plain, ensure_ascii=False, default=id_text)
    return id_text(value)
