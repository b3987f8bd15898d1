"""Opens a database for one transaction, and words its errors."""

import sqlite3
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar

from pyg_recdcl._imports import import_extra
from pyg_recdcl.errors import InputError, MissingExtraError
from pyg_recdcl.io.database.urls import Location

Result = TypeVar('Result')

MYSQL = ('mysql', 'mariadb')
_WAIT_SECONDS = 30  # For a server that is silent, or a file that is locked.
_PACKAGES = {
    'psycopg': '"psycopg[binary]"',
    'psycopg2': 'psycopg2-binary',
    'MySQLdb': 'mysqlclient',
    'mysql': 'mysql-connector-python',
}


def in_transaction(
    location: Location, work: Callable[[Any], Result], writes: bool = False
) -> Result:
    """Calls ``work`` with a connection, and commits only if it ``writes``.

    A driver's error may quote the password. It is replaced outside of the ``except``
    clause, so that the new error is not chained to it. A context manager could not
    do that."""
    sql = import_extra('sqlalchemy', 'sql')
    mend, kept = 'Check the URL, and that the database is running.', ''
    errors: tuple = (sql.exc.SQLAlchemyError, ValueError, TypeError)
    try:
        with _engine(location, writes).connect() as connection:
            errors = (sql.exc.SQLAlchemyError, OverflowError, UnicodeError)
            mend = 'Check the table or the query, and the rights to it.'
            if writes:
                mend, kept = (
                    'Fix that, or name another table.',
                    'Nothing was changed. ',
                )
            _begin(connection, location, writes)
            result = work(connection)
            if writes:
                connection.commit()
            return result
    except InputError:
        raise
    except errors as error:
        said = location.scrub(str(getattr(error, 'orig', None) or error))
    cause = said.strip().partition('\n')[0].rstrip('.')
    raise InputError(f'The database says: {cause}. {kept}{mend}')


def split_name(connection: Any, name: str) -> tuple[str | None, str]:
    """The schema and the table of ``shop.orders``. Any other dot is part of a name."""
    schema, _, table = name.partition('.')
    inspector = import_extra('sqlalchemy', 'sql').inspect(connection)
    has_schema = table and schema in inspector.get_schema_names()
    return (schema, table) if has_schema else (None, name)


def _engine(location: Location, writes: bool) -> Any:
    sql = import_extra('sqlalchemy', 'sql')
    common = {'poolclass': sql.NullPool, 'hide_parameters': True}
    if location.dialect == 'sqlite':
        return sql.create_engine(
            'sqlite://', creator=_sqlite(location, writes), **common
        )
    scheme, settings = location.url.drivername, location.url.query
    if scheme == 'postgresql':
        has_only_old = not find_spec('psycopg') and find_spec('psycopg2')
        scheme += '+psycopg2' if has_only_old else '+psycopg'
    if scheme.startswith('postgresql+psycopg'):
        settings = {'connect_timeout': str(_WAIT_SECONDS), **settings}
    url = location.url.set(drivername=scheme, query=settings)
    try:
        return sql.create_engine(url, **common)
    except sql.exc.NoSuchModuleError:
        raise InputError(
            f'SQLAlchemy knows no database {scheme!r}. Check the start of the URL, or '
            'install the package that adds that dialect.'
        ) from None
    except ImportError as error:
        module = (error.name or scheme.rpartition('+')[2]).partition('.')[0]
        raise MissingExtraError(
            f'This database needs a driver: pip install {_PACKAGES.get(module, module)}'
        ) from None


def _sqlite(location: Location, writes: bool) -> Callable[[], sqlite3.Connection]:
    if location.url.query or location.url.drivername not in (
        'sqlite',
        'sqlite+pysqlite',
    ):
        raise InputError('SQLite takes only a path here: sqlite:///file.db#table.')
    path = Path(location.database).expanduser()
    if not writes and not path.is_file():
        raise InputError(
            f'{path} does not exist. Check the path: a relative one follows three '
            'slashes, and an absolute one makes them four.'
        )
    uri = f'{path.resolve().as_uri()}?mode={"rwc" if writes else "ro"}'
    # Left to itself, sqlite3 would drop and create tables outside of the transaction.
    return lambda: sqlite3.connect(uri, _WAIT_SECONDS, isolation_level=None, uri=True)


def _begin(connection: Any, location: Location, writes: bool) -> None:
    run = connection.exec_driver_sql
    if location.dialect == 'sqlite':
        run('PRAGMA cache_spill = OFF')  # A spill would lock readers out until the end.
        run('BEGIN IMMEDIATE' if writes else 'BEGIN')
    elif location.dialect in MYSQL and not writes:
        run('SET SESSION TRANSACTION READ ONLY')  # No rollback restores a MyISAM table.
    elif location.dialect == 'postgresql' and not writes:
        run('SET TRANSACTION READ ONLY')
        run('SET LOCAL synchronize_seqscans = off')  # Or rows may start anywhere.
        if connection.dialect.driver == 'psycopg':
            _read_dates_as_text(connection)


def _read_dates_as_text(connection: Any) -> None:
    """Python has no date for 'infinity', and one such cell would fail the read."""
    from psycopg.types.string import TextLoader

    connection.exec_driver_sql("SET LOCAL DateStyle = 'ISO'")
    adapters = connection.connection.driver_connection.adapters
    for kind in ('date', 'timestamp', 'timestamptz'):
        adapters.register_loader(kind, TextLoader)
