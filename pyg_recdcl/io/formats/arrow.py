"""Parquet and Feather files."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import parquet

from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.column import Columns, typed_column
from pyg_recdcl.io.columns.names import names_both
from pyg_recdcl.io.columns.profile import SAMPLE_SIZE, Profile
from pyg_recdcl.io.formats import Request
from pyg_recdcl.io.formats.frames import arrow_frame, read_frame
from pyg_recdcl.io.items.columns import choose_places
from pyg_recdcl.io.limits import (
    ALWAYS_EXPANDED_BYTES,
    MAX_ARROW_COLUMNS,
    MAX_LISTED_ITEMS,
    MAX_MATRIX_CELLS,
    check_size,
)

_MOST_TABLE_COLUMNS = 200  # Among more, one may be named like an item by chance.
_HARMLESS_EXPANSION = 50
_FRAME_MARKS = (0xFD2FB528, 0x184D2204)  # How data of Zstandard and of LZ4 begins.


def read_parquet(path: Path, request: Request) -> Columns:
    request.report.details['format'] = 'Parquet'
    with _explaining_damage('Parquet'), _open_parquet(path) as file:
        schema, groups = file.schema_arrow, _row_groups(file)
        request.expansion.check(path, 8 * file.metadata.num_rows)
        cells = [g.column(at).num_values for g in groups for at in range(g.num_columns)]
        check_size(max(cells, default=0), MAX_LISTED_ITEMS, 'Values in one column')
        if not _is_plain_table(schema, request):
            check_size(sum(cells), MAX_MATRIX_CELLS // 4, 'Cells')
            request.expansion.add(path, _measure(path, file, None, request))
            return read_frame(arrow_frame(file.read()), request)

        @cache
        def profiles(at: int) -> Profile:
            _measure(path, file, [schema.names[at]], request, SAMPLE_SIZE)
            return _profile(file, schema.names[at])

        places = choose_places(schema.names, request, profiles)
        names = {role: schema.names[at] for role, at in places.items()}
        request.expansion.add(path, _measure(path, file, [*names.values()], request))
        return {
            role: typed_column(_series(file.read([name])))
            for role, name in names.items()
        }


def read_feather(path: Path, request: Request) -> Columns:
    request.report.details['format'] = 'Feather'
    with _explaining_damage('Feather'), path.open('rb') as raw:
        file = pa.ipc.open_file(raw)
        check_size(len(file.schema), MAX_ARROW_COLUMNS, 'Columns')
        request.expansion.check(path, _declared_bytes(path))
        batches, size = [], 0
        for at in range(file.num_record_batches):
            batches.append(file.get_batch(at))
            batches[-1].validate(full=True)
            request.expansion.check(path, size := size + batches[-1].nbytes)
        request.expansion.add(path, size)
        frame = arrow_frame(pa.Table.from_batches(batches, file.schema))
    return read_frame(frame, request)


def _open_parquet(path: Path) -> parquet.ParquetFile:
    """The description of very many columns takes a gigabyte before any is read."""
    try:
        return parquet.ParquetFile(
            path, thrift_container_size_limit=MAX_ARROW_COLUMNS + 1
        )
    except OSError as error:
        if 'size limit' not in str(error):
            raise
        raise InputError(
            f'It has more than {MAX_ARROW_COLUMNS:,} columns or row groups, which is '
            'the limit. Give a table with a row for each interaction instead.'
        ) from None


def _row_groups(file: parquet.ParquetFile) -> list[parquet.RowGroupMetaData]:
    return [file.metadata.row_group(at) for at in range(file.num_row_groups)]


def _series(table: pa.Table) -> pd.Series:
    return arrow_frame(table.replace_schema_metadata()).iloc[:, 0]


def _measure(
    path: Path,
    file: parquet.ParquetFile,
    names: list[str] | None,
    request: Request,
    num_rows: float = np.inf,
) -> int:
    """The bytes that the first rows of some columns will take, or of all columns. It
    stops as soon as they pass the limit."""
    size, groups = 0, _row_groups(file)
    for at, leaf in enumerate(file.schema):
        if names and not any(f'{leaf.path}.'.startswith(f'{name}.') for name in names):
            continue
        rows_left = num_rows
        for number, group in enumerate(groups):
            chunk = group.column(at)
            request.expansion.check(path, chunk.total_uncompressed_size)
            rows = int(min(rows_left, group.num_rows))
            count = chunk.num_values * rows // max(1, group.num_rows)
            sizes: Iterable[int] = [count * max(1, leaf.length)]
            if leaf.physical_type == 'BYTE_ARRAY' and rows:
                sizes = _text_sizes(path, file, number, chunk, rows)
            for more in sizes:
                request.expansion.check(path, size := size + more)
            if not (rows_left := rows_left - rows):
                break
    return max(size, 8 * int(min(num_rows, file.metadata.num_rows)))


def _text_sizes(
    path: Path,
    file: parquet.ParquetFile,
    group: int,
    chunk: parquet.ColumnChunkMetaData,
    num_rows: int,
) -> Iterator[int]:
    """Parquet stores a repeated text once, and does not say how often it repeats. As a
    dictionary it stays stored once. Texts that share their beginnings cannot be read
    so, and come in batches that are small even if each is as long as the chunk."""
    name, step = [chunk.path_in_schema], num_rows
    if 'DELTA_BYTE_ARRAY' in chunk.encodings:
        step = min(step, ALWAYS_EXPANDED_BYTES // chunk.total_uncompressed_size + 1)
    elif not chunk.has_dictionary_page:
        yield chunk.total_uncompressed_size
        return
    coded = name if step == num_rows and chunk.has_dictionary_page else None
    with parquet.ParquetFile(path, metadata=file.metadata, read_dictionary=coded) as f:
        first = next(f.iter_batches(1, [group], name)).column(0)
        if isinstance(first, pa.DictionaryArray) and first[0].is_valid:
            longest = pc.max(pc.binary_length(first.dictionary)).as_py()
            most = longest * num_rows + chunk.total_uncompressed_size
            if most < _HARMLESS_EXPANSION * chunk.total_compressed_size:
                yield most  # Counting would take half as long as reading does.
                return
        for batch in islice(f.iter_batches(step, [group], name), -(-num_rows // step)):
            yield _decoded_bytes(batch.column(0))


def _decoded_bytes(array: pa.Array) -> int:
    if isinstance(array, pa.DictionaryArray):
        return (
            pc.sum(pc.binary_length(array.dictionary).take(array.indices)).as_py() or 0
        )
    if isinstance(array, pa.StructArray):
        return sum(map(_decoded_bytes, array.flatten()))
    return _decoded_bytes(array.values) if array.type.num_fields else array.nbytes


def _declared_bytes(path: Path) -> int:
    """The size of a Feather file's compressed buffers once they are unpacked. Arrow
    tells it only afterwards, but each buffer has it in the word before its mark."""
    words = np.memmap(path, '<u4', 'r', shape=(path.stat().st_size // 8, 2))
    marks = np.flatnonzero(np.isin(words[1:, 0], _FRAME_MARKS) & (words[1:, 1] > 0))
    sizes = words[marks].view('<u8')
    return int(sizes[sizes < 1 << 40].sum())  # Larger ones are data that looks alike.


def _profile(file: parquet.ParquetFile, name: str) -> Profile:
    """Of the first rows, since others would have to be unpacked to be reached. The
    file's own statistics tell how full the whole column is."""
    head = next(file.iter_batches(SAMPLE_SIZE, columns=[name]), None)
    if head is None:
        return Profile([])
    chunks = (g.column(at) for g in _row_groups(file) for at in range(g.num_columns))
    counted = [chunk.statistics for chunk in chunks if chunk.path_in_schema == name]
    filled = None
    if counted and all(part and part.has_null_count for part in counted):
        filled = 1 - sum(part.null_count for part in counted) / file.metadata.num_rows
    return Profile(head.column(0).to_pandas(integer_object_nulls=True), filled)


def _is_plain_table(schema: pa.Schema, request: Request) -> bool:
    """Whether its few needed columns can be told by name, and read alone."""
    options = request.options
    if request.is_side_table:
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
