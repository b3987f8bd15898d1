"""Takes the wrapping off a file: standard input, compression, zip and tar."""

import bz2
import errno
import gzip
import lzma
import os
import re
import sys
import tarfile
import tempfile
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from itertools import islice
from pathlib import Path
from typing import Any

from pyg_recdcl.errors import InputError
from pyg_recdcl.io.files.parts import is_data
from pyg_recdcl.io.limits import MAX_ARCHIVE_DEPTH, MAX_ARCHIVE_MEMBERS, Expansion

_STREAMS: dict[bytes, Callable[..., Any]] = {
    b'\x1f\x8b': gzip.open,
    b'BZh91AY': bz2.open,
    b'\xfd7zXZ': lzma.open,
}
_HIDDEN = re.compile(r'(^|/)(\.|__MACOSX)')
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
            with (
                nullcontext(sys.stdin.buffer)
                if str(path) == '-'
                else path.open('rb') as pipe
            ):
                path = _copy(pipe, Path(scratch, 'input'))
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
def spooled(file: Any) -> Iterator[Path]:
    """Yields a copy of an open file's remaining content."""
    with tempfile.TemporaryDirectory(prefix='recdcl-') as scratch:
        yield _copy(file, Path(scratch, 'input'))


def starts_with(path: Path, *signatures: bytes) -> bool:
    with path.open('rb') as file:
        return file.read(16).startswith(signatures)


def _copy(file: Any, target: Path) -> Path:
    with target.open('wb') as out:
        while block := file.read(1 << 20):
            is_text = isinstance(block, str)
            out.write(block.encode(errors='backslashreplace') if is_text else block)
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
        members, names = archive.infolist(), archive.namelist()
        _check_members(names)
        # zipfile never reads past a member's declared size.
        expansion.add(path, sum(member.file_size for member in members), target)
        if 'xl/workbook.xml' in names:
            return None
        if any(member.flag_bits & 1 for member in members):
            raise InputError('The archive is encrypted. Unpack it first.')
        if names and all(name.endswith('.npy') for name in names):
            raise InputError(
                'It is a .npz file of NumPy or SciPy, which is not read from a path. '
                'In Python, pass scipy.sparse.load_npz(path). Otherwise save the '
                'pairs as CSV.'
            )
        archive.extractall(target)  # It keeps every name within the target.
    return _content(target)


def _untar(path: Path, target: Path, expansion: Expansion) -> Path:
    with tarfile.open(path, 'r:') as archive:
        members = list(islice(archive, MAX_ARCHIVE_MEMBERS + 1))
        _check_members([member.name for member in members])
        members = [member for member in members if member.isfile()]  # No links.
        expansion.add(path, sum(member.size for member in members), target)
        # Before Python 3.11.4, extractall follows names that lead out of the target.
        for member in members:
            steps = [s for s in re.split(r'[/\\:]', member.name) if s.strip('. ')]
            (file := target.joinpath(*steps)).parent.mkdir(parents=True, exist_ok=True)
            _copy(archive.extractfile(member), file)
    return _content(target)


def _check_members(names: list[str]) -> None:
    if len(names) > MAX_ARCHIVE_MEMBERS:
        raise InputError(
            f'The archive holds more than {MAX_ARCHIVE_MEMBERS:,} files, which is the '
            'limit. If you trust it, unpack it yourself.'
        )
    for name, count in Counter(map(os.path.normpath, names)).items():
        if count > 1:
            raise InputError(
                f'{name!r} is in the archive twice. Unpack it, and name one file.'
            )


def _content(folder: Path) -> Path:
    """The only table that was unpacked, or else the folder that has them all."""
    folder.mkdir(exist_ok=True)
    files = [
        path
        for path in folder.rglob('*')
        if path.is_file() and not _HIDDEN.search(path.relative_to(folder).as_posix())
    ]
    tables = [file for file in files if is_data(Path(file.name))] or files
    return Path(os.path.commonpath(tables)) if tables else folder
