"""Sorts more keys than fit in memory."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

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
