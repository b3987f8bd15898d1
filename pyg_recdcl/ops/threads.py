"""The number of CPU threads that torch, Arrow and BLAS compute on.

That number decides how sums are split, and so their last digits. It therefore follows
only from what stays the same between runs, and never from the machine's load.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import wraps
from typing import Any, TypeVar, cast

import pyarrow
import torch

from pyg_recdcl._options import check_type
from pyg_recdcl.errors import InputError
from pyg_recdcl.ops.spinning import sleeping_when_crowded

_caller = threading.local()
_Method = TypeVar('_Method', bound=Callable[..., Any])


def thread_count(threads: int | None = None) -> int:
    """The number that was asked for, or else torch's own, within the CPU quota."""
    if threads is None:
        import joblib  # Importing it sets an environment variable, so it waits.

        return min(torch.get_num_threads(), joblib.cpu_count())
    if check_type('threads', threads, int, has_flag=False) < 1:
        raise InputError(f'threads must be at least 1, not {threads}.')
    return int(threads)


@contextmanager
def using_threads(threads: int | None = None) -> Iterator[None]:
    r"""Computes on a given number of threads, and restores every setting at the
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
    keeps_pools = threads is None and count == torch.get_num_threads()
    pools = nullcontext() if keeps_pools else _pools.limited_to(count, outer)
    with pools, sleeping_when_crowded(count):
        _caller.threads = count
        try:
            yield
        finally:
            _caller.threads = outer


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
        # Importing it sets an environment variable, so it waits.
        from threadpoolctl import ThreadpoolController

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
        from threadpoolctl import threadpool_limits

        torch.set_num_threads(count)
        pyarrow.set_cpu_count(count)
        threadpool_limits(count, user_api='blas')

    def _restore(self) -> None:
        torch.set_num_threads(self._torch)
        pyarrow.set_cpu_count(self._arrow)
        self._blas.restore_original_limits()


_pools = _Pools()
