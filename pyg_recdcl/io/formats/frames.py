"""Input that has typed columns already: frames, sparse matrices and Parquet."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyg_recdcl._imports import import_extra
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns import Column
from pyg_recdcl.io.formats import FEATURE, Request
from pyg_recdcl.io.item_columns import choose_places
from pyg_recdcl.io.limits import MAX_EXPANSION, expands_too_far


def read_frame(frame: pd.DataFrame, request: Request) -> dict[str, Column]:
    request.report.details['format'] = 'DataFrame'
    levels = [n for n in frame.index.names if n is not None and n not in frame.columns]
    series = [frame.iloc[:, at] for at in range(frame.shape[1])]
    series += [frame.index.get_level_values(name) for name in levels]
    names = [*frame.columns, *levels]
    places = choose_places(names, request)
    return _columns(
        {role: (series[at], names[at]) for role, at in places.items()}, request
    )


def read_matrix(matrix: Any, request: Request) -> dict[str, Column]:
    """Rows are users, columns are items, and values are ratings."""
    request.report.details['format'] = 'sparse matrix'
    if {'time', 'event'} & set(request.roles) or matrix.ndim != 2:
        raise InputError(
            'A sparse matrix must be users by items, and holds no times or kinds. '
            'Pass a DataFrame for anything else.'
        )
    entries = matrix.tocsr().tocoo()
    stored = entries.data != 0
    request.report.drop('a stored zero', (~stored).sum())
    values = {
        'user': entries.row.astype('int64'),
        'item': entries.col.astype('int64'),
        'rating': entries.data,
        'weight': entries.data,
    }
    # Negative values are dislikes.
    roles = [*request.roles, *(role for role in request.optional if role == 'rating')]
    return {r: _column(pd.Index(values[r][stored]), r) for r in roles}


def read_parquet(path: Path, request: Request) -> dict[str, Column]:
    arrow = import_extra('pyarrow', 'parquet')
    parquet = import_extra('pyarrow.parquet', 'parquet')
    request.report.details['format'] = 'Parquet'
    try:
        with parquet.ParquetFile(path) as file:
            names = file.schema_arrow.names
            if expands_too_far(path.stat().st_size, 8 * file.metadata.num_rows):
                raise InputError(
                    f'Its {file.metadata.num_rows:,} rows expand more than '
                    f'{MAX_EXPANSION}-fold, which is the limit. If you trust it, load '
                    'it yourself and pass the DataFrame.'
                )
            places = choose_places(names, request)
            table = file.read(list(dict.fromkeys(names[at] for at in places.values())))
    except (arrow.ArrowException, OSError) as error:
        raise InputError(
            f'The Parquet file is damaged ({error}). Export it again.'
        ) from None
    # Whole numbers beside a null would become floats, and lose digits.
    found = {
        role: (table[names[at]].to_pandas(integer_object_nulls=True), names[at])
        for role, at in places.items()
    }
    return _columns(found, request)


def _columns(found: dict[str, tuple[Any, Any]], request: Request) -> dict[str, Column]:
    """A column that nobody asked for is left out if it cannot be read."""
    columns = {}
    for role, (values, name) in found.items():
        try:
            columns[role] = _column(values, name)
        except InputError:
            if role in request.roles:
                raise
            if role.startswith(FEATURE):  # Lists and vectors, which have no hash.
                cells = pd.Index(values.to_numpy(), dtype=object, tupleize_cols=False)
                columns[role] = Column(np.arange(len(cells)), cells)
    return columns


def _column(values: pd.Series | pd.Index, name: Any) -> Column:
    try:
        codes, distinct = values.factorize()
    except (TypeError, NotImplementedError):
        raise InputError(
            f'The column {name!r} holds lists or other containers. Give each '
            'interaction a row of its own, for example with DataFrame.explode.'
        ) from None
    if values.dtype == object:
        distinct = distinct.astype(object)
    return Column(codes, distinct)
