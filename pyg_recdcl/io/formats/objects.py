"""Python's other tables: Arrow, polars, arrays, lists and sparse matrices."""

from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import scipy.sparse

from pyg_recdcl._ids import id_text
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.column import Columns, typed_column
from pyg_recdcl.io.columns.names import names_a_side
from pyg_recdcl.io.formats import Request
from pyg_recdcl.io.formats.frames import read_frame
from pyg_recdcl.io.formats.matrix import with_value_roles
from pyg_recdcl.io.limits import MAX_LISTED_ITEMS, check_size


def read_object(source: Any, request: Request) -> Columns:
    if scipy.sparse.issparse(source):
        return _read_sparse(source, request)
    request.report.details['format'] = type(source).__name__
    try:
        frame = _as_frame(source)
    except (ValueError, TypeError, pa.ArrowException) as error:
        raise InputError(
            f'Cannot read a table from this {type(source).__name__} ({error}). Pass a '
            'DataFrame, a list of pairs, a SciPy sparse matrix or a path.'
        ) from None
    return read_frame(frame, request)


def arrow_frame(table: pa.Table) -> pd.DataFrame:
    # Whole numbers beside a null would become floats, and lose digits.
    frame = table.to_pandas(integer_object_nulls=True)
    for at in np.flatnonzero(frame.dtypes == 'O'):
        cells = frame.iloc[:, at]
        if pd.api.types.infer_dtype(cells) in ('decimal', 'bytes'):
            codes, distinct = cells.factorize()
            frame.isetitem(at, np.array([*map(_plain, distinct), None], object)[codes])
    return frame


def _plain(value: Decimal | bytes) -> Decimal | int | str:
    """Warehouses store whole numbers as decimals, and UUIDs as their bytes."""
    if isinstance(value, bytes):
        return id_text(value)
    return int(value) if value == int(value) else value


def _as_frame(source: Any) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source
    if isinstance(source, pd.Series):
        if source.index.nlevels == 1:  # As a groupby gives it.
            source = source.rename_axis(source.index.name or 'user')
            source = source.rename(source.name or 'items')
        return source.to_frame()
    if hasattr(source, 'collect_schema') and hasattr(source, 'collect'):  # polars
        source = source.collect()
    if hasattr(source, '__arrow_c_stream__') or isinstance(source, pa.RecordBatch):
        return arrow_frame(pa.table(source))
    if isinstance(source, Mapping):
        if any(map(names_a_side, source)):
            return pd.DataFrame(source)
        return pd.DataFrame({'user': list(source), 'items': list(source.values())})
    if isinstance(source, np.ndarray) and (source.ndim == 2 or source.dtype.names):
        return pd.DataFrame(source)
    is_array = isinstance(source, bytes) or hasattr(source, 'shape')
    if is_array or not isinstance(source, Iterable):
        raise TypeError('it has no rows')
    return _frame_of_rows(list(source))


def _frame_of_rows(rows: list) -> pd.DataFrame:
    if not all(isinstance(row, Mapping | list | tuple) for row in rows) or not rows:
        raise TypeError('its elements are not all rows')
    if len(widths := set(map(len, rows))) > 1 and not isinstance(rows[0], Mapping):
        width = max(widths)
        check_size(width * len(rows), MAX_LISTED_ITEMS, 'Cells')
        rows = [[*row, *[None] * (width - len(row))] for row in rows]
    frame = pd.DataFrame(rows, dtype=object)
    return frame.apply(lambda cells: cells if cells.hasnans else cells.infer_objects())


def _read_sparse(matrix: Any, request: Request) -> Columns:
    """Rows are users, columns are items, and values are ratings."""
    request.report.details['format'] = 'sparse matrix'
    if matrix.ndim != 2:
        raise InputError('A sparse matrix must be users by items.')
    entries = matrix.tocsr().tocoo()
    stored = entries.data != 0
    request.report.drop('a stored zero', (~stored).sum())
    is_empty = pd.isna(entries.data)
    request.report.drop('a stored NaN', is_empty.sum())
    stored &= ~is_empty
    values = {
        'user': entries.row.astype('int64'),
        'item': entries.col.astype('int64'),
        'value': entries.data,
    }
    columns = {role: typed_column(pd.Index(v[stored])) for role, v in values.items()}
    return with_value_roles(columns, request)
