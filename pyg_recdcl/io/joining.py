"""Two tables as one: each line gets the columns of its order, and no row multiplies."""

import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyg_recdcl._ids import WHOLE_FLOAT, id_texts
from pyg_recdcl._messages import as_warning
from pyg_recdcl._options import spell
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.column import typed_column
from pyg_recdcl.io.columns.names import is_index, listing, name_rank, plain_name
from pyg_recdcl.io.database.urls import Location
from pyg_recdcl.io.formats import FEATURE, EmptySourceError, Request
from pyg_recdcl.io.options import ReadOptions
from pyg_recdcl.io.table import ReadReport

Key = list[tuple[Any, Any]]  # Each part is a column of the source and one of the other.

_KEY_NAME = re.compile(r'^id|(?:id|no|nr|num|number|key|code|ref|sku)$')
_ORDER = 'order|invoice|basket|cart|receipt|transaction|sale|purchase'
_NO_KEY = ('', 'null', 'NULL', 'nan', 'NaN', '\\N')
_USUAL_ORPHANS = 0.05  # A larger share of lines without an order gets a warning.


@dataclass
class Side:
    """One of the two tables. Its ``name`` is that of its file or database table."""

    name: str
    frame: pd.DataFrame

    def names_role(self, role: str, options: ReadOptions) -> bool:
        wanted = getattr(options, f'{role}_col')
        if isinstance(wanted, str) and not wanted.isdecimal():
            return plain_name(wanted) in map(plain_name, self.frame)
        return any(name_rank(name, role) is not None for name in self.frame)

    def is_log(self, options: ReadOptions) -> bool:
        return self.names_role('user', options) and self.names_role('item', options)


def read_sides(
    read: Callable, source: Any, options: ReadOptions, report: ReadReport, unnamed: str
) -> Iterator[tuple[int, Side]]:
    """Each part of a source. ``read`` is asked for it as for a table of items, since
    that is how every format gives all its columns."""
    options = replace(options, item_col=0, header=options.header is not False)
    request = Request(['item'], options, ReadReport())
    for part, columns, _ in read(source, request):
        details = request.report.details
        by_name = {role.removeprefix(FEATURE): c for role, c in columns.items()}
        by_name['item'] = columns.get(f'{FEATURE}item')  # The role is no column's name.
        by_name[details.pop('item column')] = columns['item']
        cells = {
            name: take(by_name[name].values, by_name[name].codes)
            for name in map(str, request.headers[-1])
            if by_name.get(name) is not None
        }
        report.details.update(details)
        name = details.get('table') or _name_of(source) or unnamed
        yield part, Side(name, pd.DataFrame(cells, copy=False))


def take(cells: pd.Series | pd.Index, rows: np.ndarray) -> pd.Series:
    """The cells at some rows, where -1 gives a missing one and rounds no number."""
    if cells.dtype.kind in 'iub' and (rows < 0).any():
        cells = cells.astype(object)
    return pd.Series(cells.array.take(rows, allow_fill=True), dtype=cells.dtype)


def _name_of(source: Any) -> str:
    if isinstance(source, Location):
        return 'query'
    is_path = isinstance(source, str | os.PathLike)
    return Path(source).name.partition('.')[0].strip('-') if is_path else ''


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


@dataclass
class _Pairing:
    """Under some key, each of the ``lines`` has a row of the ``orders``, or -1."""

    key: Key
    lines: Side
    orders: Side
    rows: np.ndarray


