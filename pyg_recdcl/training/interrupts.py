import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def deferred_interrupt(request_stop: Callable[[], None]) -> Iterator[None]:
    """Turns a first Ctrl-C or SIGTERM into a request, so that no step is cut in half.
    A second one acts as usual. A program's own handler of SIGTERM stays."""
    previous: dict[int, Any] = {}
    if threading.current_thread() is threading.main_thread():
        if callable(handler := signal.getsignal(signal.SIGINT)):
            previous[signal.SIGINT] = handler
        handler = signal.getsignal(signal.SIGTERM)
        if handler in (signal.SIG_DFL, signal.default_int_handler):
            previous[signal.SIGTERM] = handler

    def restore() -> None:
        for number, handler in previous.items():
            signal.signal(number, handler)

    def handle(*_: Any) -> None:
        restore()
        request_stop()

    for number in previous:
        signal.signal(number, handle)
    try:
        yield
    finally:
        restore()
