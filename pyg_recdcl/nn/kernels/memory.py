"""Reuses the memory of large CPU tensors.

The system maps a large tensor anew each time one is allocated, and the page
faults cost several times as much as computing the embedding table's gradient.
Accelerators have a caching allocator and need none of this.
"""

import math
import threading
import weakref

import numpy as np
import torch
from torch import Tensor

_MIN_BYTES = 1 << 22
_MAX_IDLE_BLOCKS = 4


class MemoryPool:
    """Lends out uninitialised tensors, and takes each one's memory back only when
    nothing refers to it any more. A gradient that is kept, or that is being
    accumulated, is therefore never overwritten."""

    def __init__(self) -> None:
        self._blocks: list[tuple[np.ndarray, weakref.ref]] = []
        self._lock = threading.Lock()

    def empty(self, shape: tuple[int, int], like: Tensor) -> Tensor:
        size = math.prod(shape) * like.element_size()
        if not like.is_cpu or size < _MIN_BYTES:
            return like.new_empty(shape)
        with self._lock:
            lent = [entry for entry in self._blocks if entry[1]() is not None]
            idle = [entry for entry in self._blocks if entry[1]() is None]
            fits = [i for i, (b, _) in enumerate(idle) if size <= b.size < 2 * size]
            block = idle.pop(fits[0])[0] if fits else _new_block(size)
            # The tensor's storage keeps this view alive, and nothing else does.
            lease = block[:size]
            self._blocks = [*idle[-_MAX_IDLE_BLOCKS:], *lent]
            self._blocks.append((block, weakref.ref(lease)))
        return torch.from_numpy(lease).view(like.dtype).view(shape)


def _new_block(size: int) -> np.ndarray:
    # Vector loads are quickest from the start of a cache line.
    block = np.empty(size + 64, dtype=np.uint8)
    return block[-block.ctypes.data % 64 :][:size]
