"""Lets the programs that write to a model folder take turns."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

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
    lock = FileLock(folder.resolve() / LOCK_FILE, is_singleton=True)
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


def _acquire(lock: FileLock, seconds: float) -> bool:
    try:
        lock.acquire(timeout=seconds)
    except Timeout:
        return False
    return True
