"""How much memory a device can still give to this process."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil
import torch

_CGROUPS = [
    ('memory.max', 'memory.stat', 'anon'),
    ('memory/memory.limit_in_bytes', 'memory/memory.stat', 'total_rss'),
]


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
    root = Path('/sys/fs/cgroup')
    for limit_file, stat_file, used in _CGROUPS:  # A container's share of the machine.
        with suppress(OSError, ValueError, KeyError):
            stats = dict(map(str.split, (root / stat_file).read_text().splitlines()))
            room.append(int((root / limit_file).read_text()) - int(stats[used]))
    return max(0, min(room))
