"""Finds the rows that exports of overlapping periods have in common."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from pyg_recdcl.io.columns.column import Column, Columns

_AGREEMENT = 0.9  # A few rows may have been corrected between two exports.


def repeated_rows(columns: Columns, sizes: Sequence[int]) -> np.ndarray:
    """Marks the rows that an earlier file has too, given the files' stacked columns.

    A file overlaps the earlier ones if they tell the same of the moments that they
    share. Otherwise they are parts of one log, in which two lines happen to be equal.
    """
    file = np.repeat(np.arange(len(sizes)), sizes)
    moment = _codes(columns['time'])
    first, last = np.full(moment.max() + 2, len(sizes)), np.zeros(moment.max() + 2, int)
    np.minimum.at(first, moment, file)
    np.maximum.at(last, moment, file)
    shared = np.flatnonzero((first < last)[moment] & (moment >= 0))
    rows = pd.DataFrame({role: _codes(c)[shared] for role, c in columns.items()})
    rows['file'] = file[shared]
    rows['occurrence'] = rows.groupby(list(rows), sort=False).cumcount()
    rows['repeats'] = rows.duplicated([*columns, 'occurrence'])

    counts = rows.groupby(['time', 'file'])['repeats'].agg(['size', 'sum'])
    fresh = counts['size'] - counts['sum']
    earlier = fresh.groupby('time').cumsum() - fresh
    possible = counts['size'].clip(upper=earlier).groupby('file').sum()
    agrees = counts['sum'].groupby('file').sum() >= _AGREEMENT * possible
    is_repeated = np.zeros(len(file), dtype=bool)
    is_repeated[shared] = rows['repeats'] & rows['file'].isin(agrees.index[agrees])
    return is_repeated


def _codes(column: Column) -> np.ndarray:
    """Equal values get one code, whichever file they came from."""
    with suppress(TypeError):  # Lists have no hash, and so equal no other cell.
        return np.append(pd.factorize(column.values)[0], -1)[column.codes]
    return column.codes
