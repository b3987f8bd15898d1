"""Where a table lies, and how to speak of that place without its password."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import unquote, unquote_plus

from pyg_recdcl.errors import InputError

_SQLITE_SIGNATURE = b'SQLite format 3\0'
_SCHEME = re.compile(r'\s*([A-Za-z][\w+]+)://(.*?)\s*', re.DOTALL)
_PLACE = re.compile(r'(\[[\w:.%]+\]|[\w.%-]*)(?::(\d{1,5}))?(?:/([^:=;&]*))?')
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
        secrets: The pieces of the URL that no message may repeat.
    """

    scheme: str
    database: str
    table: str | None = None
    host: str = ''
    port: int | None = None
    user: str | None = None
    password: str | None = None
    settings: dict[str, str] = field(default_factory=dict)
    secrets: tuple[str, ...] = ()

    def __repr__(self) -> str:
        port = '' if self.port is None else f':{self.port}'
        return f'{self.scheme}://{self.host}{port}/{self.database}'

    @property
    def dialect(self) -> str:
        return self.scheme.partition('+')[0]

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
    return Location('sqlite', name, table or None) if is_sqlite else None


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
    login = ''
    if not scheme.startswith('sqlite'):
        # A password may hold any sign, so the last @ before the settings ends it.
        login = re.split(r'\?\w+=', rest)[0].rpartition('@')[0]
        rest = rest.removeprefix(f'{login}@')
    user, _, password = login.partition(':')
    address, _, table = rest.partition('#')
    address, _, query = address.partition('?')
    settings = [entry.partition('=') for entry in query.split('&') if entry]

    # An unescaped & or # cuts a password in two, so all that follows is secret too.
    tail = found[1] if (found := _SECRET_SETTING.search(rest)) else ''
    pieces = [password, *re.split('[&#=;]', tail), *re.split('[;=]', unquote(tail))]
    secrets = (*pieces, *map(unquote, pieces), *map(unquote_plus, pieces))

    host, port, database = '', None, address[1:]
    if scheme.startswith('sqlite'):
        is_sound = address.startswith('/') and bool(database)
    elif place := _PLACE.fullmatch(address):
        host, port, database = place[1], place[2], place[3] or ''
        is_sound = not re.match(r'[^:]*[/?#]|[^:]*:\d+/', login)
        is_sound &= '@' not in query or bool(database)
    else:
        is_sound = False
    if not is_sound or not all(sign for _, sign, _ in settings):
        raise InputError(_MALFORMED)
    return Location(
        scheme,
        unquote(database),
        unquote(table) or None,
        host,
        None if port is None else int(port),
        unquote(user) or None,
        unquote(password) or None,
        {unquote_plus(name): unquote_plus(value) for name, _, value in settings},
        secrets,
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
