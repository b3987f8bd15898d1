"""Where a table lies, and how to speak of that place without its password."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote, unquote_plus

from pyg_recdcl._imports import import_extra
from pyg_recdcl.errors import InputError

_SQLITE_SIGNATURE = b'SQLite format 3\0'
_SCHEME = re.compile(r'\s*([A-Za-z][\w+]+)://(.*?)\s*', re.DOTALL)
_SECRET_SETTING = re.compile(
    r'(?:pass|pwd|secret|token|credential|odbc_connect|conninfo|dsn)\w*=(.*)',
    re.IGNORECASE | re.DOTALL,
)
# What is left of a URL after a slip of the hand, or after it was made a Path.
_NEARLY_A_URL = re.compile(
    r'^[\w+]{2,}:/|^(?![a-z]:[\\/]).*:.*@|\b(?:password|pwd)=', re.IGNORECASE
)
_FILE_ENDING = re.compile(r'\.(?:[ct]sv|jsonl?|parquet|xlsx|gz|zip)$', re.IGNORECASE)
_PASSWORDS = re.compile(
    r'(\w\w:/+[^\s:/@]*:)\S*(?=@)|((?:password|pwd)=)[^\s\'"]+', re.IGNORECASE
)
_MALFORMED = (
    'The database URL is malformed, and is not shown since it may hold a password. '
    'Write postgresql://user:password@host:5432/database#table or '
    'sqlite:///file.db#table, with special characters percent-encoded (@ is %40).'
)


@dataclass(frozen=True, repr=False)
class Location:
    """A database, and perhaps a table in it. As text, it has neither a password nor
    settings.

    Attributes:
        url: SQLAlchemy's URL.
        table: The name after ``#``.
        secrets: The pieces of the URL that no message may repeat.
    """

    url: Any
    table: str | None = None
    secrets: tuple[str, ...] = ()

    def __repr__(self) -> str:
        url = self.url
        return str(
            url.create(url.drivername, None, None, url.host, url.port, url.database)
        )

    @property
    def dialect(self) -> str:
        return str(self.url.get_backend_name())

    @property
    def database(self) -> str:
        return self.url.database or ''

    def scrub(self, text: str) -> str:
        """Hides the secrets in a text that may quote them, such as a driver's."""
        for secret in sorted(filter(None, self.secrets), key=len, reverse=True):
            text = re.sub(rf'(?<![^\W_]){re.escape(secret)}(?![^\W_])', '***', text)
        return text


def find_database(source: Any) -> Location | None:
    """The database that a URL or the path of an SQLite file names, if it is either."""
    if not isinstance(source, str | os.PathLike):
        return None
    if is_url(text := os.fspath(source)):
        if not isinstance(source, str):
            raise InputError(
                'A database URL was given as the path of a file. In Python, pass it as '
                'text. For a flag that takes only files, export the table.'
            )
        return parse_url(text)
    name, _, table = text.rpartition('#')
    if not name or Path(text).expanduser().exists():
        name, table = text, ''
    if not (path := Path(name).expanduser()).is_file():
        return None  # A look into a pipe would use up its first bytes.
    with path.open('rb') as file:
        is_sqlite = file.read(len(_SQLITE_SIGNATURE)) == _SQLITE_SIGNATURE
    if not is_sqlite:
        return None
    url = import_extra('sqlalchemy', 'sql').URL.create('sqlite', database=name)
    return Location(url, table or None)


def is_url(text: str) -> bool:
    """A malformed URL counts too, so that it is never quoted as a missing file."""
    if '://' in text:
        return True
    if not _NEARLY_A_URL.search(text) or _FILE_ENDING.search(text):
        return False
    return not os.path.exists(text)  # noqa: PTH110 (Path's would quote a long text.)


def parse_url(text: str) -> Location:
    """Reads ``scheme://user:password@host:port/database?setting=value#table``."""
    if not (match := _SCHEME.fullmatch(text)):
        raise InputError(_MALFORMED)
    scheme, rest = re.sub(r'^postgres\b', 'postgresql', match[1].lower()), match[2]
    if scheme in ('http', 'https', 'ftp', 'file', 's3', 'gs'):
        raise InputError(
            f'A URL must name a database, which {scheme}:// does not. Use a file on '
            'this machine, by its path.'
        )
    # A password may hold any sign, so the last @ before the settings ends it.
    is_file = scheme.startswith('sqlite')
    login = '' if is_file else re.split(r'\?\w+=', rest)[0].rpartition('@')[0]
    rest = rest.removeprefix(f'{login}@')
    address, _, table = rest.partition('#')
    sql, url = import_extra('sqlalchemy', 'sql'), None
    with suppress(sql.exc.ArgumentError, ValueError):  # These may quote the password.
        # SQLAlchemy would end the login at an @ in the address too.
        escaped = quote(login, ':%') + '@' * bool(login) + address.replace('@', '%40')
        url = sql.make_url(f'{scheme}://{escaped}')
    if url is None or not (
        url.database and not url.host if is_file else _is_sound(login, address)
    ):
        raise InputError(_MALFORMED)

    # An unescaped & or # cuts a password in two, so all that follows is secret too.
    tail = found[1] if (found := _SECRET_SETTING.search(rest)) else ''
    pieces = [login.partition(':')[2], *re.split('[&#=;]', tail)]
    pieces += re.split('[;=]', unquote(tail))
    secrets = (*pieces, *map(unquote, pieces), *map(unquote_plus, pieces))
    return Location(url, unquote(table) or None, secrets)


def _is_sound(login: str, address: str) -> bool:
    """Whether no piece of a password can have landed in the host or the database,
    which messages show."""
    place, _, settings = address.partition('?')
    database = place.partition('/')[2]
    return not (
        re.match(r'[^:]*[/?#]|[^:]*:\d+/', login)
        or re.search(r'[=;&\s]', place.partition('/')[0])
        or re.search('[:=;&]', database)
        or ('@' in settings and not database)
    )


def describe(source: Any) -> str:
    """A source or an output as it may be shown and stored."""
    if not isinstance(source, str | os.PathLike):
        return type(source).__name__
    if not is_url(text := os.fspath(source)):
        return text
    location = parse_url(text)
    return f'{location}#{location.scrub(location.table or "")}'.removesuffix('#')


def hide_passwords(text: str) -> str:
    """For free text, in which a URL may stand where none was expected."""
    return _PASSWORDS.sub(lambda match: f'{match[1] or match[2]}***', text)
