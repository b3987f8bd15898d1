"""Threads that suit the cores which are really there.

The number of threads decides how sums are split, and so their last digits. It therefore
follows only from what stays the same between runs: the argument, the host's setting and
the quota. The load decides how the threads wait for each other. They spin while each
has a core, which is quickest, and sleep once other programs need the cores.
"""

import ctypes
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, wraps
from typing import Any, TypeVar, cast

import pyarrow
import torch
from threadpoolctl import ThreadpoolController, threadpool_limits

from pyg_recdcl._options import check_type, spell
from pyg_recdcl.errors import InputError
from pyg_recdcl.ops.cores import FreeCores, allowed_cores, quota

_SECONDS_BETWEEN_LOOKS = 0.2
_TOLERATED_SHORTAGE = 0.3  # Of a core.
_MAX_IDLE_TEAM = 64  # OpenMP ends the process if a container denies it a thread.
_caller = threading.local()
_Method = TypeVar('_Method', bound=Callable[..., Any])


def thread_count(threads: int | None = None) -> int:
    """The number that was asked for, or else torch's own, within the quota."""
    if threads is None:
        return max(1, round(min(torch.get_num_threads(), quota())))
    if check_type('threads', threads, int) < 1:
        raise InputError(f'{spell("threads")} must be at least 1, not {threads}.')
    return int(threads)


@contextmanager
def using_threads(threads: int | None = None) -> Iterator[None]:
    r"""Computes on threads that suit the machine, and restores every setting at the
    end. :class:`Trainer` and :meth:`Recommender.fit <pyg_recdcl.Recommender.fit>` do so
    by themselves; this is for a loop of your own.

    While other programs need the cores, waiting threads sleep and do not spin. That
    changes no result.

    Args:
        threads: The number of CPU threads. (default: as many as torch has, within a
            container's quota)

    Examples:
        >>> with using_threads(1):
        ...     torch.get_num_threads()
        1
    """
    outer = getattr(_caller, 'threads', None)
    if outer is not None and threads in (None, outer):
        yield
        return
    count = thread_count(threads)
    with ExitStack() as stack:
        if count != torch.get_num_threads() or threads is not None:
            stack.enter_context(_pools.limited_to(count, outer))
        if count > 1 and _gnu_openmp() and _idle_team_size(count) <= _MAX_IDLE_TEAM:
            stack.enter_context(_sleeping_when_crowded(count))
        stack.callback(setattr, _caller, 'threads', outer)
        _caller.threads = count
        yield


def on_own_threads(method: _Method) -> _Method:
    """Runs a method on as many threads as its object's ``threads`` asks for."""

    @wraps(method)
    def run(self: Any, *args: Any, **kwargs: Any) -> Any:
        with using_threads(self.threads):
            return method(self, *args, **kwargs)

    return cast(_Method, run)


class _Pools:
    """torch, Arrow and NumPy's BLAS each have a pool of threads. Of calls that overlap,
    only the first sees the sizes that the host chose, so it notes them for all."""

    def __init__(self) -> None:
        self._lock, self._num_calls = threading.Lock(), 0

    @contextmanager
    def limited_to(self, count: int, outer: int | None) -> Iterator[None]:
        """``outer`` is the count of an enclosing call on the same thread."""
        with self._lock:
            if not self._num_calls:
                self._torch, self._arrow = torch.get_num_threads(), pyarrow.cpu_count()
                self._blas = ThreadpoolController().select(user_api='blas').limit()
            self._num_calls += 1
            self._resize(count)
        try:
            yield
        finally:
            with self._lock:
                self._num_calls -= 1
                if outer is not None and self._num_calls:
                    self._resize(outer)
                else:
                    self._restore()

    def _resize(self, count: int) -> None:
        torch.set_num_threads(count)
        pyarrow.set_cpu_count(count)
        threadpool_limits(count, user_api='blas')

    def _restore(self) -> None:
        torch.set_num_threads(self._torch)
        pyarrow.set_cpu_count(self._arrow)
        self._blas.restore_original_limits()


_pools = _Pools()


@contextmanager
def _sleeping_when_crowded(count: int) -> Iterator[None]:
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
