"""Replaces a table in one transaction."""

from collections.abc import Iterable
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd

from pyg_recdcl._imports import import_extra
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.database.connection import in_transaction, split_name
from pyg_recdcl.io.database.urls import Location

_CHUNK_ROWS = 10_000
# Other databases commit as soon as a table is dropped.
_CAN_UNDO_A_DROP = ('postgresql', 'sqlite')


def write_database(frames: Iterable[pd.DataFrame], location: Location) -> None:
    """A table whose columns fit keeps its indexes, grants and views, and only its rows
    are replaced. Any other is made anew."""
    if location.table is None:
        raise InputError(
            f'Name the table to replace, as in {location}#recommendations.'
        )
    path = Path(location.database).expanduser()
    makes_file = location.dialect == 'sqlite' and not path.exists()
    try:
        in_transaction(location, partial(_replace, frames, location.table), writes=True)
    finally:
        if makes_file and path.is_file() and not path.stat().st_size:
            path.unlink()


def _replace(frames: Iterable[pd.DataFrame], name: str, connection: Any) -> None:
    sql = import_extra('sqlalchemy', 'sql')
    frames = iter(frames)
    first = next(frames, pd.DataFrame())
    schema, name = split_name(connection, name)
    columns = [
        sql.Column(str(title), _column_type(cells), key=f'c{at}', quote=True)
        for at, (title, cells) in enumerate(first.items())
    ]
    table = sql.Table(name, sql.MetaData(), *columns, schema=schema, quote=True)
    _make_empty(connection, table)
    keys = [column.key for column in columns]
    for frame in chain([first], frames):
        if not frame.columns.equals(first.columns):
            raise InputError('The frames have different columns. Give all the same.')
        for start in range(0, len(frame), _CHUNK_ROWS):
            chunk = frame.iloc[start : start + _CHUNK_ROWS]
            rows = zip(*(_values(cells) for _, cells in chunk.items()))
            connection.execute(table.insert(), [dict(zip(keys, row)) for row in rows])


def _make_empty(connection: Any, table: Any) -> None:
    sql, dialect = import_extra('sqlalchemy', 'sql'), connection.dialect
    if dialect.name == 'postgresql':  # Two writers at once would both add their rows.
        turn = sql.func.pg_advisory_xact_lock(sql.func.hashtext(table.name))
        connection.execute(sql.select(turn))
    inspector = sql.inspect(connection)
    if inspector.has_table(table.name, table.schema):
        old = inspector.get_columns(table.name, table.schema)
        if not table.columns or _fits(old, table):
            connection.execute(table.delete())
            return
        if dialect.name not in _CAN_UNDO_A_DROP:
            raise InputError(
                f'The table has other columns, which {dialect.name} cannot replace in '
                'one transaction. Drop it, or name another table.'
            )
        table.drop(connection)
    if table.columns:
        table.create(connection)


def _fits(old: list[dict[str, Any]], table: Any) -> bool:
    sql = import_extra('sqlalchemy', 'sql')
    kinds = (sql.Boolean, sql.Integer, (sql.Float, sql.Numeric), sql.String)

    def kind_of(column_type: Any) -> list[bool]:
        return [isinstance(column_type, kind) for kind in kinds]

    return {column['name']: kind_of(column['type']) for column in old} == {
        column.name: kind_of(column.type) for column in table.columns
    }


def _column_type(cells: pd.Series) -> Any:
    sql = import_extra('sqlalchemy', 'sql')
    types = {
        'b': sql.Boolean,
        'i': sql.BigInteger,
        'u': sql.BigInteger,
        'f': sql.Double,
    }
    return types.get(cells.dtype.kind, sql.Text)()


def _values(cells: pd.Series) -> list:
    is_number = cells.dtype.kind in 'biuf'
    return [
        None if is_missing else value if is_number else str(value)
        for value, is_missing in zip(cells.tolist(), cells.isna())
    ]
