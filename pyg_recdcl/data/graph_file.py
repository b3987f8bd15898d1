"""The file of a stored graph. docs/formats.md gives its layout.

It is one file, so that one move replaces it and its readers keep the old one whole.
"""

import json
import mmap
import warnings
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import torch
from filelock import FileLock
from torch import Tensor

from pyg_recdcl._atomic import atomic_path, remove_abandoned, remove_path
from pyg_recdcl.errors import InputError

KEYS_AT_ONCE = 1 << 22
_SAMPLES_A_RUN = 1 << 12


class ExternalSort:
    """Takes int64 keys in any order, and gives the distinct ones back in sorted
    blocks. It holds about ``KEYS_AT_ONCE`` of them at a time.

    Keys are written to files as sorted *runs*. Evenly spaced samples of the runs then
    cut the keys into ranges of about equal size, however skewed they are, and a block
    is what all runs have of one range.

    Args:
        folder: A new folder for the runs, which take eight bytes a key.
    """

    def __init__(self, folder: Path) -> None:
        folder.mkdir()
        self._folder = folder
        self._buffer = np.empty(KEYS_AT_ONCE, np.int64)
        self._filled = 0
        self._spacing = max(1, KEYS_AT_ONCE // _SAMPLES_A_RUN)
        self._runs: list[Path] = []
        self._samples: list[np.ndarray] = []

    def add(self, keys: np.ndarray) -> None:
        while len(keys):
            count = min(len(keys), len(self._buffer) - self._filled)
            self._buffer[self._filled : self._filled + count] = keys[:count]
            self._filled += count
            keys = keys[count:]
            if self._filled == len(self._buffer):
                self._write_run()

    def blocks(self) -> Iterator[np.ndarray]:
        """Yields blocks that are not empty, and then deletes the runs."""
        if self._filled:
            self._write_run()
        if not self._runs:
            return
        step = len(self._buffer) // self._spacing
        bounds = np.sort(np.concatenate(self._samples))[step::step]
        cuts = [_cuts(run, bounds) for run in self._runs]
        for n in range(len(bounds) + 1):
            parts = (
                np.fromfile(run, np.int64, cut[n + 1] - cut[n], offset=8 * cut[n])
                for run, cut in zip(self._runs, cuts)
            )
            if len(block := _distinct(np.concatenate([*parts]))):
                yield block
        for run in self._runs:
            run.unlink()

    def _write_run(self) -> None:
        keys = _distinct(self._buffer[: self._filled])
        self._runs.append(self._folder / str(len(self._runs)))
        self._runs[-1].write_bytes(keys.data)
        self._samples.append(keys[:: self._spacing].copy())
        self._filled = 0


def _cuts(run: Path, bounds: np.ndarray) -> np.ndarray:
    keys = np.memmap(run, np.int64, 'r')
    return np.concatenate([[0], keys.searchsorted(bounds), [len(keys)]])


def _distinct(keys: np.ndarray) -> np.ndarray:
    """Sorts in place, which is several times quicker than ``np.unique``."""
    keys.sort()
    is_first = np.ones(len(keys), bool)
    np.not_equal(keys[1:], keys[:-1], out=is_first[1:])
    return keys[is_first]


NAME = 'graph.bin'
_FORMAT = 'pyg-recdcl graph'
_VERSION = 1
_HEADER_BYTES = 256
_LOW_HALF = (1 << 32) - 1


@dataclass(frozen=True)
class Header:
    """The ``checksum`` is the CRC-32 of all that follows the header."""

    num_users: int
    num_items: int
    num_edges: int
    checksum: int

    @property
    def arrays(self) -> list[tuple[np.dtype, int]]:
        """The types and lengths of the items' users, of the users' items, and of the
        pointers into each."""
        sources = [(np.dtype('<i4'), self.num_edges)] * 2
        sizes = self.num_items, self.num_users
        return sources + [(np.dtype('<i8'), size + 1) for size in sizes]


def write_graph(
    folder: Path, chunks: Iterable[Tensor], num_users: int, num_items: int
) -> None:
    """Takes chunks of pairs that are checked, int64 and on the CPU."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = folder / f'.{NAME}.lock'
    try:
        with FileLock(lock):
            remove_abandoned(folder, NAME)
            _write(folder, chunks, num_users, num_items)
    finally:
        remove_path(lock)


def _write(
    folder: Path, chunks: Iterable[Tensor], num_users: int, num_items: int
) -> None:
    with atomic_path(folder / NAME) as partial, partial.open('wb') as file:
        file.seek(_HEADER_BYTES)
        checksum = 0
        for array in _arrays(chunks, num_users, num_items, partial.parent):
            file.write(array.data)
            checksum = zlib.crc32(array.data, checksum)
        num_edges = int(array[-1])  # The last pointer.
        if not num_edges:
            raise InputError(
                'chunks holds no pair. If it is a generator, it may have been used up.'
            )
        header = Header(num_users, num_items, num_edges, checksum)
        fields = {'format': _FORMAT, 'format_version': _VERSION, **asdict(header)}
        file.seek(0)
        file.write(json.dumps(fields).ljust(_HEADER_BYTES - 1).encode() + b'\n')


def _arrays(
    chunks: Iterable[Tensor], num_users: int, num_items: int, scratch: Path
) -> Iterator[np.ndarray]:
    """The file's arrays, piece by piece. A key has an edge's target in its high half
    and its source in its low half."""
    by_item, by_user = ExternalSort(scratch / 'items'), ExternalSort(scratch / 'users')
    for chunk in chunks:
        users, items = chunk.numpy()
        by_item.add(items << 32 | users)
    counts = [np.zeros(size + 1, '<i8') for size in (num_items, num_users)]
    for keys, count in zip((by_item, by_user), counts):
        for block in keys.blocks():
            targets, sources = block >> 32, block & _LOW_HALF
            count[targets[0] + 1 : targets[-1] + 2] += np.bincount(targets - targets[0])
            if keys is by_item:
                by_user.add(sources << 32 | targets)
            yield sources.astype('<i4')
    for count in counts:
        yield np.cumsum(count, out=count)


def map_graph(folder: Path, verify: bool) -> tuple[Header, list[Tensor]]:
    """The header and its ``arrays``, which are read-only pages of the file."""
    if not (folder / NAME).is_file():
        raise InputError(
            f'{folder} holds no stored graph: there is no {NAME} in it. Give the '
            'folder that StoredGraph.build wrote to.'
        )
    with (folder / NAME).open('rb') as file:
        header = _read_header(file.read(_HEADER_BYTES), folder)
        pages = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    size = _HEADER_BYTES + sum(dtype.itemsize * n for dtype, n in header.arrays)
    if len(pages) != size:
        raise _damaged(folder, f'has {len(pages):,} bytes in place of {size:,}')
    if verify and zlib.crc32(memoryview(pages)[_HEADER_BYTES:]) != header.checksum:
        raise _damaged(folder, 'has changed since it was built')

    arrays, offset = [], _HEADER_BYTES
    for dtype, length in header.arrays:
        arrays.append(np.frombuffer(pages, dtype, length, offset))
        offset += arrays[-1].nbytes
    for ptr in arrays[2:]:
        if ptr[0] != 0 or ptr[-1] != header.num_edges or (ptr[1:] < ptr[:-1]).any():
            raise _damaged(folder, 'has pointers that do not fit its edges')
    with warnings.catch_warnings():
        warnings.filterwarnings('ignore', 'The given NumPy array is not writable')
        return header, [torch.from_numpy(array) for array in arrays]


def _read_header(text: bytes, folder: Path) -> Header:
    try:
        fields = dict(json.loads(text))
        if fields.pop('format') != _FORMAT:
            raise ValueError
        version = int(fields.pop('format_version'))
        if version <= _VERSION:
            header = Header(**fields)
            if not all(isinstance(n, int) and n >= 0 for n in fields.values()):
                raise ValueError
            return header
    except (ValueError, KeyError, TypeError):
        raise _damaged(folder, "does not begin with a stored graph's header") from None
    raise InputError(
        f'The graph in {folder} has format version {version}, and this release reads '
        f'up to {_VERSION}. Upgrade pyg-recdcl.'
    )


def _damaged(folder: Path, cause: str) -> InputError:
    return InputError(
        f'The graph in {folder} is damaged: {NAME} {cause}. Restore the folder from a '
        'copy, or build it again.'
    )
