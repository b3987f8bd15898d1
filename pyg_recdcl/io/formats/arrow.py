"""Parquet and Feather files."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import pyarrow as pa
from pyarrow import parquet

from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.column import Columns, typed_column
from pyg_recdcl.io.columns.names import names_both
from pyg_recdcl.io.columns.profile import SAMPLE_SIZE, Profile
from pyg_recdcl.io.formats import Request
from pyg_recdcl.io.formats.frames import read_frame
from pyg_recdcl.io.formats.objects import arrow_frame
from pyg_recdcl.io.items.columns import choose_places
from pyg_recdcl.io.limits import (
    MAX_EXPANSION,
    MAX_LISTED_ITEMS,
    MAX_MATRIX_CELLS,
    check_size,
    expands_too_far,
)

_MOST_TABLE_COLUMNS = 200  # Among more, one may be named like an item by chance.


def read_parquet(path: Path, request: Request) -> Columns:
    request.report.details['format'] = 'Parquet'
    with _explaining_damage('Parquet'), parquet.ParquetFile(path) as file:
        schema, size = file.schema_arrow, file.metadata.num_rows
        _check_expansion(path, 8 * size)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        cells = [g.column(at).num_values for g in groups for at in range(g.num_columns)]
        check_size(max(cells, default=0), MAX_LISTED_ITEMS, 'Values in one column')
        if not _is_plain_table(schema, request):
            check_size(sum(cells), MAX_MATRIX_CELLS // 4, 'Cells')
            return read_frame(arrow_frame(file.read()), request)

        def column(at: int) -> pa.ChunkedArray:
            return file.read([schema.names[at]]).column(0)

        profiles = cache(lambda at: _profile(file, schema.names[at]))
        places = choose_places(schema.names, request, profiles)
        return {
            role: typed_column(column(at).to_pandas(integer_object_nulls=True))
            for role, at in places.items()
        }


def read_feather(path: Path, request: Request) -> Columns:
    request.report.details['format'] = 'Feather'
    with _explaining_damage('Feather'), path.open('rb') as raw:
        file, batches, size = pa.ipc.open_file(raw), [], 0
        for at in range(file.num_record_batches):
            batches.append(file.get_batch(at))
            batches[-1].validate(full=True)
            _check_expansion(path, size := size + batches[-1].nbytes)
        frame = arrow_frame(pa.Table.from_batches(batches, file.schema))
    return read_frame(frame, request)


def _profile(file: parquet.ParquetFile, name: str) -> Profile:
    """Of the first rows, since others would have to be unpacked to be reached. The
    file's own statistics tell how full the whole column is."""
    head = next(file.iter_batches(SAMPLE_SIZE, columns=[name]), None)
    if head is None:
        return Profile([])
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    chunks = (g.column(at) for g in groups for at in range(g.num_columns))
    counted = [chunk.statistics for chunk in chunks if chunk.path_in_schema == name]
    filled = None
    if counted and all(part and part.has_null_count for part in counted):
        filled = 1 - sum(part.null_count for part in counted) / file.metadata.num_rows
    return Profile(head.column(0).to_pandas(integer_object_nulls=True), filled)


def _is_plain_table(schema: pa.Schema, request: Request) -> bool:
    """Whether its few needed columns can be told by name, and read alone."""
    options = request.options
    if request.is_item_table:
        return True
    names = [field.name for field in schema if 'struct<' not in str(field.type)]
    wanted = [
        v for k, v in vars(options).items() if k.endswith('_col') and v is not None
    ]
    if options.layout not in (None, 'table') or any(
        '.' in str(name) for name in wanted
    ):
        return False
    has_both = None not in (options.user_col, options.item_col)
    return has_both or (names_both(names) and len(names) <= _MOST_TABLE_COLUMNS)


def _check_expansion(path: Path, size: int) -> None:
    if expands_too_far(path.stat().st_size, size):
        raise InputError(
            f'Its rows expand more than {MAX_EXPANSION}-fold, which is the limit. If '
            'you trust it, load it yourself and pass the DataFrame.'
        )


@contextmanager
def _explaining_damage(kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(
            f'The {kind} file is damaged ({error}). Export it again.'
        ) from None
