"""Decodes a text file and hands out its lines."""

import codecs
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TextIO

from pyg_recdcl._messages import WARNING
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.files.code_pages import guess_code_page
from pyg_recdcl.io.limits import MAX_LINE_CHARS
from pyg_recdcl.io.table import ReadReport

_MARKS = {
    codecs.BOM_UTF32_LE: 'utf-32',
    codecs.BOM_UTF32_BE: 'utf-32',
    codecs.BOM_UTF16_LE: 'utf-16',
    codecs.BOM_UTF16_BE: 'utf-16',
    codecs.BOM_UTF8: 'utf-8-sig',
}
_BLOCK = 1 << 20


class Lines:
    """The lines of a file, from the top each time, with the last one's ``number``.
    Without an ``encoding``, a file that is not Unicode has the ``usual`` one."""

    def __init__(
        self,
        path: Path,
        encoding: str | None,
        report: ReadReport,
        usual: str | None = None,
    ) -> None:
        self.path = path
        self.encoding = encoding or _detect_encoding(path, report, usual)
        self.number = 0
        self.last_whole_row = 0
        report.details['encoding'] = self.encoding

    def open(self) -> TextIO:
        try:
            file = self.path.open(encoding=self.encoding)
        except LookupError:
            raise InputError(
                f'{self.encoding!r} is not a known text encoding. Try utf-8 or cp1252.'
            ) from None
        return file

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


def read_ids(path: Path) -> list[str]:
    """The ids in a file that has one on each line."""
    try:
        return [
            line.strip() for line in Lines(path, None, ReadReport()) if line.strip()
        ]
    except (InputError, UnicodeError) as error:
        raise InputError(f'{path} is not a list of ids, one a line: {error}') from None


def _detect_encoding(path: Path, report: ReadReport, usual: str | None) -> str:
    with path.open('rb') as file:
        head = file.read(4096)
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 32 + 4 * min(even, odd):
        return 'utf-16-le' if odd > even else 'utf-16-be'
    if even + odd > 2:
        raise InputError(
            'It is not text, Parquet, Feather or xlsx. Save it as CSV, or as one of '
            'those.'
        )
    if _is_utf8(path):
        return 'utf-8'
    if usual and not codecs.lookup(usual).name.startswith(('utf', 'ascii')):
        return usual
    encoding = guess_code_page(b'\n'.join(_lines_beyond_ascii(path)))
    report.notes.append(
        f'{WARNING}The file is not UTF-8; assumed {encoding}. If ids look garbled, '
        'give encoding (--encoding).'
    )
    return encoding


def _is_utf8(path: Path) -> bool:
    decoder = codecs.getincrementaldecoder('utf-8')()
    with path.open('rb') as file:
        try:
            while block := file.read(_BLOCK):
                decoder.decode(block)
            decoder.decode(b'', final=True)
        except UnicodeDecodeError:
            return False
    return True


def _lines_beyond_ascii(path: Path) -> list[bytes]:
    found: list[bytes] = []
    with path.open('rb') as file:
        while len(found) < 2000 and (block := file.read(_BLOCK)):
            if not block.isascii():
                block += file.readline(_BLOCK)
                found += [
                    line[:2000] for line in block.splitlines() if not line.isascii()
                ]
    return found[:2000]
