"""A table, or the result of a query, as a frame."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from pyg_recdcl._ids import id_text
from pyg_recdcl._imports import import_extra
from pyg_recdcl._options import spell
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.database.connection import in_transaction, split_name
from pyg_recdcl.io.database.urls import Location
from pyg_recdcl.io.options import ReadOptions
from pyg_recdcl.io.table import ReadReport

_CHUNK_ROWS = 50_000
_FETCHED_ROWS = 1000  # Many live rows would keep the garbage collector busy.
_SELECTS = re.compile(
    r'(?:[\s(]|--[^\n]*+|/\*.*?\*/)*+(?:select|with|values|table)\b',
    re.IGNORECASE | re.DOTALL,
)


def read_database(
    location: Location, options: ReadOptions, report: ReadReport
) -> pd.DataFrame:
    """Reads the query of ``options``, or the table that they or the URL name."""
    query, name = options.query, options.table or location.table
    if location.table and (query or options.table):
        raise InputError(
            'The URL names a table after #, and '
            f'{spell("query" if query else "table")} is given too. Leave out one.'
        )
    if query is not None and not _SELECTS.match(query):
        raise InputError(f'{spell("query")} must be one SELECT statement.')

    def read(connection: Any) -> pd.DataFrame:
        streamed = {'stream_results': True, 'max_row_buffer': _FETCHED_ROWS}
        if query is not None:  # As it stands: neither :name nor % marks a parameter.
            streamed['no_parameters'] = True
            result = connection.exec_driver_sql(query, execution_options=streamed)
        else:
            schema, table = _find_table(connection, name, location)
            report.details['table'] = f'{schema}.{table}' if schema else table
            statement = _select_all(connection, schema, table)
            result = connection.execute(statement, execution_options=streamed)
        with result:
            return _as_frame(result)

    report.details['format'] = f'{location.dialect} {"query" if query else "table"}'
    return in_transaction(location, read)


def _find_table(
    connection: Any, name: str | None, location: Location
) -> tuple[str | None, str]:
    inspector = import_extra('sqlalchemy', 'sql').inspect(connection)
    schema, table = split_name(connection, name or '')
    names = [*inspector.get_table_names(schema), *inspector.get_view_names(schema)]
    with suppress(NotImplementedError):
        names += inspector.get_materialized_view_names(schema)
    if table in names:
        return schema, table
    alike = [n for n in names if not table or n.casefold() == table.casefold()]
    if len(alike) == 1:
        return schema, alike[0]
    problem = f'There is no table {location.scrub(name)!r}. ' if name else ''
    listed = ', '.join(sorted(names)[:40]) or 'none'
    raise InputError(
        f'{problem}Its tables are: {listed}. Name one as URL#table; the log also takes '
        f'{spell("table")} or {spell("query")}.'
    )


def _select_all(connection: Any, schema: str | None, table: str) -> Any:
    """In the order of the primary key, so that equal tables give equal models."""
    sql = import_extra('sqlalchemy', 'sql')
    key = sql.inspect(connection).get_pk_constraint(table, schema)
    order = [sql.column(sql.quoted_name(n, True)) for n in key['constrained_columns']]
    rows = sql.table(sql.quoted_name(table, True), schema=schema)
    return sql.select(sql.text('*')).select_from(rows).order_by(*order)


def _as_frame(result: Any) -> pd.DataFrame:
    """Equal cells of a chunk share one object, which keeps a long log small."""
    names = list(result.keys())
    chunks: list[list[np.ndarray]] = [[np.empty(0, dtype=object)] for _ in names]
    fetches = result.partitions(_FETCHED_ROWS)
    while chunk := _next_chunk(fetches, len(names)):
        for column, cells in zip(chunks, chunk):
            column.append(_shared(np.fromiter(cells, dtype=object, count=len(cells))))
    columns = {at: _typed(np.concatenate(chunks.pop(0))) for at in range(len(names))}
    return pd.DataFrame(columns, copy=False).set_axis(names, axis=1)


def _next_chunk(fetches: Iterator[Sequence], width: int) -> list[list]:
    columns: list[list] = [[] for _ in range(width)]
    for rows in islice(fetches, _CHUNK_ROWS // _FETCHED_ROWS):
        for column, cells in zip(columns, zip(*rows)):
            column.extend(cells)
    return columns if any(columns) else []


def _shared(cells: np.ndarray) -> np.ndarray:
    try:
        codes, values = pd.factorize(cells)
    except TypeError:  # Arrays and JSON, which have no hash.
        return cells
    plain = np.fromiter(map(_plain, values), dtype=object, count=len(values))
    return np.append(plain, np.array([None]))[codes]


def _plain(value: Any) -> Any:
    """Numbers stay numbers. Dates, UUIDs and the like become the text of an export."""
    if isinstance(value, str | int | float):
        return value
    if isinstance(value, Decimal):
        return int(value) if value.is_finite() and value == int(value) else float(value)
    return id_text(value)


def _typed(cells: np.ndarray) -> pd.Series:
    """Whole numbers beside a NULL stay objects, since floats would lose digits."""
    column = pd.Series(cells, dtype=object)
    kind = pd.api.types.infer_dtype(cells, skipna=True)
    if kind in ('floating', 'mixed-integer-float'):
        return column.astype(float)
    if kind in ('integer', 'boolean') and not column.hasnans:
        return column.infer_objects()
    if kind == 'mixed-integer':  # SQLite lets a column hold both numbers and text.
        return column.map(id_text).astype(object)
    return column
