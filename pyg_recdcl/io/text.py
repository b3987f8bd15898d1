"""Decodes a text file and hands out its lines."""

import codecs
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import TextIO

from charset_normalizer import from_bytes

from pyg_recdcl.errors import InputError
from pyg_recdcl.io.limits import MAX_LINE_CHARS
from pyg_recdcl.io.table import ReadReport

_MARKS = {
    codecs.BOM_UTF32_LE: 'utf-32',
    codecs.BOM_UTF32_BE: 'utf-32',
    codecs.BOM_UTF16_LE: 'utf-16',
    codecs.BOM_UTF16_BE: 'utf-16',
    codecs.BOM_UTF8: 'utf-8-sig',
}
_CODE_PAGES = [f'cp{n}' for n in (*range(1250, 1258), 932, 949, 950)] + ['gbk']
_BLOCK = 1 << 20


class Lines:
    """The lines of a file, from the top each time, with the last one's ``number``."""

    def __init__(self, path: Path, encoding: str | None, report: ReadReport) -> None:
        self.path = path
        self.encoding = encoding or _detect_encoding(path, report)
        self.number = 0
        self.last_whole_row = 0
        report.details['encoding'] = self.encoding

    def open(self) -> TextIO:
        try:
            file = self.path.open(encoding=self.encoding)
        except LookupError:
            raise InputError(
                f'{self.encoding!r} is no text encoding. Try utf-8 or cp1252.'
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


def _detect_encoding(path: Path, report: ReadReport) -> str:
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
            'It is not text, Parquet or xlsx. Save it as CSV, or as one of those.'
        )
    if _is_utf8(path):
        return 'utf-8'
    encoding = _guess_code_page(_lines_beyond_ascii(path))
    report.notes.append(
        f'The file is not UTF-8; assumed {encoding}. If ids look garbled, give '
        'encoding (--encoding).'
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


def _guess_code_page(lines: list[bytes]) -> str:
    sample = b'\n'.join(lines)
    as_utf8 = [char for char in sample.decode(errors='replace') if not char.isascii()]
    if 3 * as_utf8.count('\ufffd') <= len(as_utf8):
        raise InputError(
            'The file mixes UTF-8 with another encoding, or is cut off. Save it again '
            'as UTF-8, or give encoding (--encoding).'
        )
    beyond = [byte > 127 for byte in sample]
    in_runs = sum(a and b for a, b in pairwise(beyond))
    # Lone accented letters are too little for statistics; Western is by far the
    # most common source of them.
    if 3 * in_runs < sum(beyond) and '\ufffd' not in sample.decode('cp1252', 'replace'):
        return 'cp1252'
    best = from_bytes(sample, cp_isolation=_CODE_PAGES, threshold=1.0).best()
    return best.encoding if best else 'cp1252'
