"""What a cell of a side table holds: text, a list, a number or a vector."""

import ast
import json
import re
import unicodedata
import warnings
from collections.abc import Sequence
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from pyg_recdcl._ids import WHOLE_FLOAT, id_text
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.time_units import (
    SERIALS,
    UNITS,
    from_serials,
    in_seconds,
    usual_unit,
)
from pyg_recdcl.io.columns.values import parse_times
from pyg_recdcl.io.items.columns import title_rank

# Text, which is empty for a missing value; the entries of a list; or an array.
Cell = str | tuple[str, ...] | np.ndarray

CLEAR = '<clear>'  # In an update, it removes the value that an item had.

_MISSING = frozenset(
    ['-', 'na', 'n/a', '#n/a', 'nan', 'nat', 'none', 'null', '\\n', '<na>']
)
_NUMERIC = re.compile(r'[\s\d,.eE+"\'-]+')
_QUOTED_GAP = re.compile(r"(?<=['\"])\s+(?=['\"])")
_UNITS = re.compile(r"[\s$€£¥₹%'’]")
_NUMBER = re.compile(r'[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?')
_DECIMAL_COMMA = re.compile(r'[-+]?(?:[\d.]*,(?:\d\d?|\d{4,})|0,\d+)')
_DATE = re.compile(
    r'(\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/. ](\d\d?|[A-Za-z]{3,9})[-/. ]\d{4}|'
    r'[A-Za-z]{3,9} \d\d?, \d{4})(?=$|[ T]\d\d?:)'
)
_SHEET_ERROR = re.compile(r'#(DIV/0!|VALUE!|REF!|NUM!|NULL!|NAME\?)')
_COMMA = re.compile(r'(?<![\\\d]),|(?<=\d),(?!\d)')  # Neither escaped nor in a number.
_AND = re.compile(r'&|\s(and|und|et|y|e|en)\s')
_DAY_SECONDS = 86_400
_YES = ('1', 'true', 't', 'yes', 'y', 'in stock', 'instock', 'in_stock', 'available')
_NO = (
    *('0', 'false', 'f', 'no', 'n'),
    *('out of stock', 'outofstock', 'out_of_stock', 'sold out', 'unavailable'),
)
_TRUTHS = dict.fromkeys(_YES, True) | dict.fromkeys(_NO, False)
_OFFER_WORDS = {
    *('availability', 'available', 'instock', 'inventory', 'qty', 'quantity', 'stock'),
    *('cost', 'discount', 'price', 'prices', 'published', 'sale', 'status'),
}
_WORD = re.compile('[A-Z]?[a-z]+|[A-Z]+(?![a-z])')


def to_cell(value: Any) -> Cell:
    if isinstance(value, list | tuple | set | frozenset | dict) or np.ndim(value):
        return _container(value)
    text = '' if value is pd.NaT else id_text(value)
    if text[:1] + text[-1:] in ('[]', '{}'):
        return _bracketed(text)
    return '' if text.lower() in _MISSING or _SHEET_ERROR.fullmatch(text) else text


def literal(text: str) -> Any:
    """A Python literal, as pandas writes a list. None if the text is not one."""
    with warnings.catch_warnings():
        warnings.simplefilter('ignore')  # About escapes that Python has since retired.
        try:
            return ast.literal_eval(text)
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            return None


def entries(cell: Cell) -> tuple[str, ...]:
    if isinstance(cell, np.ndarray):
        return tuple(map(id_text, cell.tolist()))
    if isinstance(cell, str):  # A code that a gap in its column has made a float.
        whole = WHOLE_FLOAT.fullmatch(cell)
        return (whole[1] if whole else cell,) if cell else ()
    return cell


def to_text(cell: Cell) -> str:
    return ' '.join(
        (cell if isinstance(cell, str) else ', '.join(entries(cell))).split()
    )


def to_lists(cells: Sequence[Cell]) -> list[tuple[str, ...]]:
    """Text is parted by the most telling separator that its column has. Paths such as
    ``Shop > Tea, Sale`` are parted at their steps as well.

    Examples:
        >>> to_lists(['Shop > Tea, Sale', 'Hair > Creams, Gels & Lotions'])
        [('Shop', 'Tea', 'Sale'), ('Hair', 'Creams, Gels & Lotions')]
    """
    texts = '\n'.join(cell for cell in cells if isinstance(cell, str))
    sep = next((sep for sep in '|;>,' if sep in texts), '|')
    lists = [
        _parted(cell, sep) if isinstance(cell, str) and sep in cell else entries(cell)
        for cell in cells
    ]
    if sep != '>' and ' > ' not in texts:
        return lists
    alone = {entry for parts in lists for entry in parts}

    def steps(entry: str) -> tuple[str, ...]:
        return _at_commas(entry, alone) if sep == '>' else _parted(entry, ' > ')

    return [
        tuple(chain.from_iterable(map(steps, parts)))
        if isinstance(cell, str)
        else parts
        for cell, parts in zip(cells, lists)
    ]


def _parted(text: str, sep: str) -> tuple[str, ...]:
    return tuple(filter(None, map(str.strip, text.split(sep))))


def _at_commas(step: str, alone: set[str]) -> tuple[str, ...]:
    """A name such as "Creams, Gels & Lotions" stays whole, unless one of its parts is
    also an entry on its own."""
    parts = [part.strip().replace('\\,', ',') for part in _COMMA.split(step)]
    if len(parts) > 1 and _AND.search(parts[-1]) and alone.isdisjoint(parts):
        return (step,)
    return tuple(filter(None, parts))


