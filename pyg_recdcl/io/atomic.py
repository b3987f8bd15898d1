"""Writes that either happen whole or leave the old file as it was."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PARTIAL_SUFFIX = '.partial'


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yields a path to write to, and moves it to ``path`` if nothing is raised."""
    if path.exists() and not path.is_file() and not path.is_dir():
        yield path  # A pipe or a device must be written to, not replaced.
        return
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    # A folder, because some writers put scratch files of their own beside the path.
    prefix = f'.{path.name[:100]}.'
    with tempfile.TemporaryDirectory(PARTIAL_SUFFIX, prefix, path.parent) as scratch:
        partial = Path(scratch, path.name)
        yield partial
        with partial.open('rb+') as file:
            os.fsync(file.fileno())
        partial.replace(path)
