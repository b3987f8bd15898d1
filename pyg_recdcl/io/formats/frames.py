"""Input that is in memory already: frames, arrays, sparse matrices and lists."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import scipy.sparse

from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns import Columns, typed_column
from pyg_recdcl.io.formats import Request
from pyg_recdcl.io.formats.grid import SAMPLE_ROWS, Row
from pyg_recdcl.io.formats.lists import find_list_layout, read_lists
from pyg_recdcl.io.formats.matrix import Matrix, find_matrix, with_value_roles
from pyg_recdcl.io.formats.nested import holds_records, read_records
from pyg_recdcl.io.ids import id_text, id_texts
from pyg_recdcl.io.item_columns import choose_places
from pyg_recdcl.io.limits import MAX_LISTED_ITEMS, check_size
from pyg_recdcl.io.names import name_rank, names_a_side, names_both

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
    return table.to_pandas(integer_object_nulls=True)


def read_frame(frame: pd.DataFrame, request: Request) -> Columns:
    if not request.is_item_table and (columns := _read_unless_table(frame, request)):
        return columns
    levels = [n for n in frame.index.names if n is not None and n not in frame.columns]
    series = [frame.iloc[:, at] for at in range(frame.shape[1])]
    series += [frame.index.get_level_values(name).to_series() for name in levels]
    names = [*frame.columns, *levels]
    if not request.is_item_table and _needs_nested_fields(names, series, request):
        records = (dict(zip(map(str, names), row)) for row in zip(*series))
        return read_records(records, request)
    places = choose_places(names, request, lambda at: series[at].notna().mean())
    return {role: typed_column(series[at]) for role, at in places.items()}


def _as_frame(source: Any) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source
    if isinstance(source, pd.Series):
        return (
            source.rename_axis(source.index.name or 'user').to_frame(
                source.name or 'items'
            )
            if source.index.nlevels == 1
            else source.to_frame()
        )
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
    if (
        not isinstance(source, Iterable)
        or isinstance(source, bytes)
        or hasattr(source, 'shape')
    ):
        raise TypeError('it has no rows')
    rows = list(source)
    if not all(isinstance(row, Mapping | list | tuple) for row in rows) or not rows:
        raise TypeError('its elements are not all rows')
    if len(widths := set(map(len, rows))) > 1 and not isinstance(rows[0], Mapping):
        width = max(widths)
        check_size(width * len(rows), MAX_LISTED_ITEMS, 'Cells')
        rows = [[*row, *[None] * (width - len(row))] for row in rows]
    frame = pd.DataFrame(rows, dtype=object)
    return frame.apply(lambda cells: cells if cells.hasnans else cells.infer_objects())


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
    is_numbered = frame.columns.equals(pd.RangeIndex(frame.shape[1]))
    has_names = not is_numbered or frame.columns.name or names_a_side(frame.index.name)
    has_ids = frame.index.name is not None or frame.index.dtype.kind not in 'iu'
    if frame.index.nlevels > 1 or (frame.shape[1] < 3 and not request.options.layout):
        return None
    names = frame.columns.get_level_values(-1)
    corner = [id_text(frame.index.name)]
    # Without a column of ids, a matrix with names has its users in the index.
    if has_names and not has_ids and len(names) and name_rank(names[0], 'user') is None:
        has_ids = (
            not names_both(names)
            and frame.dtypes.iloc[0].kind in 'biuf'
            and not frame.iloc[:SAMPLE_ROWS, 0].is_unique
        )
    header = [corner * has_ids + id_texts(names)] if has_names else []
    options = replace(request.options, header=bool(has_names))
    shown = replace(request, options=options)
    size = min(SAMPLE_ROWS, _SAMPLE_CELLS // (frame.shape[1] + 1) + 9)
    sample = header + list(_text_rows(frame.iloc[:size], has_ids))
    if matrix := find_matrix(sample, shown):
        return _read_matrix(frame, matrix, has_ids, request)
    sample = ([id_texts(names)] if has_names else []) + [
        row[has_ids:] for row in sample[len(header) :]
    ]
    if has_names and request.options.layout is None and names_both(names):
        return None
    if layout := find_list_layout(sample, '', shown):
        rows = chain(sample[: len(header)], _text_rows(frame, False))
        return read_lists(layout, sample, rows, shown)
    return None


def _text_rows(frame: pd.DataFrame, with_index: bool) -> Iterator[Row]:
    for start in range(0, len(frame), SAMPLE_ROWS):
        block = frame.iloc[start : start + SAMPLE_ROWS]
        for label, cells in zip(block.index, block.to_numpy(dtype=object)):
            yield [
                _cell_text(cell)
                for cell in islice(chain([label], cells), int(not with_index), None)
            ]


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


def _read_sparse(matrix: Any, request: Request) -> Columns:
    """Rows are users, columns are items, and values are ratings."""
    request.report.details['format'] = 'sparse matrix'
    if matrix.ndim != 2:
        raise InputError('A sparse matrix must be users by items.')
    entries = matrix.tocsr().tocoo()
    stored = entries.data != 0
    request.report.drop('a stored zero', (~stored).sum())
    values = {
        'user': entries.row.astype('int64'),
        'item': entries.col.astype('int64'),
        'value': entries.data,
    }
    columns = {role: typed_column(pd.Index(v[stored])) for role, v in values.items()}
    return with_value_roles(columns, request)
