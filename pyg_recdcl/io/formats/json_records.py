"""JSON and JSON Lines. Numbers are kept as the text they were written in."""

import json
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns import Column, collect, name_rank
from pyg_recdcl.io.formats import Request
from pyg_recdcl.io.formats.grid import SAMPLE_ROWS
from pyg_recdcl.io.item_columns import choose_places, id_rank
from pyg_recdcl.io.limits import MAX_JSON_DOCUMENT_BYTES, MAX_LINE_CHARS
from pyg_recdcl.io.text import Lines

_DECODER = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=lambda _: '')
_START = re.compile(r'\s*(\{\s*["}]|\[\s*[\[{\]"\d])')
_GAP = re.compile(r'\s*(,?)\s*')
_BLOCK = 1 << 20


def is_json(lines: Lines) -> bool:
    return bool(_START.match(_beginning(lines)))


def read_json(lines: Lines, request: Request) -> dict[str, Column]:
    try:
        records = _records(lines, request)
        sample = list(islice(records, SAMPLE_ROWS))
        if not sample:
            what = 'items' if request.is_item_table else 'interactions'
            raise InputError(f'There are no rows of {what} in it.')
        names: list[Any] = list(range(len(sample[0]) if type(sample[0]) is list else 0))
        if isinstance(sample[0], dict):
            keys = (key for row in sample if isinstance(row, dict) for key in row)
            names = list(dict.fromkeys(keys))
        places = choose_places(names, request)
        fields = [names[at] for at in places.values()]
        picked = _picked(chain(sample, records), fields, len(request.roles[:2]))
        return collect(picked, list(places))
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
        if line := line.strip():
            try:
                record, end = _DECODER.raw_decode(line)
            except json.JSONDecodeError as error:
                raise lines.error(f'it is not JSON ({error.msg}). Mend it') from None
            if end < len(line):
                raise lines.error('text follows the record. Give a record a line')
            yield record


def _array_records(lines: Lines) -> Iterator[Any]:
    """The elements of an array, without holding the whole of it."""
    with lines.open() as file:
        text = file.read(_BLOCK)
        at, lines_before, is_first = text.index('[') + 1, 0, True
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
            document = _DECODER.decode(file.read().lstrip('\ufeff'))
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
    if len(lists) == len(document) and not is_columns:
        return ({'user': u, 'item': i} for u, items in lists.items() for i in items)
    if len(lists) == len(document) and len(set(map(len, lists.values()))) == 1:
        return (dict(zip(lists, row)) for row in zip(*lists.values()))
    if not all(isinstance(value, dict) for value in document.values()):
        return iter([document])
    if not is_columns:
        return iter(document.values())
    labels = dict.fromkeys(chain.from_iterable(document.values()))
    return ({name: c.get(label) for name, c in document.items()} for label in labels)


def _rows_of(data: list) -> Iterator[list]:
    for number, row in enumerate(data, 1):
        if not isinstance(row, list):
            raise InputError(f'Record {number:,} is not an array like the others.')
        yield row


def _picked(records: Iterator[Any], fields: list[Any], num_ids: int) -> Iterator[list]:
    by_name = isinstance(fields[0], str)
    for number, record in enumerate(records, 1):
        try:
            values = [record.get(f) if by_name else record[f] for f in fields]
            ''.join([value or '' for value in values[:num_ids]])  # Fails unless text.
        except (AttributeError, LookupError, TypeError):
            raise InputError(
                f'Record {number:,} does not have one plain value for each of '
                f'{fields[:num_ids]}. Mend or remove it.'
            ) from None
        yield [value if type(value) is str else _text(value) for value in values]


def _text(value: Any) -> str:
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False)
    return '' if value is None else str(value)


def _beginning(lines: Lines) -> str:
    with lines.open() as file:
        return file.read(_BLOCK).lstrip('\ufeff')


def _invalid(error: json.JSONDecodeError, lines_before: int) -> InputError:
    return InputError(
        f'Line {lines_before + error.lineno:,}: it is not JSON, or is cut off '
        f'({error.msg}). Mend it.'
    )
