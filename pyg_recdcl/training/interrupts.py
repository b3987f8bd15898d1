import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def deferred_interrupt(request_stop: Callable[[], None]) -> Iterator[None]:
    """Turns a first Ctrl-C into a request, so that no step is cut in half. A second
    one interrupts as usual."""
    previous = signal.getsignal(signal.SIGINT)
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or not callable(previous):
        yield
        return

    def handle(*_: Any) -> None:
        signal.signal(signal.SIGINT, previous)
        request_stop()

    signal.signal(signal.SIGINT, handle)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
