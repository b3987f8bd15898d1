"""JSON and JSON Lines. Numbers are kept as the text they were written in."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any

from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.column import Column
from pyg_recdcl.io.columns.names import name_rank, names_both
from pyg_recdcl.io.files.text import Lines
from pyg_recdcl.io.formats import BASKET_NUMBER, Request
from pyg_recdcl.io.formats.nested import read_records
from pyg_recdcl.io.items.columns import id_rank
from pyg_recdcl.io.limits import MAX_JSON_DOCUMENT_BYTES, MAX_LINE_CHARS

_DECODER = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=lambda _: '')
_START = re.compile(r'\s*(\{\s*["}]|\[\s*[\[{\]"\d])')
_COMMENTS = re.compile(r'\A(?:\s*+(?://|#).*+)++')
_START_CHARS = 1 << 20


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