def to_numbers(cells: Sequence[Cell]) -> np.ndarray:
    """Numbers, prices and dates, as days; NaN for anything else."""
    texts = [cell if isinstance(cell, str) else '' for cell in cells]
    bare = [_UNITS.sub('', unicodedata.normalize('NFKC', text[:64])) for text in texts]
    marks: dict[int, Any] = {ord(','): None}
    if any(map(_DECIMAL_COMMA.fullmatch, bare)):
        marks = {ord('.'): None, ord(','): '.'}
    numbers = np.full(len(cells), np.nan)
    for at, text in enumerate(bare):
        text = text.translate(marks) if ',' in text else text
        if _NUMBER.fullmatch(text):
            numbers[at] = float(text)
    dates = {at: m[0] for at, text in enumerate(texts) if (m := _DATE.match(text))}
    if dates:
        with suppress(InputError):  # Day and month are not guessed at.
            seconds = parse_times(pd.Index(list(dates.values())), None)
            numbers[list(dates)] = seconds / _DAY_SECONDS
    return np.where(np.isfinite(numbers), numbers, np.nan)


def serials_as_days(numbers: np.ndarray) -> np.ndarray | None:
    """Days since 1970, if the numbers may be a spreadsheet's days, Unix times, or dates
    such as 20240301. A zero among those stands for no date."""
    numbers = np.where(numbers > 0, numbers, np.nan)
    if np.isnan(numbers).all():
        return None
    if SERIALS.holds(np.nanmedian(numbers)):
        return from_serials(numbers) / _DAY_SECONDS
    return in_seconds(numbers) / _DAY_SECONDS if usual_unit(numbers, UNITS) else None


def as_days(values: Sequence[Any]) -> list:
    """Stored numbers of a column that has turned out to hold dates."""
    numbers = np.array([v if isinstance(v, float) else np.nan for v in values])
    if (days := serials_as_days(numbers)) is None:
        return list(values)
    return [day if np.isfinite(day) else None for day in days.tolist()]


def are_dates(cells: Sequence[Cell]) -> bool:
    texts = [cell for cell in cells if isinstance(cell, str) and cell]
    return 2 * sum(bool(_DATE.match(text)) for text in texts) > len(texts)


def to_vectors(cells: Sequence[Cell], name: str, noun: str) -> np.ndarray:
    """A row for each cell, of NaN where it is empty or not finite."""
    found = {
        at: _vector(cell, name, noun) for at, cell in enumerate(cells) if len(cell)
    }
    sizes = sorted({len(vector) for vector in found.values()})
    if len(sizes) > 1:
        raise InputError(
            f'The vectors in {name!r} have from {sizes[0]} to {sizes[-1]} numbers. '
            f'Give them one length, or use --{noun}-features {name}:list.'
        )
    vectors = np.full((len(cells), max(sizes, default=0)), np.nan, dtype=np.float32)
    for at, vector in found.items():
        if (np.abs(vector) <= np.finfo(np.float32).max).all():
            vectors[at] = vector
    return vectors


def _vector(cell: Cell, name: str, noun: str) -> np.ndarray:
    parts = (
        re.split(r'[\s,;|]+', cell.strip('[]() ')) if isinstance(cell, str) else cell
    )
    try:
        return np.asarray(parts, dtype=float)
    except ValueError:
        raise InputError(
            f'{to_text(cell)[:60]!r} in {name!r} is not a vector. Write it in full, as '
            f'[0.1, 0.2], or give the column another kind with --{noun}-features.'
        ) from None


def _bracketed(text: str) -> Cell:
    inner = text[1:-1].strip()
    if not inner:
        return ''
    # Whole numbers may be codes, whose digits must be kept.
    if '.' in inner and _NUMERIC.fullmatch(inner):
        with suppress(ValueError):
            return np.array(re.sub('[,"\']', ' ', inner).split(), dtype=float)
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        value = literal(_QUOTED_GAP.sub(', ', text))  # NumPy writes no commas.
    return _container(value) if isinstance(value, list | dict | set) else text


def _container(value: Any) -> Cell:
    if hasattr(value, '__array__'):
        value = np.asarray(value)
        if value.dtype.kind == 'f' and value.size:
            return value.ravel()
    elif isinstance(value, list | tuple) and any(
        isinstance(v, float | np.floating) for v in value
    ):
        with suppress(ValueError, TypeError):
            return np.array(value, dtype=float)
    found, pending = [], [value]
    while pending:  # Nested lists, such as paths of categories, are flattened.
        value = pending.pop()
        if isinstance(value, dict):
            pending += reversed(value.values())
        elif isinstance(value, set | frozenset):
            pending += sorted(value, key=str, reverse=True)
        elif isinstance(value, list | tuple | np.ndarray):
            pending += list(value)[::-1]
        elif text := id_text(value):
            found.append(text)
    return tuple(found) or ''


def truth_of(text: str) -> bool | None:
    """Whether a text says yes or no; :obj:`None` if it says neither."""
    return _TRUTHS.get(text.strip().casefold())


def names_an_offer(name: str) -> bool:
    """Whether a column's name speaks of stock or price.

    Examples:
        >>> [names_an_offer(name) for name in ('In stock?', 'salePrice', 'costume')]
        [True, True, False]
    """
    words = {word.lower() for word in _WORD.findall(name)}
    return title_rank(name) is None and not words.isdisjoint(_OFFER_WORDS)
