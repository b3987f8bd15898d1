"""Writes that either happen whole or leave the old file as it was."""

import os
import secrets
import shutil
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_ACCESS_LIST = 'system.posix_acl_access'
_ATTEMPTS = 20


@contextmanager
def atomic_path(path: Path, like: Sequence[Path] = ()) -> Iterator[Path]:
    """Yields a path to write to, and moves it to ``path`` if nothing is raised."""
    with atomic_paths([path], like) as (partial,):
        yield partial


@contextmanager
def atomic_paths(
    paths: Sequence[Path], like: Sequence[Path] = ()
) -> Iterator[list[Path]]:
    """For files that belong together: none is moved until all are on the disk. Each
    gets the permissions of the file that it replaces, or else of the files ``like``
    it, or else those of the umask."""
    with ExitStack() as stack:
        partials, staged = [], []
        for path in paths:
            if path.exists() and not path.is_file() and not path.is_dir():
                partials.append(path)  # A pipe or a device must not be replaced.
                continue
            path = path.resolve()
            # A folder, because some writers put files of their own beside the path.
            # Not tempfile's, whose files stay private on Windows after they are moved.
            scratch = path.with_name(
                f'.{path.name[:100]}.{secrets.token_hex(8)}.partial'
            )
            scratch.mkdir(parents=True)
            stack.callback(shutil.rmtree, scratch, ignore_errors=True)
            for source in [path] if path.exists() else like:
                with suppress(OSError):  # Who may not read the file must not look in.
                    withheld = ~source.stat().st_mode & 0o044
                    scratch.chmod(scratch.stat().st_mode & ~(withheld // 4 * 7))
            partials.append(scratch / path.name)
            staged.append((partials[-1], path))
        yield partials
        for partial, path in staged:
            with partial.open('rb+') as file:
                os.fsync(file.fileno())
            copy_permissions([path] if path.exists() else like, partial)
        for partial, path in staged:
            move(partial, path)


def copy_permissions(sources: Sequence[Path], path: Path) -> None:
    """Gives ``path`` the owner, group and access list of the first source that exists,
    as far as this account may, and no right that any of the sources withholds."""
    sources = [source for source in sources if source.exists()]
    if not sources or os.name != 'posix':
        return
    first, mode = sources[0].stat(), 0o7777
    for source in sources:
        mode &= source.stat().st_mode
    for owner in ((-1, first.st_gid), (first.st_uid, -1)):
        with suppress(OSError):
            os.chown(path, *owner)
    if path.stat().st_gid != first.st_gid:  # Another group counts as everyone else.
        mode &= ~0o070 | (mode & 0o007) << 3
    with suppress(OSError, AttributeError):  # Only Linux has access lists under a name.
        os.setxattr(path, _ACCESS_LIST, os.getxattr(sources[0], _ACCESS_LIST))
    with suppress(OSError):  # Some file systems have no modes.
        path.chmod(mode)


def partial_writes(folder: Path, prefix: str) -> list[Path]:
    """The unfinished writes of files whose names start with ``prefix``."""
    return list(folder.glob(f'.{prefix}*.partial'))


def remove_abandoned(folder: Path, prefix: str) -> None:
    """Removes what killed writers left. The caller must be the only writer."""
    for scratch in partial_writes(folder, prefix):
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
