"""JSON and JSON Lines. Numbers are kept as the text they were written in."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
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
_GAP = re.compile(r'\s*(,?)\s*')
_BLOCK = 1 << 20


def is_json(lines: Lines) -> bool:
    return bool(_START.match(_beginning(lines)))


def read_json(lines: Lines, request: Request) -> dict[str, Column]:
    try:
        return read_records(_records(lines, request), request)
    except RecursionError:
        raise InputError(
            'The JSON is nested hundreds of levels deep, past the limit. Give flat '
            'records, such as {"user": "u1", "item": "i1"}.'
        ) from None


def _records(lines: Lines, request: Request) -> Iterator[Any]:
    start = _beginning(lines).lstrip()
    first_line, _, rest = start.partition('\n')
    try:
        first = _DECODER.decode(first_line)
    except json.JSONDecodeError:
        first = None
    is_flat = isinstance(first, dict) and any(type(v) is str for v in first.values())
    if first is not None and (rest.strip() or (is_flat and 'data' not in first)):
        request.report.details['format'] = 'JSON Lines'
        return _line_records(lines)
    request.report.details['format'] = 'JSON'
    if start[0] == '[':
        return _array_records(lines)
    return _document_records(lines, request)


def _line_records(lines: Lines) -> Iterator[Any]:
    for line in lines:
        if (line := line.strip()) and not line.startswith(('//', '#')):
            try:
                record, end = _DECODER.raw_decode(line)
            except json.JSONDecodeError as error:
                raise lines.error(f'it is not JSON ({error.msg}). Fix it') from None
            if end < len(line):
                raise lines.error(
                    'text follows the record. Put each record on a line of its own'
                )
            yield record


def _array_records(lines: Lines) -> Iterator[Any]:
    """The elements of an array, without holding the whole of it."""
    with lines.open() as file:
        text = file.read(_BLOCK)
        comments = _COMMENTS.match(text)
        at = text.index('[', comments.end() if comments else 0) + 1
        lines_before, is_first = 0, True
        while True:
            gap = _GAP.match(text, at)
            assert gap is not None  # It matches the empty string.
            if text.startswith(']', gap.end()):
                if (text[gap.end() + 1 :] + file.read(_BLOCK)).strip():
                    raise InputError('Text follows the JSON array. Give one array.')
                return
            try:
                if not (gap[1] or is_first):
                    raise json.JSONDecodeError('Expecting a comma', text, gap.end())
                record, at = _DECODER.raw_decode(text, gap.end())
            except json.JSONDecodeError as error:
                more = file.read(_BLOCK) if len(text) - at < MAX_LINE_CHARS else ''
                if not more:
                    raise _invalid(error, lines_before) from None
                lines_before += text.count('\n', 0, at)
                text, at = text[at:] + more, 0
            else:
                is_first = False
                yield record


def _document_records(lines: Lines, request: Request) -> Iterator[Any]:
    """The forms that pandas writes, records under one key, or items by user."""
    if lines.path.stat().st_size > MAX_JSON_DOCUMENT_BYTES:
        raise InputError(
            f'A JSON object may take {MAX_JSON_DOCUMENT_BYTES >> 20} MB. Save larger '
            'data as an array of records, or as JSON Lines.'
        )
    with lines.open() as file:
        try:
            document = _DECODER.decode(_COMMENTS.sub('', file.read().lstrip('\ufeff')))
        except json.JSONDecodeError as error:
            raise _invalid(error, 0) from None
    lists = {key: value for key, value in document.items() if type(value) is list}
    nested = [v for v in lists.values() if v and isinstance(v[0], dict | list)]
    if 'columns' in lists and 'data' in lists and nested == [lists['data']]:
        return (dict(zip(lists['columns'], row)) for row in _rows_of(lists['data']))
    keys = list(islice(document, 99))
    if request.is_item_table:
        is_columns = any(id_rank(k, request.options.item_col) is not None for k in keys)
    else:
        is_columns = any(name_rank(key, 'user') is not None for key in keys)
    if len(nested) == 1 and not (
        request.is_item_table and is_columns and len(lists) > 1
    ):
        return iter(nested[0])
    if request.is_item_table and not is_columns:  # Each item's record, by its id.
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


def _beginning(lines: Lines) -> str:
    with lines.open() as file:
        return _COMMENTS.sub('', file.read(_BLOCK).lstrip('\ufeff'))


def _invalid(error: json.JSONDecodeError, lines_before: int) -> InputError:
    return InputError(
        f'Line {lines_before + error.lineno:,}: it is not JSON, or is cut off '
        f'({error.msg}). Fix it.'
    )
