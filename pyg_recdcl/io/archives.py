"""Takes the wrapping off a file: standard input, gzip and zip."""

import bz2
import gzip
import lzma
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

from pyg_recdcl.errors import InputError
from pyg_recdcl.io.limits import MAX_ARCHIVE_DEPTH, MAX_EXPANSION, expands_too_far

_STREAMS: dict[bytes, Callable[..., Any]] = {
    b'\x1f\x8b': gzip.open,
    b'BZh91AY': bz2.open,
    b'\xfd7zXZ': lzma.open,
}
_DAMAGE = (EOFError, zlib.error, gzip.BadGzipFile, lzma.LZMAError, zipfile.BadZipFile)


@contextmanager
def unwrapped(path: Path) -> Iterator[Path]:
    """Yields a plain file that can be read more than once, or a folder of them."""
    with tempfile.TemporaryDirectory(prefix='recdcl-') as scratch:
        if str(path) == '-' or not (path.is_file() or path.is_dir()):
            path = _spool(path, Path(scratch) / 'input')
        size = path.stat().st_size
        for depth in range(MAX_ARCHIVE_DEPTH + 1):
            try:
                inner = _unpack(path, Path(scratch) / str(depth), size)
            except _DAMAGE as error:
                raise InputError(
                    f'The archive is damaged or cut off ({error}). Fetch it again.'
                ) from None
            if inner is None:
                yield path
                return
            path = inner
        raise InputError(
            f'Archives are nested more than {MAX_ARCHIVE_DEPTH} deep. Unpack it first.'
        )


def starts_with(path: Path, *signatures: bytes) -> bool:
    with path.open('rb') as file:
        return file.read(16).startswith(signatures)


def _spool(path: Path, target: Path) -> Path:
    with target.open('wb') as out:
        if str(path) == '-':
            shutil.copyfileobj(sys.stdin.buffer, out)
        else:
            with path.open('rb') as pipe:
                shutil.copyfileobj(pipe, out)
    return target


def _unpack(path: Path, target: Path, outer_size: int) -> Path | None:
    if path.is_dir():
        return None
    if starts_with(path, b'PK\x03\x04', b'PK\x05\x06'):
        return _unzip(path, target, outer_size)
    for signature, open_stream in _STREAMS.items():
        if starts_with(path, signature):
            with (
                path.open('rb') as raw,
                open_stream(raw) as stream,
                target.open('wb') as out,
            ):
                while block := stream.read(1 << 20):
                    out.write(block)
                    _check_expansion(min(raw.tell(), outer_size), out.tell())
            return target
    return None


def _unzip(path: Path, target: Path, outer_size: int) -> Path | None:
    with zipfile.ZipFile(path) as archive:
        # zipfile never reads past a member's declared size.
        _check_expansion(outer_size, sum(m.file_size for m in archive.infolist()))
        if 'xl/workbook.xml' in archive.namelist():
            return None
        target.mkdir()
        for member in archive.infolist():
            name = PurePosixPath(member.filename.replace('\\', '/')).name
            if member.is_dir() or name.startswith('.') or not name:
                continue
            if member.flag_bits & 1 or (target / name).exists():
                raise InputError(
                    f'{name!r} in the archive is encrypted, or is there twice. Unpack '
                    'the archive and name the file to read.'
                )
            with archive.open(member) as stream, (target / name).open('wb') as out:
                shutil.copyfileobj(stream, out)
    files = list(target.iterdir())
    tables = [f for f in files if not f.name.lower().startswith(('readme', 'licen'))]
    return tables[0] if len(tables) == 1 else target


def _check_expansion(packed: int, unpacked: int) -> None:
    if expands_too_far(packed, unpacked):
        raise InputError(
            f'The archive expands more than {MAX_EXPANSION}-fold, which is the limit. '
            'If you trust it, unpack it yourself.'
        )
