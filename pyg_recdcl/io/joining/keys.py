"""Which columns may be the key of a join, and which rows have equal keys."""

import re
from typing import Any

import numpy as np
import pandas as pd

from pyg_recdcl._ids import WHOLE_FLOAT, id_texts
from pyg_recdcl._options import spell
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.column import typed_column
from pyg_recdcl.io.columns.names import is_index, listing, plain_name
from pyg_recdcl.io.joining.sides import Side

Key = list[tuple[Any, Any]]  # Each part is a column of the source and one of the other.

_KEY_NAME = re.compile(r'^id|(?:id|no|nr|num|number|key|code|ref|sku)$')
_ORDER = 'order|invoice|basket|cart|receipt|transaction|sale|purchase'
_NO_KEY = ('', 'null', 'NULL', 'nan', 'NaN', '\\N')


class NoKeyError(InputError):
    """The tables do not both have a column that could be the key."""


def likely_keys(source: Side, other: Side) -> list[Key]:
    """Shared ids, and names such as ``order_id`` that refer to the other table's
    ``id``. Only where there are neither, any shared column."""
    pairs = [(a, b) for a in source.frame for b in other.frame]
    shared = [(a, b) for a, b in pairs if plain_name(a) == plain_name(b) != '']
    shared = [(a, b) for a, b in shared if not is_index(a)]
    ids = [(a, b) for a, b in shared if _KEY_NAME.search(plain_name(a))]
    ids = [(a, b) for a, b in ids if plain_name(a) != 'id']  # Each table has its own.
    references = [
        (a, b) for a, b in pairs if _refers(a, b, other) or _refers(b, a, source)
    ]
    if found := references + ids or shared:
        # Where no key fits, the error is about the first.
        found.sort(key=lambda pair: not re.search(_ORDER, plain_name(pair)))
        return [[pair] for pair in found]
    raise NoKeyError(
        f'The tables share no column. {_listings(source, other)} Name the key of each '
        f'with {spell("join_on")}, such as order_id=number.'
    )


def named_key(text: str, source: Side, other: Side) -> Key:
    """Reads ``order_id``, ``order_id=id`` in either order, or ``shop,order_id``."""

    def find(name: str, side: Side) -> Any:
        alike = [n for n in side.frame if plain_name(n) == plain_name(name)]
        return name if name in alike else next(iter(alike), None)

    key = []
    for part in text.split(','):
        left, _, right = (name.strip() for name in part.partition('='))
        for ours, theirs in ((left, right or left), (right or left, left)):
            if None not in (pair := (find(ours, source), find(theirs, other))):
                key.append(pair)
                break
        else:
            raise NoKeyError(
                f'{spell("join_on")} names {part!r}, but the tables do not both have '
                f'it. {_listings(source, other)}'
            )
    return key


def key_codes(key: Key, source: Side, other: Side) -> np.ndarray:
    """A number for the key of each row of both tables, or -1. Keys are compared as
    text, in which 7 and 7.0 are the same."""
    codes = np.zeros(len(source.frame) + len(other.frame), dtype=np.int64)
    for ours, theirs in key:
        first, second = (
            typed_column(source.frame[ours]),
            typed_column(other.frame[theirs]),
        )
        texts = [*id_texts(first.values), '', *id_texts(second.values), '']
        numbers, known = pd.factorize(
            np.array(list(map(_key_text, texts)), dtype=object)
        )
        of_first, of_second = np.split(numbers, [len(first.values) + 1])
        part = np.concatenate([of_first[first.codes], of_second[second.codes]])
        is_empty = (codes < 0) | (part < 0)
        codes = np.where(is_empty, -1, pd.factorize(codes * len(known) + part)[0])
    return codes


def spelled(key: Key) -> str:
    return ','.join(f'{a}' if a == b else f'{a}={b}' for a, b in key)


def _refers(name: Any, target: Any, side: Side) -> bool:
    """Whether ``name`` is to ``target`` as ``order_id`` is to the ``id`` of orders."""
    noun = plain_name(name).removesuffix('id')
    if plain_name(target) != 'id' or noun in ('', plain_name(name)):
        return False
    if plain_name(name) in map(plain_name, side.frame):
        return False
    is_its_name = plain_name(side.name).removesuffix('s').endswith(noun)
    return is_its_name or bool(re.fullmatch(_ORDER, noun))


def _key_text(text: str) -> str | None:
    if text in _NO_KEY:
        return None
    return whole[1] if (whole := WHOLE_FLOAT.fullmatch(text)) else text


def _listings(*sides: Side) -> str:
    return ' '.join(f'{side.name}: {listing(list(side.frame))}' for side in sides)
