"""Lets the programs that write to a model folder take turns."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, ClassVar

from filelock import BaseFileLock, FileLock, Timeout

from pyg_recdcl._messages import logger
from pyg_recdcl.errors import InputError

LOCK_FILE = '.lock'
_SECONDS_UNTIL_NOTE, _SECONDS_UNTIL_REFUSAL = 1.0, 600.0


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keeps other writers out of a folder. Hold it from reading what is to change
    until that is written. A thread that holds it may take it again, and the system
    frees it when a process dies. Readers do not need it."""
    if not folder.is_dir():
        raise InputError(
            f'{folder} holds no model: there is no such folder. Give the folder that '
            'it was saved to.'
        )
    path = folder.resolve() / LOCK_FILE
    is_foreign = os.name == 'posix' and path.exists() and not _may_write(path)
    lock = _ReadOnlyLock(path) if is_foreign else FileLock(path, is_singleton=True)
    if not _acquire(lock, _SECONDS_UNTIL_NOTE):
        logger.warning(f'Waiting for another program that is writing to {folder}.')
        if not _acquire(lock, _SECONDS_UNTIL_REFUSAL):
            raise InputError(
                f'Another program is still writing to {folder}, so nothing was '
                'changed. Try again when it has ended.'
            )
    try:
        yield
    finally:
        lock.release()


class _ReadOnlyLock:
    """The same lock, on a file that another account has made. ``FileLock`` opens its
    file for writing, which the system does not need in order to lock it."""

    _held: ClassVar[set[tuple[Path, int]]] = set()

    def __init__(self, path: Path) -> None:
        self._key = path, threading.get_ident()
        self._file: IO | None = None

    def acquire(self, timeout: float) -> None:
        import fcntl

        if self._key in self._held:
            return
        file, end = self._key[0].open('rb'), time.monotonic() + timeout
        while True:
            with suppress(BlockingIOError):
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                self._file = file
                return self._held.add(self._key)
            if time.monotonic() >= end:
                file.close()
                raise Timeout(file.name)
            time.sleep(0.05)

    def release(self) -> None:
        import fcntl

        if self._file is not None:
            self._held.remove(self._key)
            fcntl.flock(self._file, fcntl.LOCK_UN)  # A forked child has the file too.
            self._file.close()


def _may_write(path: Path) -> bool:
    return os.access(path, os.W_OK, effective_ids=True)


def _acquire(lock: BaseFileLock | _ReadOnlyLock, seconds: float) -> bool:
    try:
        lock.acquire(timeout=seconds)
    except Timeout:
        return False
    return True
