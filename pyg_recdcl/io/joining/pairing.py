"""Gives each line the columns of its order, and never multiplies rows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyg_recdcl._messages import as_warning
from pyg_recdcl._options import spell
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.names import is_index, plain_name
from pyg_recdcl.io.formats import EmptySourceError
from pyg_recdcl.io.joining.keys import Key, key_codes, likely_keys, named_key, spelled
from pyg_recdcl.io.joining.sides import Side, take
from pyg_recdcl.io.options import ReadOptions
from pyg_recdcl.io.table import ReadReport

_USUAL_ORPHANS = 0.05  # A larger share of lines without an order gets a warning.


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
