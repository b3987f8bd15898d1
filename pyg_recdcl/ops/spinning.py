"""Lets waiting threads sleep while other programs need the cores.

torch's threads spin while they wait. That is quickest on an idle machine, and makes a
fit three times as slow as on one thread once another program takes a core.
"""

import ctypes
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import psutil
import torch

_SECONDS_BETWEEN_LOOKS = 0.2
_TOLERATED_SHORTAGE = 0.3  # Of a core.
_MAX_IDLE_TEAM = 64  # OpenMP ends the process if a container denies it a thread.


@contextmanager
def sleeping_when_crowded(count: int) -> Iterator[None]:
    """Watches the load for a while, on behalf of ``count`` threads."""
    if count == 1 or not _gnu_openmp() or _idle_team_size(count) > _MAX_IDLE_TEAM:
        yield
        return
    done = threading.Event()
    watcher = threading.Thread(target=_watch, args=[count, done], daemon=True)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()


def _watch(count: int, done: threading.Event) -> None:
    free_cores = FreeCores()

    def wait_until(is_crowded: bool) -> None:
        while not done.wait(_SECONDS_BETWEEN_LOOKS):
            if (free_cores() < count - _TOLERATED_SHORTAGE) == is_crowded:
                return

    def stop_the_spinning() -> None:
        _start_idle_team(_idle_team_size(count))
        wait_until(is_crowded=False)

    while not done.is_set():
        wait_until(is_crowded=True)
        if not done.is_set():
            # The idle team ends with the thread that started it.
            owner = threading.Thread(target=stop_the_spinning, daemon=True)
            owner.start()
            owner.join()


def _idle_team_size(count: int) -> int:
    """Just enough for more threads than cores. Its first thread does not count."""
    return max(2, len(allowed_cores()) - count + 2)


def _start_idle_team(size: int) -> None:
    """GNU OpenMP reads its wait policy only once, when it is loaded. But it stops
    spinning whenever it has more threads than cores, as its manual says under
    ``GOMP_SPINCOUNT``. A team's threads count even while they sleep."""
    openmp = _gnu_openmp()
    assert openmp is not None
    openmp.GOMP_parallel(openmp.omp_get_thread_num, None, size, 0)


@cache
def _gnu_openmp() -> ctypes.CDLL | None:
    """torch's OpenMP library, if it is GNU's, as on Linux. LLVM's and Intel's offer
    their core to others while they spin."""
    try:
        library = ctypes.CDLL(torch._C.__file__)
    except OSError:
        return None
    is_gnu = hasattr(library, 'GOMP_parallel') and not hasattr(library, 'kmp_malloc')
    return library if is_gnu else None


def allowed_cores() -> list[int]:
    """The numbers of the cores that this process may run on."""
    if hasattr(os, 'sched_getaffinity'):
        return sorted(os.sched_getaffinity(0))
    return list(range(os.cpu_count() or 1))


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
