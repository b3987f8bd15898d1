"""Writes that either happen whole or leave the old file as it was."""

import os
import re
import secrets
import shutil
import socket
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

_SCRATCH = re.compile(r'.*\.([0-9a-f]{8})-(\d{1,9})-[0-9a-f]{8}\.partial')
_DAY = 86400
_ATTEMPTS = 20


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yields a path to write to, and moves it to ``path`` if nothing is raised."""
    if path.exists() and not path.is_file() and not path.is_dir():
        yield path  # A pipe or a device must be written to, not replaced.
        return
    path = path.resolve()
    # A folder, because some writers put scratch files of their own beside the path.
    # Not tempfile's, whose files stay private on Windows after they are moved.
    owner = f'{_host()}-{os.getpid()}-{secrets.token_hex(4)}'
    scratch = path.with_name(f'.{path.name[:100]}.{owner}.partial')
    scratch.mkdir(parents=True)
    try:
        partial = scratch / path.name
        yield partial
        with partial.open('rb+') as file:
            os.fsync(file.fileno())
        move(partial, path)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def partial_writes(folder: Path, prefix: str) -> list[Path]:
    """The unfinished writes of files whose names start with ``prefix``."""
    return list(folder.glob(f'.{prefix}*.partial'))


def remove_abandoned(folder: Path, prefix: str) -> None:
    """Removes the partial writes of processes that died, and spares the living."""
    for scratch in partial_writes(folder, prefix):
        with suppress(OSError):
            owner = _SCRATCH.fullmatch(scratch.name)
            is_dead = not owner or (
                owner[1] == _host() and not psutil.pid_exists(int(owner[2]))
            )
            if is_dead or time.time() - scratch.stat().st_mtime > _DAY:
                shutil.rmtree(scratch, ignore_errors=True)


def remove_path(path: Path) -> None:
    """Removes a file or a folder, as far as that is possible."""
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(OSError):  # On Windows, a reader may have it open.
            path.unlink()


def move(source: Path, path: Path) -> None:
    """Replaces ``path`` in one step."""
    for _ in range(_ATTEMPTS):
        with suppress(PermissionError):  # On Windows, while a reader has it open.
            source.replace(path)
            return
        time.sleep(0.05)
    source.replace(path)


def _host() -> str:
    return f'{zlib.crc32(socket.gethostname().encode()):08x}'
