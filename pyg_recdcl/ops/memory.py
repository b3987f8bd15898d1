"""How much memory is free, and the reuse of that of large CPU tensors.

The system maps a large tensor anew each time one is allocated, and the page
faults cost several times as much as computing the embedding table's gradient.
Accelerators have a caching allocator and need no reuse of ours.
"""

import ctypes
import gc
import math
import os
import platform
import threading
import weakref
from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import torch
from torch import Tensor

_MIN_BYTES = 1 << 22
_MAX_IDLE_BLOCKS = 4
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def keep_freed_memory() -> None:
    """Asks glibc to keep up to 512 MB of freed memory, in pieces under 32 MB. Left
    alone it returns the head's gradients to the system after each step, and faults
    them back in during the next. This holds for the whole process, so only
    training asks, and glibc's own environment variables win."""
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


_CGROUPS, _MEMBERSHIP = Path('/sys/fs/cgroup'), Path('/proc/self/cgroup')
# The file of a limit, and the entry of memory.stat that counts against it. Past
# memory.high, the kernel stalls a process instead of killing it.
_LIMITS = {
    'memory.max': 'anon',
    'memory.high': 'anon',
    'memory.limit_in_bytes': 'total_rss',
}


def available_bytes(device: torch.device) -> int:
    backend: Any = torch.get_device_module(device)
    if hasattr(backend, 'mem_get_info'):
        cached = backend.memory_reserved(device) - backend.memory_allocated(device)
        return backend.mem_get_info(device)[0] + cached
    memory = psutil.virtual_memory()
    # macOS counts as used what it would compress or page out for us.
    room = [memory.total - memory.wired if psutil.MACOS else memory.available]
    if hasattr(psutil, 'RLIMIT_AS'):
        process = psutil.Process()
        if (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
            room.append(limit - process.memory_info().vms)
    # A container, systemd or Slurm may set a limit on any group above the process.
    for group, name in product(_control_groups(), _LIMITS):
        with suppress(OSError, ValueError, KeyError):  # No limit is written as max.
            limit = int((group / name).read_text())
            lines = (group / 'memory.stat').read_text().splitlines()
            room.append(limit - int(dict(map(str.split, lines))[_LIMITS[name]]))
    return max(0, min(room))


def _control_groups() -> Iterator[Path]:
    """The folders of the process's control group and of those above it. A container
    may see its own group as the root, and the others then do not exist."""
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, name = line.split(':', 2)
            if not controllers or 'memory' in controllers.split(','):
                group = Path(name.lstrip('/'))
                for folder in (group, *group.parents):
                    yield _CGROUPS / ('memory' if controllers else '') / folder
