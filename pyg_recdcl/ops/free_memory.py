"""How much memory a device can still give to this process."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any

import psutil
import torch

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
