"""Replaces a table's rows in one transaction."""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd

from pyg_recdcl._imports import import_extra
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.database.connection import MYSQL, in_transaction, split_name
from pyg_recdcl.io.database.urls import Location
from pyg_recdcl.io.files.outputs import SAMPLE_ROWS, not_ours

IsOurs = Callable[[pd.DataFrame], bool]

_CHUNK_ROWS = 10_000
# Other databases commit as soon as a table is dropped or altered.
_CAN_UNDO_A_DROP = ('postgresql', 'sqlite')
_WITHOUT_TRANSACTIONS = ('myisam', 'aria', 'memory', 'csv')


def write_database(
    frames: Iterable[pd.DataFrame], location: Location, is_ours: IsOurs, overwrite: bool
) -> None:
    """A table that holds an earlier output keeps its indexes, grants and views, and
    only its rows are replaced. Any other is replaced only with ``overwrite``."""
    if location.table is None:
        raise InputError(
            f'Name the table to replace, as in {location}#recommendations.'
        )
    path = Path(location.database).expanduser()
    makes_file = location.dialect == 'sqlite' and not path.exists()
    work = partial(_replace, frames, location.table, is_ours, overwrite)
    try:
        in_transaction(location, work, writes=True)
    finally:
        if makes_file and path.is_file() and not path.stat().st_size:
            path.unlink()


def _replace(
    frames: Iterable[pd.DataFrame],
    name: str,
    is_ours: IsOurs,
    overwrite: bool,
    connection: Any,
) -> None:
    sql = import_extra('sqlalchemy', 'sql')
    frames = iter(frames)
    first = next(frames, pd.DataFrame())
    schema, name = split_name(connection, name)
    columns = [
        sql.Column(str(title), _column_type(cells), key=f'c{at}', quote=True)
        for at, (title, cells) in enumerate(first.items())
    ]
    table = sql.Table(name, sql.MetaData(), *columns, schema=schema, quote=True)
    _make_empty(connection, table, is_ours, overwrite)
    keys = [column.key for column in columns]
    for frame in chain([first], frames):
        if not frame.columns.equals(first.columns):
            raise InputError('The frames have different columns. Give all the same.')
        for start in range(0, len(frame), _CHUNK_ROWS):
            chunk = frame.iloc[start : start + _CHUNK_ROWS]
            rows = zip(*(_values(cells) for _, cells in chunk.items()))
            connection.execute(table.insert(), [dict(zip(keys, row)) for row in rows])


def _make_empty(connection: Any, table: Any, is_ours: IsOurs, overwrite: bool) -> None:
    sql, dialect = import_extra('sqlalchemy', 'sql'), connection.dialect.name
    if dialect == 'postgresql':  # Two writers at once would both add their rows.
        turn = sql.func.pg_advisory_xact_lock(sql.func.hashtext(table.name))
        connection.execute(sql.select(turn))
    if sql.inspect(connection).has_table(table.name, table.schema):
        old = sql.Table(
            table.name,
            sql.MetaData(),
            schema=table.schema,
            quote=True,
            autoload_with=connection,
        )
        engine = old.kwargs.get(f'{dialect}_engine') or ''
        if engine.lower() in _WITHOUT_TRANSACTIONS:
            raise InputError(
                f'A failed write to a {engine} table cannot be undone. Change its '
                'engine to InnoDB, or name another table.'
            )
        is_earlier = is_ours(_written_rows(connection, old, table))
        if not (is_earlier or overwrite):
            raise not_ours(f'The table {table.name!r}')
        if is_earlier or {column.name for column in table.columns} <= set(
            old.columns.keys()
        ):
            _make_room(connection, old, table)
            connection.execute(table.delete())
            return
        if dialect not in _CAN_UNDO_A_DROP:
            raise InputError(
                f'The table has other columns, which {dialect} cannot replace in '
                'one transaction. Drop it, or name another table.'
            )
        table.drop(connection)
    if table.columns:
        table.create(connection)


def _written_rows(connection: Any, old: Any, new: Any) -> pd.DataFrame:
    """Some rows, without the columns that the database fills by itself, such as a
    serial id or the time of the insert."""
    sql = import_extra('sqlalchemy', 'sql')
    names = {column.name for column in new.columns}
    columns = [
        sql.column(sql.quoted_name(column.name, True))
        for column in old.columns
        if column.name in names
        or not (column is old.autoincrement_column or _is_stamp(column))
    ]
    rows = connection.execute(
        sql.select(*columns or old.c).select_from(old).limit(SAMPLE_ROWS)
    )
    return pd.DataFrame(rows.all(), columns=list(rows.keys()))


def _is_stamp(column: Any) -> bool:
    """A constant default, such as ``sent = false``, is there for others to change."""
    default = str(getattr(column.server_default, 'arg', '')).lower()
    is_call = any(word in default for word in ('current_', 'now', 'nextval', 'uuid'))
    return is_call or column.computed is not None or column.identity is not None


def _make_room(connection: Any, old: Any, new: Any) -> None:
    """Adds the columns that are new, and widens those that are too narrow, as when the
    first id with a letter arrives."""
    sql, dialect = import_extra('sqlalchemy', 'sql'), connection.dialect
    table = dialect.identifier_preparer.format_table(new)
    # A rebuild knows only the old columns, so they come first.
    for column in sorted(new.columns, key=lambda c: c.name not in old.columns):
        name = dialect.identifier_preparer.quote_identifier(column.name)
        kind = column.type.compile(dialect)
        if column.name not in old.columns:
            change = f'ADD {name} {kind}'
        elif _width(old.columns[column.name].type) >= _width(column.type):
            continue
        elif dialect.name == 'sqlite':  # It cannot alter a column, and has no grants.
            _rebuild_sqlite(connection, old, column)
            continue
        elif dialect.name in MYSQL:
            # MySQL cannot keep an index on TEXT.
            is_text = isinstance(column.type, sql.Text)
            change = f'MODIFY {name} {"VARCHAR(255)" if is_text else kind}'
        else:
            change = f'ALTER {name} TYPE {kind} USING {name}::{kind}'
        connection.exec_driver_sql(f'ALTER TABLE {table} {change}')


def _rebuild_sqlite(connection: Any, old: Any, column: Any) -> None:
    run = connection.exec_driver_sql
    extras = run(
        "SELECT sql FROM sqlite_master WHERE tbl_name = ? AND type <> 'table' "
        'AND sql NOT NULL',
        (old.name,),
    ).all()
    old.columns[column.name].type = column.type
    old.indexes.clear()
    old.drop(connection)
    old.create(connection)
    for (statement,) in extras:
        run(statement)


def _width(column_type: Any) -> int:
    """A column holds the values of any narrower kind. MySQL's booleans are integers."""
    sql = import_extra('sqlalchemy', 'sql')
    if isinstance(column_type, sql.Boolean | sql.Integer):
        return 0
    return 1 if isinstance(column_type, sql.Float | sql.Numeric) else 2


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
