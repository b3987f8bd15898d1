"""Finds the rows that exports of overlapping periods have in common."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from pyg_recdcl.io.columns.column import Column, Columns
from pyg_recdcl.io.columns.values import read_numbers

_IDENTITY = ('user', 'item', 'time', 'order', 'event')
_AGREEMENT = 0.9  # A few rows may have been added between two exports.


def repeated_rows(columns: Columns, sizes: Sequence[int]) -> np.ndarray:
    """Marks the rows that an earlier file has too, or that a later file corrects, given
    the files' stacked columns.

    A file overlaps the earlier ones if they tell the same of the moments that they
    share. Otherwise they are parts of one log, in which two lines happen to be equal.
    """
    file = np.repeat(np.arange(len(sizes)), sizes)
    moment = _codes(columns['time'])
    first, last = np.full(moment.max() + 2, len(sizes)), np.zeros(moment.max() + 2, int)
    np.minimum.at(first, moment, file)
    np.maximum.at(last, moment, file)
    shared = np.flatnonzero((first < last)[moment])
    rows = pd.DataFrame({role: _codes(c)[shared] for role, c in columns.items()})
    rows['file'] = file[shared]
    rows['occurrence'] = rows.groupby(list(rows), sort=False).cumcount()
    lines = rows.groupby([*columns, 'occurrence'], sort=False)['file']
    since, until = lines.transform('min'), lines.transform('max')
    identity = [role for role in _IDENTITY if role in columns]
    if 'weight' in columns:  # A return is an event of its own.
        amount = columns['weight'].convert(lambda cells: read_numbers(cells).numbers)
        rows['is_return'] = amount[shared] < 0
        identity.append('is_return')
    rows['place'] = rows.groupby([*identity, 'file'], sort=False).cumcount()
    rows['is_known'] = rows.duplicated([*identity, 'place'])

    is_dated = rows['time'] >= 0
    counts = rows[is_dated].groupby(['time', 'file'])['is_known'].agg(['size', 'sum'])
    fresh = counts['size'] - counts['sum']
    earlier = fresh.groupby('time').cumsum() - fresh
    possible = counts['size'].clip(upper=earlier).groupby('file').sum()
    agrees = counts['sum'].groupby('file').sum() >= _AGREEMENT * possible
    overlaps = rows['file'].isin(agrees.index[agrees])
    rows['since'] = since.where(overlaps, -1)
    is_outdated = until < rows.groupby(identity, sort=False)['since'].transform('max')
    is_repeated = np.zeros(len(file), dtype=bool)
    is_repeated[shared] = overlaps & (since < rows['file']) | is_outdated & is_dated
    return is_repeated


def _codes(column: Column) -> np.ndarray:
    """Equal values get one code, whichever file they came from."""
    with suppress(TypeError):  # Lists have no hash, and so equal no other cell.
        return np.append(pd.factorize(column.values)[0], -1)[column.codes]
    return column.codes
