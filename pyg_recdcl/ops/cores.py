"""How many cores this process may use, and how many of them others leave free."""

import math
import os
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_CGROUPS, _MEMBERSHIP = Path('/sys/fs/cgroup'), Path('/proc/self/cgroup')


def allowed_cores() -> list[int]:
    """The numbers of the cores that this process may run on."""
    if hasattr(os, 'sched_getaffinity'):
        return sorted(os.sched_getaffinity(0))
    return list(range(os.cpu_count() or 1))


def quota(root: Path = _CGROUPS, membership: Path = _MEMBERSHIP) -> float:
    """How many cores' worth of time a container or a service manager grants this
    process. It is infinite where there is no limit."""
    groups = control_groups('cpu', root, membership)
    return min(map(_quota_of, groups), default=math.inf)


def control_groups(
    controller: str, root: Path = _CGROUPS, membership: Path = _MEMBERSHIP
) -> Iterator[Path]:
    """The folders of the process's control group and of those above it. A container
    may see its own group as the root, and the others then do not exist."""
    with suppress(OSError, ValueError):
        for line in membership.read_text().splitlines():
            _, controllers, name = line.split(':', 2)
            if not controllers or controller in controllers.split(','):
                group = Path(name.lstrip('/'))
                for folder in (group, *group.parents):
                    yield root / (controller if controllers else '') / folder


def _quota_of(group: Path) -> float:
    for names in (['cpu.max'], ['cpu.cfs_quota_us', 'cpu.cfs_period_us']):
        with suppress(OSError, ValueError):  # No limit is written as max, or as -1.
            text = ' '.join((group / name).read_text() for name in names)
            granted, period = map(int, text.split())
            if granted > 0:
                return granted / period
    return math.inf


class FreeCores:
    """Each call gives the number of cores that were idle, or working for this process,
    since the call before."""

    def __init__(self) -> None:
        self._cores = set(allowed_cores())
        self._clock, self._free_seconds = self._read()

    def __call__(self) -> float:
        clock, free_seconds = self._clock, self._free_seconds
        self._clock, self._free_seconds = self._read()
        return (self._free_seconds - free_seconds) / (self._clock - clock)

    def _read(self) -> tuple[float, float]:
        idle = sum(
            times.idle + getattr(times, 'iowait', 0)
            for core, times in enumerate(psutil.cpu_times(percpu=True))
            if core in self._cores
        )
        return time.perf_counter(), idle + time.process_time()
