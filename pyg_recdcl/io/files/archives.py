"""Takes the wrapping off a file: standard input, compression, zip and tar."""

import bz2
import errno
import gzip
import lzma
import os
import re
import shutil
import sys
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from pyg_recdcl.errors import InputError
from pyg_recdcl.io.files.parts import is_data
from pyg_recdcl.io.formats import Request
from pyg_recdcl.io.limits import MAX_ARCHIVE_DEPTH, MAX_ARCHIVE_MEMBERS, Expansion

_STREAMS: dict[bytes, Callable[..., Any]] = {
    b'\x1f\x8b': gzip.open,
    b'BZh91AY': bz2.open,
    b'\xfd7zXZ': lzma.open,
}
# zipfile has no one error for a damaged header.
_DAMAGE = (
    EOFError,
    OSError,
    ValueError,
    NotImplementedError,
    zlib.error,
    lzma.LZMAError,
    tarfile.TarError,
    zipfile.BadZipFile,
)


@contextmanager
def unwrapped(path: Path, expansion: Expansion | None = None) -> Iterator[Path]:
    """Yields a plain file that can be read more than once, or a folder of them."""
    with tempfile.TemporaryDirectory(prefix='recdcl-') as scratch:
        if str(path) == '-' or not (path.is_file() or path.is_dir()):
            path = _spool(path, Path(scratch) / 'input')
        expansion = expansion or Expansion()
        for depth in range(MAX_ARCHIVE_DEPTH + 1):
            try:
                inner = _unpack(path, Path(scratch) / str(depth), expansion)
            except (InputError, PermissionError):
                raise
            except _DAMAGE as error:
                if getattr(error, 'errno', None) == errno.ENOSPC:
                    raise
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


@contextmanager
def spooled(file: Any, request: Request) -> Iterator[Path]:
    """Yields a copy of an open file's remaining content."""
    with tempfile.TemporaryDirectory(prefix='recdcl-') as scratch:
        with (path := Path(scratch, 'input')).open('wb') as out:
            while block := file.read(1 << 20):
                if isinstance(block, str):
                    block = block.encode(errors='backslashreplace')
                    request.options = replace(request.options, encoding='utf-8')
                out.write(block)
        yield path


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


def _unpack(path: Path, target: Path, expansion: Expansion) -> Path | None:
    if path.is_dir():
        return None
    if starts_with(path, b'PK\x03\x04', b'PK\x05\x06'):
        return _unzip(path, target, expansion)
    with path.open('rb') as file:
        if file.read(264)[257:] in (b'ustar\x000', b'ustar  '):
            return _untar(path, target, expansion)
    for signature, open_stream in _STREAMS.items():
        if starts_with(path, signature):
            with (
                path.open('rb') as raw,
                open_stream(raw) as stream,
                target.open('wb') as out,
            ):
                while block := stream.read(1 << 20):
                    out.write(block)
                    expansion.check(path, out.tell(), raw.tell() / path.stat().st_size)
                expansion.add(path, out.tell(), target)
            return target
    return None


def _unzip(path: Path, target: Path, expansion: Expansion) -> Path | None:
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        _check_count(len(members))
        # zipfile never reads past a member's declared size.
        expansion.add(path, sum(member.file_size for member in members), target)
        if 'xl/workbook.xml' in archive.namelist():
            return None
        for member in members:
            if member.flag_bits & 1:
                raise InputError('The archive is encrypted. Unpack it first.')
            if not member.is_dir():
                with archive.open(member) as stream:
                    _extract(stream, member.filename, target)
    return _content(target)


def _untar(path: Path, target: Path, expansion: Expansion) -> Path:
    with tarfile.open(path, 'r:') as archive:
        members = list(islice(archive, MAX_ARCHIVE_MEMBERS + 1))
        _check_count(len(members))
        members = [member for member in members if member.isfile()]  # No links.
        expansion.add(path, sum(member.size for member in members), target)
        for member in members:
            _extract(archive.extractfile(member), member.name, target)
    return _content(target)


def _extract(stream: Any, name: str, target: Path) -> None:
    """No name leads out of ``target``."""
    steps = [step for step in re.split(r'[/\\:\0]', name) if step.strip('. ')]
    if not steps or any(step.startswith(('.', '__MACOSX')) for step in steps):
        return
    path = target.joinpath(*steps)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open('xb') as out:
            shutil.copyfileobj(stream, out)
    except (FileExistsError, NotADirectoryError):
        raise InputError(
            f'{name!r} is in the archive twice. Unpack it and name the file to read.'
        ) from None


def _content(folder: Path) -> Path:
    """The only table that was unpacked, or else the folder that has them all."""
    folder.mkdir(exist_ok=True)
    files = [path for path in folder.rglob('*') if path.is_file()]
    tables = [file for file in files if is_data(Path(file.name))] or files
    return Path(os.path.commonpath(tables)) if tables else folder


def _check_count(members: int) -> None:
    if members > MAX_ARCHIVE_MEMBERS:
        raise InputError(
            f'The archive holds more than {MAX_ARCHIVE_MEMBERS:,} files, which is the '
            'limit. If you trust it, unpack it yourself.'
        )
