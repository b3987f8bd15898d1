"""Opens cells that hold several ids, and leaves alone ids that merely hold a comma."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd

from pyg_recdcl._ids import WHOLE_FLOAT, id_text
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.column import Column, Columns, typed_column
from pyg_recdcl.io.columns.names import is_plural
from pyg_recdcl.io.formats import FEATURE, Request
from pyg_recdcl.io.limits import MAX_LIST_LENGTH, MAX_LISTED_ITEMS, check_size

LIST_SEPARATOR = 'list separator'  # The key of a report's details.
BRACKETS = 'brackets'

_SAMPLE = 20_000
_SEPARATORS = ('|', ';', ',', '\n', '\t', '^', ' ')
_CONTAINERS = (list, set, frozenset, np.ndarray, Mapping)
_BRACKETED = re.compile(r'(?:c|list|set|\w*[Aa]rray)?[(\[{](.*)[)\]}]', re.DOTALL)
_QUOTED = r"""(?:np\.str_\(|[bu])?("(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')"""
_NUMPY_NUMBER = re.compile(r'np\.\w+\(([^()]*)\)')
_RATED = re.compile(r'([^:]+): ?([-+]?\d+(?:\.\d+)?)')
_NOTHING = ('', 'None', 'nan', 'null', 'NULL')


def open_lists(columns: Columns, request: Request) -> Columns:
    """Gives each id of a list a row. Lists of the same lengths in other columns are
    opened alongside, and other cells are repeated."""
    found = {
        role: sep
        for role in ('item', 'user')
        if (sep := _find_separator(columns[role], role, request)) is not None
    }
    if not found:
        return columns
    role, sep = next(iter(found.items()))
    lists = [_split(cell, sep) or [''] for cell in columns[role].values.tolist()]
    check_size(max(map(len, lists), default=0), MAX_LIST_LENGTH, 'Ids in one cell')
    lengths = _lengths(columns[role], lists)
    check_size(lengths.sum(), MAX_LISTED_ITEMS, 'Ids in all lists')
    opened = {role: _opened(columns[role], lists)}
    for other in [name for name in columns if name != role]:
        opened[other] = _alongside(
            columns[other], other, found.get(other, sep), lengths
        )
    if len(found) > 1 and opened['user'].values is columns['user'].values:
        raise InputError(
            'The users and the items are both lists, of different lengths. Check '
            '--user-col and --item-col, or give --list-sep none.'
        )
    if role == 'item':
        request.report.details[LIST_SEPARATOR] = sep if sep == BRACKETS else repr(sep)
    name = request.report.details.get(f'{role} column')
    if name is not None:
        request.report.notes.append(
            f'The column {name!r} holds lists, so each entry was read as a row of its '
            'own. If each cell is one id, give --list-sep none.'
        )
    return opened | _ratings_within(opened, request)


def entries_of(cell: Any) -> list:
    """The entries of a cell that is known to be a list of ids without spaces."""
    if not isinstance(cell, str):
        return _split(cell, BRACKETS) if np.ndim(cell) or id_text(cell) else []
    if _BRACKETED.fullmatch(cell.strip()):
        return _split(cell, BRACKETS)
    return _split(cell, next((sep for sep in _SEPARATORS if sep in cell), ' '))


def looks_like_list(text: str) -> bool:
    return bool(re.search(r'\S[,;|]\S|\d[,;| ] ?\S*\d+[,;| ] ?\S*\d|^\[.*\]$', text))


def _find_separator(column: Column, role: str, request: Request) -> str | None:
    if column.values.dtype.kind != 'O':
        return None
    step = len(column.values) // _SAMPLE + 1
    cells = column.values[::step].tolist()
    plural = is_plural(request.report.details.get(f'{role} column', ''), role)
    tuple_sizes = {len(cell) for cell in cells if isinstance(cell, tuple)}
    if len(tuple_sizes) > (not plural) or _holds_containers(column):
        return BRACKETS
    given = request.options.list_sep
    if given == 'none' or (given and role == 'item'):
        return None if given == 'none' else given.replace('\\t', '\t')
    texts = [text for cell in cells if isinstance(cell, str) and (text := cell.strip())]
    if not texts:
        return None
    if _are_bracketed(texts, plural):
        return BRACKETS
    if role == 'user' and not plural:
        return None
    if all(WHOLE_FLOAT.fullmatch(text) for text in texts):
        return None
    for sep in _SEPARATORS:
        if any(sep in text for text in texts) and _are_lists(texts, sep, plural):
            is_new = len(column.values) / len(column.codes)
            if sep == ' ' and not _are_codes(texts, sep):
                if plural and is_new > 0.8:
                    _refuse_words(texts, role)
                return None
            return sep
    return None


def _holds_containers(column: Column) -> bool:
    if column.values.inferred_type == 'string':
        return False
    return any(isinstance(cell, _CONTAINERS) for cell in column.values.tolist())


def _are_bracketed(texts: list[str], plural: bool) -> bool:
    """Braces also go around a GUID, and parentheses around coordinates."""
    bracketed = list(filter(_BRACKETED.fullmatch, texts))
    sizes = {len(_split(text, BRACKETS)) for text in bracketed}
    if len(bracketed) < 0.9 * len(texts):  # A lone id may have been written bare.
        return plural and len(bracketed) > 0.3 * len(texts) and max(sizes) > 1
    if plural or bracketed[0].startswith(('["', "['", '{"', "{'")):
        return True
    return max(sizes) > 1 and (len(sizes) > 1 or bracketed[0][0] == '[')


def _are_lists(texts: list[str], sep: str, plural: bool) -> bool:
    """In lists, what comes first in one cell comes later in another. In ids such as
    "Shirt, red", each place has words of its own."""
    lists = [ids for text in texts if (ids := _split(text, sep))]
    several = [ids for ids in lists if len(ids) > 1]
    if not several:
        return False
    later = set(chain.from_iterable(ids[1:] for ids in several))
    mixes = sum(ids[0] in later for ids in several) >= 0.5 * len(several)
    share, sizes = len(several) / len(lists), set(map(len, lists))
    if not plural:
        is_ragged = len(sizes) > 3 and share > 0.5 and _are_codes(texts, sep)
        return is_ragged or (mixes and share > 0.2 and len(sizes) > 1)
    is_prose = sep == ' ' or (sep == ',' and any(', ' in text for text in texts))
    return mixes or _are_codes(texts, sep) or (share > 0.2 and not is_prose)


def _are_codes(texts: list[str], sep: str) -> bool:
    ids = islice(chain.from_iterable(_split(text, sep) for text in texts), _SAMPLE)
    return bool(
        np.mean([' ' not in i and bool(re.search(r'\d', i)) for i in ids]) > 0.98
    )


def _refuse_words(texts: list[str], role: str) -> None:
    example = next(text for text in texts if ' ' in text)
    raise InputError(
        f'{example[:60]!r} may be one {role} or several. Give --list-sep " " if '
        'spaces separate them, or --list-sep none.'
    )


def _split(cell: Any, sep: str) -> list:
    if isinstance(cell, Mapping):
        return [f'{key}:{value}' for key, value in cell.items() if value is not None]
    if isinstance(cell, (*_CONTAINERS, tuple)):
        values = cell.tolist() if isinstance(cell, np.ndarray) else cell
        return (
            sorted(values, key=str)
            if isinstance(cell, set | frozenset)
            else list(values)
        )
    if not isinstance(cell, str):
        return [cell]
    if sep != BRACKETS:
        pieces = cell.split(sep, MAX_LIST_LENGTH)
        return [text for piece in pieces if (text := piece.strip())]
    if not (match := _BRACKETED.fullmatch(cell.strip())):
        return [cell]
    inner = match[1]
    while inner[:1] == '[' and inner[-1:] == ']' and inner.count('[') == 1:
        inner = inner[1:-1]  # As in array([1, 2]).
    if cell.lstrip()[0] == '{' and ':' in inner:
        with suppress(ValueError, RecursionError):
            return _split(json.loads(cell, parse_int=str, parse_float=str), sep)
        return _split(inner.replace("'", ''), ',')
    return _within_brackets(_NUMPY_NUMBER.sub(r'\1', inner))


def _within_brackets(text: str) -> list[str]:
    unquoted = re.sub(_QUOTED, '', text)
    mark = next((mark for mark in ',;|' if mark in unquoted), r'\s')
    pattern = re.compile(rf'{_QUOTED}|([^\s{mark}][^{mark}]*)', re.DOTALL)
    ids = []
    for match in islice(pattern.finditer(text), MAX_LIST_LENGTH + 1):
        if match[1]:
            ids.append(_unquote(match[1]))
        elif match[2].strip() == '...':
            raise InputError(
                f'The list [{text[:40]}] was cut short when it was written. Export it '
                'again, as Parquet or with a row for each interaction.'
            )
        elif match[2].strip() not in _NOTHING:
            ids.append(match[2].strip())
    return ids


def _unquote(text: str) -> str:
    if '\\' not in text:
        return text[1:-1]
    with suppress(ValueError):
        return str(json.loads(text))
    return re.sub(r"""\\(['"\\])""", r'\1', text[1:-1])


def _lengths(column: Column, lists: list[list]) -> np.ndarray:
    return np.array([*map(len, lists), 1])[column.codes]


def _opened(column: Column, lists: list[list]) -> Column:
    cells = np.fromiter(chain(*lists, [None]), dtype=object)
    if any(isinstance(cell, _CONTAINERS) for cell in cells):
        raise InputError(
            'A cell holds lists within a list. Give each interaction a row of its own, '
            'for example with DataFrame.explode.'
        )
    flat = typed_column(pd.Series(cells, dtype=object))
    lengths = _lengths(column, lists)
    starts = np.cumsum([0, *map(len, lists)])[column.codes]
    shifts = np.repeat(starts - (lengths.cumsum() - lengths), lengths)
    values = (
        flat.values
        if flat.values.inferred_type == 'string'
        else flat.values.infer_objects()
    )
    return Column(flat.codes[shifts + np.arange(len(shifts))], values, column.search)


def _alongside(column: Column, role: str, sep: str, lengths: np.ndarray) -> Column:
    if column.values.dtype.kind == 'O' and not role.startswith(FEATURE):
        for mark in dict.fromkeys([sep, BRACKETS]) if lengths.max(initial=0) else ():
            first = column.values[column.codes[lengths.argmax()]]
            if len(_split(first, mark)) == lengths.max():
                lists = [_split(cell, mark) or [''] for cell in column.values.tolist()]
                if (_lengths(column, lists) == lengths).all():
                    return _opened(column, lists)
    return Column(np.repeat(column.codes, lengths), column.values, column.search)


def _ratings_within(columns: Columns, request: Request) -> Columns:
    """Parts ids such as "tea:5" into the item and its rating."""
    item = columns['item']
    matches = [_RATED.fullmatch(str(text or ' :0')) for text in item.values.tolist()]
    parts = [match.groups() for match in matches if match]
    if len(parts) < len(matches) or not parts:
        return {}
    ids, ratings = (pd.Index(side, dtype=object) for side in zip(*parts))
    if ids.nunique() < 3:  # A prefix, as in "sku:17".
        return {}
    request.report.notes.append('Read the number after each colon as a rating.')
    wanted = {*request.roles, *request.optional}
    parted = {'item': Column(item.codes, ids), 'rating': Column(item.codes, ratings)}
    return {role: column for role, column in parted.items() if role in wanted}
