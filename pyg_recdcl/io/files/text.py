"""Decodes a text file and hands out its lines."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TextIO

from pyg_recdcl.errors import InputError
from pyg_recdcl.io.limits import MAX_LINE_CHARS

_MARKS = {
    codecs.BOM_UTF32_LE: 'utf-32',
    codecs.BOM_UTF16_LE: 'utf-16',
    codecs.BOM_UTF16_BE: 'utf-16',
    codecs.BOM_UTF8: 'utf-8-sig',
}
_BLOCK = 1 << 20


class Lines:
    """The lines of a file, from the top each time, with the last one's ``number``.

    The ``encoding`` is that of a file that is not UTF-8 and has no byte-order mark. One
    option serves a log, its side tables and its updates, and any of them may be UTF-8.
    """

    def __init__(self, path: Path, encoding: str | None = None) -> None:
        self.path = path
        self.encoding = _encoding_of(path, encoding)
        self.number = 0
        self.last_whole_row = 0

    @contextmanager
    def open(self) -> Iterator[TextIO]:
        try:
            with self.path.open(encoding=self.encoding) as file:
                yield file
        except UnicodeError as error:
            raise InputError(
                f'{self._place_of(error)} is not {self.encoding} text. Save the file '
                'as UTF-8, or give its encoding (--encoding), such as cp1252 for '
                'Western languages, cp1251 for Cyrillic, gbk for Chinese or cp932 for '
                'Japanese.'
            ) from None

    def __iter__(self) -> Iterator[str]:
        with self.open() as file:
            lines = iter(partial(file.readline, MAX_LINE_CHARS), '')
            for self.number, line in enumerate(lines, 1):
                if len(line) == MAX_LINE_CHARS:
                    raise self.error(
                        f'it passes the limit of {MAX_LINE_CHARS:,} characters. Check '
                        'that this is a table of interactions'
                    )
                # Files that were joined end to end have a mark inside too.
                yield line.lstrip('\ufeff')

    def error(self, problem: str) -> InputError:
        return InputError(f'Line {self.number:,}: {problem}.')

    def _place_of(self, error: UnicodeError) -> str:
        if isinstance(error, UnicodeDecodeError) and 'utf-8' in self.encoding:
            with self.path.open(encoding=self.encoding, errors='replace') as file:
                lines = enumerate(iter(partial(file.readline, MAX_LINE_CHARS), ''), 1)
                number = next((n for n, line in lines if '\ufffd' in line), 1)
            return f'Line {number:,}'
        return 'It'


def read_ids(path: Path) -> list[str]:
    """The ids in a file that has one on each line."""
    try:
        return [line.strip() for line in Lines(path) if line.strip()]
    except InputError as error:
        # No option gives the encoding of such a list.
        cause = str(error).partition(', or give its encoding')[0].rstrip('.')
        raise InputError(f'{path} is not a list of ids, one a line: {cause}.') from None


def _encoding_of(path: Path, given: str | None) -> str:
    try:
        'a'.encode(given or 'utf-8')
    except (LookupError, ValueError):
        raise InputError(
            f'{given!r} is not a known text encoding. Try utf-8 or cp1252.'
        ) from None
    with path.open('rb') as file:
        head = file.read(4096)
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if head.count(0) > 2 and (given or 'utf-8').startswith('utf-8'):
        raise InputError(
            'It is not text, Parquet, Feather or xlsx. Save it as CSV, or as one of '
            'those. If it is UTF-16 without a byte-order mark, give --encoding '
            'utf-16-le.'
        )
    # UTF-16 and ISO 2022 pass for UTF-8, but for their NUL and escape bytes.
    if given is None or (0 not in head and 0x1B not in head and _is_utf8(path)):
        return 'utf-8'
    return given


def _is_utf8(path: Path) -> bool:
    try:
        with path.open(encoding='utf-8') as file:
            while file.read(_BLOCK):
                pass
    except UnicodeDecodeError:
        return False
    return True
