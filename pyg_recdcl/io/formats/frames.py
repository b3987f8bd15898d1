"""DataFrames in any shape, and Python's other tables: Arrow, polars, arrays, lists
and sparse matrices."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from decimal import Decimal
from functools import cache
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import scipy.sparse

from pyg_recdcl._ids import id_text, id_texts
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.column import Columns, typed_column
from pyg_recdcl.io.columns.names import names_a_side, names_both
from pyg_recdcl.io.columns.profile import profile_of
from pyg_recdcl.io.formats import Request
from pyg_recdcl.io.formats.grid import SAMPLE_ROWS, Row
from pyg_recdcl.io.formats.lists import find_list_layout, read_lists
from pyg_recdcl.io.formats.matrix import Matrix, find_matrix, with_value_roles
from pyg_recdcl.io.formats.records import holds_records, read_records
from pyg_recdcl.io.items.columns import choose_places
from pyg_recdcl.io.limits import MAX_LISTED_ITEMS, check_size

_SAMPLE_CELLS = 200_000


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


def read_frame(frame: pd.DataFrame, request: Request) -> Columns:
    if not request.is_side_table and (columns := _read_unless_table(frame, request)):
        return columns
    levels = [n for n in frame.index.names if n is not None and n not in frame.columns]
    series = [frame.iloc[:, at] for at in range(frame.shape[1])]
    series += [frame.index.get_level_values(name).to_series() for name in levels]
    names = [*frame.columns, *levels]
    if not request.is_side_table and _needs_nested_fields(names, series, request):
        records = (dict(zip(map(str, names), row)) for row in zip(*series))
        return read_records(records, request)
    places = choose_places(names, request, cache(lambda at: profile_of(series[at])))
    return {role: typed_column(series[at]) for role, at in places.items()}


def _needs_nested_fields(
    names: list[Any], series: list[pd.Series], request: Request
) -> bool:
    nested = [
        name
        for name, cells in zip(names, series)
        if cells.dtype.kind == 'O' and any(map(holds_records, cells.iloc[:SAMPLE_ROWS]))
    ]
    if not nested:
        return False
    wanted = [
        str(v) for k, v in vars(request.options).items() if k.endswith('_col') and v
    ]
    if any(name.startswith(f'{outer}.') for name in wanted for outer in nested):
        return True
    has_both = None not in (request.options.user_col, request.options.item_col)
    return not has_both and not names_both(
        [name for name in names if name not in nested]
    )


def _read_unless_table(frame: pd.DataFrame, request: Request) -> Columns | None:
    """Shows the frame to the readers of text as it would be written to a file."""
    if frame.index.nlevels > 1 or (frame.shape[1] < 3 and not request.options.layout):
        return None
    is_numbered = frame.columns.equals(pd.RangeIndex(frame.shape[1]))
    has_names = bool(
        not is_numbered or frame.columns.name or names_a_side(frame.index.name)
    )
    names = id_texts(frame.columns.get_level_values(-1))
    shown = replace(request, options=replace(request.options, header=has_names))
    head = frame.iloc[: min(SAMPLE_ROWS, _SAMPLE_CELLS // (len(names) + 1) + 9)]
    header = [names] if has_names else []
    sample = [*header, *_text_rows(head)]

    labelled, has_ids = sample, _has_ids_in_index(head, names if has_names else [])
    if has_ids:
        labels = [id_text(frame.index.name)] * has_names + id_texts(head.index)
        labelled = [[label, *row] for label, row in zip(labels, sample)]
    if matrix := find_matrix(labelled, shown):
        return _read_matrix(frame, matrix, has_ids, request)
    if layout := find_list_layout(sample, '', shown):
        return read_lists(layout, sample, chain(header, _text_rows(frame)), shown)
    return None


def _has_ids_in_index(head: pd.DataFrame, names: list[str]) -> bool:
    """Plain row numbers count too, where the first named column cannot hold ids."""
    if head.index.name is not None or head.index.dtype.kind not in 'iu':
        return True
    if not names or names_a_side(names[0]) or names_both(names):
        return False
    first = head.iloc[:, 0]
    return first.dtype.kind in 'biuf' and not first.is_unique


def _text_rows(frame: pd.DataFrame) -> Iterator[Row]:
    for start in range(0, len(frame), SAMPLE_ROWS):
        for cells in frame.iloc[start : start + SAMPLE_ROWS].to_numpy(dtype=object):
            yield list(map(_cell_text, cells))


def _cell_text(cell: Any) -> str:
    return 'list' if isinstance(cell, np.ndarray | list | dict) else id_text(cell)


def _read_matrix(
    frame: pd.DataFrame, matrix: Matrix, has_ids: bool, request: Request
) -> Columns:
    """Column by column, so that ids keep their type and a sparse frame stays sparse."""
    labels = frame.index
    if matrix.label is not None and matrix.label >= has_ids:
        labels = pd.Index(frame.iloc[:, matrix.label - has_ids])
    span = range(matrix.values.start - has_ids, matrix.values.stop - has_ids)
    names = frame.columns.get_level_values(-1)
    is_counted = np.array([not matrix.is_total_row(label) for label in labels])
    rows, values, count = [], [], 0
    for at in span:
        column = typed_column(frame.iloc[:, at])
        try:
            numbers = column.convert(
                lambda cells: np.array(
                    [float(matrix.value_of(c) or 0) for c in id_texts(cells)]
                )
            )
        except InputError as error:
            raise InputError(f'Column {names[at]!r}: {error}') from None
        rows.append(np.flatnonzero((np.nan_to_num(numbers) != 0) & is_counted))
        values.append(numbers[rows[-1]])
        check_size(count := count + len(rows[-1]), MAX_LISTED_ITEMS, 'Filled cells')
    row, place = np.concatenate(rows), np.repeat(span, list(map(len, rows)))
    order = np.argsort(row, kind='stable')
    columns = {
        matrix.rows_are: typed_column(labels[row[order]]),
        matrix.columns_are: typed_column(names[place[order]]),
        'value': typed_column(pd.Index(np.concatenate(values)[order])),
    }
    return with_value_roles(columns, request)