def join_tables(
    source: Side, other: Side, options: ReadOptions, report: ReadReport
) -> pd.DataFrame:
    """Each line with the columns of its order, whichever table holds the lines. So the
    result never has more rows than that table."""
    if source.frame.empty:
        raise EmptySourceError('There are no rows of interactions in it.')
    pairing = _choose(source, other, options)
    lines, orders, rows = pairing.lines, pairing.orders, pairing.rows
    report.details['joined on'] = spelled(pairing.key)

    has_order = rows >= 0
    orphans = int((~has_order).sum())
    unused = int((np.bincount(rows[has_order], minlength=len(orders.frame)) == 0).sum())
    # Orders that are the source may have been selected, and then so are their lines.
    is_doubtful = lines is source and orphans > _USUAL_ORPHANS * len(rows)
    report.notes.append(
        as_warning(
            f'Joined {lines.name} and {orders.name} on '
            f'{spelled(pairing.key)!r}. Rows without a partner: {orphans:,} of '
            f'{len(rows):,} in {lines.name}, and {unused:,} of {len(orders.frame):,} '
            f'in {orders.name}.',
            when=is_doubtful,
        )
    )
    frame = lines.frame
    if orphans and not (lines is source and lines.is_log(options)):
        frame, rows = frame[has_order], rows[has_order]
        report.rows += orphans
        report.drop(f'no partner in {orders.name}', orphans)

    columns = {name: cells.reset_index(drop=True) for name, cells in frame.items()}
    taken = {plain_name(name) for name in columns}
    keys = [pair[orders is other] for pair in pairing.key]
    for name, cells in orders.frame.drop(columns=keys).items():
        if plain_name(name) in taken and not is_index(name):
            report.notes.append(
                f'Both tables have a column {name!r}. The one from {orders.name} was '
                f"renamed '{orders.name}.{name}'."
            )
            name = f'{orders.name}.{name}'
        columns[name] = take(cells, rows)
    return pd.DataFrame(columns, copy=False)


def _choose(source: Side, other: Side, options: ReadOptions) -> _Pairing:
    named = options.join_on
    keys = [named_key(named, source, other)] if named else likely_keys(source, other)
    pairings, problems = [], []
    for key in keys:
        try:
            pairings.append(_pair(key, source, other, options))
        except InputError as error:
            problems.append(error)
    if not pairings:
        raise problems[0]
    first = pairings[0]
    if any(
        p.lines is not first.lines or not np.array_equal(p.rows, first.rows)
        for p in pairings
    ):
        rivals = ' or '.join(repr(spelled(p.key)) for p in pairings)
        raise InputError(
            f'The tables could be joined on {rivals}. Choose with {spell("join_on")}.'
        )
    return first


def _pair(key: Key, source: Side, other: Side, options: ReadOptions) -> _Pairing:
    codes = key_codes(key, source, other)
    ours, theirs = codes[: len(source.frame)], codes[len(source.frame) :]
    size = codes.max() + 1
    counts = [np.bincount(side[side >= 0], minlength=size) for side in (ours, theirs)]
    is_shared = (counts[0] > 0) & (counts[1] > 0)
    if not is_shared.any():
        raise InputError(
            f'No value of {spelled(key)!r} is in both {source.name} and {other.name}. '
            f'Write the keys alike in both, or name others with {spell("join_on")}.'
        )
    we_repeat, they_repeat = (count[is_shared].max() > 1 for count in counts)
    has_items = [side.names_role('item', options) for side in (source, other)]
    is_swapped = they_repeat or (not we_repeat and has_items == [False, True])
    lines, orders = (other, source) if is_swapped else (source, other)
    # Rows that are whole events already would be repeated for each of their partners.
    repeats_events = orders.is_log(options) and not has_items[lines is other]
    if (we_repeat and they_repeat) or (repeats_events and (we_repeat or they_repeat)):
        repeating = source if has_items == [False, True] else other
        count = counts[repeating is other][is_shared]
        raise InputError(
            f'A join on {spelled(key)!r} would multiply rows: {(count > 1).sum():,} '
            f'value(s) stand in several rows of {repeating.name}. Keep one row for '
            'each there, or name a key that tells those rows apart with '
            f'{spell("join_on")}, such as shop,order_id.'
        )
    of_lines, of_orders = (theirs, ours) if is_swapped else (ours, theirs)
    row_of = np.full(size + 1, -1)
    row_of[of_orders] = np.arange(len(of_orders))
    row_of[-1] = -1  # An empty key is nobody's partner.
    return _Pairing(key, lines, orders, row_of[of_lines])
