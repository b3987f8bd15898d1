"""Reuses the memory of large CPU tensors.

The system maps a large tensor anew each time one is allocated, and the page
faults cost several times as much as computing the embedding table's gradient.
Accelerators have a caching allocator and need none of this.
"""

import ctypes
import gc
import math
import os
import platform
import threading
import weakref

import numpy as np
import torch
from torch import Tensor

_MIN_BYTES = 1 << 22
_MAX_IDLE_BLOCKS = 4
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def keep_freed_memory() -> None:
    """Asks glibc to keep up to 512 MB of freed memory, in pieces under 32 MB. Left
    alone it returns the head's gradients to the system after each step, and faults
    them back in during the next. This holds for the whole process, so only the
    trainer and the evaluator ask, and glibc's own environment variables win."""
    is_tuned = any(
        name.startswith(('MALLOC_', 'GLIBC_TUNABLES')) for name in os.environ
    )
    if platform.libc_ver()[0] == 'glibc' and not is_tuned:
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 512 << 20)


def release_freed_memory() -> None:
    """Collects reference cycles, and has glibc return all that is free."""
    gc.collect()
    if platform.libc_ver()[0] == 'glibc':
        ctypes.CDLL(None).malloc_trim(0)


class MemoryPool:
    """Lends out uninitialised tensors, and takes each one's memory back only when
    nothing refers to it any more. A gradient that is kept, or that is being
    accumulated, is therefore never overwritten."""

    def __init__(self) -> None:
        self._blocks: list[tuple[np.ndarray, weakref.ref]] = []
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple:
        return MemoryPool, ()  # Copies start empty.

    def empty(self, shape: tuple[int, int], like: Tensor) -> Tensor:
        size = math.prod(shape) * like.element_size()
        if not like.is_cpu or size < _MIN_BYTES:
            return like.new_empty(shape)
        with self._lock:
            lent = [entry for entry in self._blocks if entry[1]() is not None]
            idle = [entry for entry in self._blocks if entry[1]() is None]
            fits = [i for i, (b, _) in enumerate(idle) if size <= b.size < 2 * size]
            block = idle.pop(fits[0])[0] if fits else _new_block(size + size // 4)
            idle = [entry for entry in idle if not size // 2 < entry[0].size < size]
            # The tensor's storage keeps this view alive, and nothing else does.
            lease = block[:size]
            self._blocks = [*idle[-_MAX_IDLE_BLOCKS:], *lent]
            self._blocks.append((block, weakref.ref(lease)))
        return torch.from_numpy(lease).view(like.dtype).view(shape)


def _new_block(size: int) -> np.ndarray:
    # Aligned to a cache line. Pages that are never touched cost nothing, so a block
    # can have room for the next batch to be a little larger.
    block = np.empty(size + 64, dtype=np.uint8)
    return block[-block.ctypes.data % 64 :][:size]
