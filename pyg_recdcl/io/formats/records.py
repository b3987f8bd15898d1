"""JSON, JSON Lines and other records. Numbers in JSON stay the text they were written
in. A nested field has a dotted name, and a list of records gives a row for each."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cache, partial
from itertools import chain, islice
from typing import Any

import numpy as np

from pyg_recdcl._ids import id_text
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.column import Column, Columns, collect
from pyg_recdcl.io.columns.names import is_plural, name_rank, names_both
from pyg_recdcl.io.columns.profile import Profile
from pyg_recdcl.io.files.text import Lines
from pyg_recdcl.io.formats import BASKET_NUMBER, EmptySourceError, Request
from pyg_recdcl.io.formats.grid import SAMPLE_ROWS
from pyg_recdcl.io.formats.lists import read_unless_table
from pyg_recdcl.io.items.columns import choose_places, id_rank
from pyg_recdcl.io.limits import (
    MAX_JSON_DOCUMENT_BYTES,
    MAX_LINE_CHARS,
    MAX_LIST_LENGTH,
    check_size,
)

_DECODER = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=lambda _: '')
_START = re.compile(r'\s*(\{\s*["}]|\[\s*[\[{\]"\d])')
_COMMENTS = re.compile(r'\A(?:\s*+(?://|#).*+)++')
_START_CHARS = 1 << 20
Path = tuple[Any, ...]
_LISTS = (list, tuple, np.ndarray)
_MAX_DEPTH = 8


def is_json(lines: Lines) -> bool:
    with lines.open() as file:
        return bool(_START.match(_COMMENTS.sub('', file.read(_START_CHARS))))


def read_json(lines: Lines, request: Request) -> dict[str, Column]:
    try:
        return read_records(_records(lines, request), request)
    except RecursionError:
        raise InputError(
            'The JSON is nested hundreds of levels deep, past the limit. Give flat '
            'records, such as {"user": "u1", "item": "i1"}.'
        ) from None


def _records(lines: Lines, request: Request) -> Iterator[Any]:
    if _has_a_record_a_line(lines):
        request.report.details['format'] = 'JSON Lines'
        return _line_records(lines)
    request.report.details['format'] = 'JSON'
    document = _load(lines)
    if isinstance(document, list):
        return iter(document)
    return _object_records(document, request)


def _has_a_record_a_line(lines: Lines) -> bool:
    with lines.open() as file:
        # A document on one line may be longer than the limit of a line.
        starts = iter(partial(file.readline, MAX_LINE_CHARS), '')
        filled = filter(_is_content, starts)
        first_line, has_more = next(filled, ''), any(filled)
    try:
        first = _DECODER.decode(first_line)
    except json.JSONDecodeError:
        return False
    is_flat = isinstance(first, dict) and any(type(v) is str for v in first.values())
    return has_more or (is_flat and 'data' not in first)


def _is_content(line: str) -> bool:
    return bool(line.strip()) and not line.lstrip().startswith(('//', '#'))


def _line_records(lines: Lines) -> Iterator[Any]:
    for line in filter(_is_content, lines):
        try:
            yield _DECODER.decode(line)
        except json.JSONDecodeError as error:
            raise lines.error(
                f'it is not JSON ({error.msg}). Give each line one whole record'
            ) from None


def _load(lines: Lines) -> list | dict:
    if lines.path.stat().st_size > MAX_JSON_DOCUMENT_BYTES:
        raise InputError(
            f'A JSON document may take {MAX_JSON_DOCUMENT_BYTES >> 20} MB. Save larger '
            'data as JSON Lines, with a record on each line.'
        )
    with lines.open() as file:
        text = _COMMENTS.sub(lambda found: '\n' * found[0].count('\n'), file.read())
    try:
        return _DECODER.decode(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f'Line {error.lineno:,}: it is not JSON, or is cut off ({error.msg}). '
            'Fix it.'
        ) from None


def _object_records(document: dict, request: Request) -> Iterator[Any]:
    """The forms that pandas writes, records under one key, or items by user."""
    lists = {key: value for key, value in document.items() if type(value) is list}
    nested = [v for v in lists.values() if v and isinstance(v[0], dict | list)]
    if 'columns' in lists and 'data' in lists and nested == [lists['data']]:
        return (dict(zip(lists['columns'], row)) for row in _rows_of(lists['data']))
    keys = list(islice(document, 99))
    if request.is_side_table:
        is_columns = any(id_rank(k, request) is not None for k in keys)
    else:
        is_columns = any(name_rank(key, 'user') is not None for key in keys)
    if len(nested) == 1 and not (
        request.is_side_table and is_columns and len(lists) > 1
    ):
        return iter(nested[0])
    if request.is_side_table and not is_columns:  # Each record, by its id.
        return (
            {'id': key, **(value if isinstance(value, dict) else {'value': value})}
            for key, value in document.items()
        )
    if len(lists) == len(document) and not is_columns and len(nested) > 1:
        is_unnamed = request.keeps_order and request.options.time_col is None
        if is_unnamed and _are_baskets(nested):
            return _numbered_baskets(lists, request)
        return ({'user': user, 'items': items} for user, items in lists.items())
    if len(lists) == len(document) and not is_columns:
        return ({'user': u, 'item': i} for u, items in lists.items() for i in items)
    if len(lists) == len(document) and len(set(map(len, lists.values()))) == 1:
        return (dict(zip(lists, row)) for row in zip(*lists.values()))
    if not all(isinstance(value, dict) for value in document.values()):
        return iter([document])
    if not is_columns:
        inner = list(chain.from_iterable(islice(document.values(), 99)))
        is_records = (
            names_both(list(dict.fromkeys(inner)))
            or request.options.user_col is not None
        )
        if is_records and request.options.layout != 'matrix':
            return iter(document.values())
        return _keyed_by_ids(document, request)
    labels = dict.fromkeys(chain.from_iterable(document.values()))
    return ({name: c.get(label) for name, c in document.items()} for label in labels)


def _are_baskets(histories: list[list]) -> bool:
    """Lists that all have two cells are rather items with their ratings or times."""
    baskets = list(chain.from_iterable(histories))
    return all(type(b) is list for b in baskets) and set(map(len, baskets)) != {2}


def _numbered_baskets(histories: dict[str, list], request: Request) -> Iterator[dict]:
    """``{"ann": [["tea", "milk"], ["tea"]]}``: each user's baskets, in order."""
    request.options = replace(request.options, time_col=BASKET_NUMBER)
    return (
        {'user': user, 'item': item, BASKET_NUMBER: str(number)}
        for user, baskets in histories.items()
        for number, basket in enumerate(baskets, 1)
        for item in basket
    )


def _rows_of(data: list) -> Iterator[list]:
    for number, row in enumerate(data, 1):
        if not isinstance(row, list):
            raise InputError(f'Record {number:,} is not an array like the others.')
        yield row


def _keyed_by_ids(document: dict[str, dict], request: Request) -> Iterator[dict]:
    """``{"ann": {"tea": 5}}``. pandas writes a matrix so too, but items first."""
    options = request.options
    is_full = len({len(inner) for inner in document.values()}) == 1
    if is_full and len(document) > 2 and options.layout != 'matrix':
        raise InputError(
            'It looks like a matrix, whose outer keys may be users or items. For '
            'users, give layout="matrix" (--layout matrix); for items, add --item-col '
            '0.'
        )
    outer, inner = ('user', 'item') if options.item_col is None else ('item', 'user')
    request.report.notes.append(
        f'Read the outer keys as {outer}s, and the inner as {inner}s.'
    )
    request.options = replace(options, layout='table', user_col=None, item_col=None)
    return (
        {outer: key, inner: name, 'rating': value}
        for key, values in document.items()
        for name, value in values.items()
        if value not in (None, False, '', '0', '0.0')
    )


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
