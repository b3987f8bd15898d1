"""Logs and counts each request, in words that no client can choose."""

import logging
import os
import queue
import threading
import time
import traceback
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from http import HTTPMethod

from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pyg_recdcl._messages import logger
from pyg_recdcl.serving.http.metrics import Metrics

request_logger = logging.getLogger('pyg_recdcl.requests')

_METHODS = frozenset(method.value for method in HTTPMethod)
_OTHER = 'other'
_STANDARD_ERROR, _MOST_WAITING_LINES = 2, 10_000


class _BackgroundHandler(logging.Handler):
    """Writes from a thread of its own, and drops lines while that cannot keep up. A
    pipe that nobody reads then never stops the server."""

    def __init__(self) -> None:
        super().__init__()
        self._lines: queue.Queue[str] = queue.Queue(_MOST_WAITING_LINES)
        threading.Thread(target=self._write, daemon=True).start()

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(queue.Full):
            self._lines.put_nowait(record.getMessage())

    def _write(self) -> None:
        # Past Python's buffer, whose lock a blocked write would hold at the exit.
        with suppress(OSError):
            while True:
                os.write(
                    _STANDARD_ERROR, f'{self._lines.get()}\n'.encode(errors='replace')
                )


@contextmanager
def logging_in_background() -> Iterator[None]:
    """Sends all of the package's messages to standard error, without waiting for it."""
    before = logger.handlers, logger.level, logger.propagate
    logger.handlers, logger.propagate = [*logger.handlers, _BackgroundHandler()], False
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.handlers, level, logger.propagate = before
        logger.setLevel(level)


class RequestLog:
    """A path or a method may hold a customer's id, so any but the known ones is called
    ``other``. That also bounds the labels of the metrics."""

    def __init__(self, app: ASGIApp, routes: Collection[str], metrics: Metrics) -> None:
        self.app, self.routes, self.metrics = app, frozenset(routes), metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope['type'] != 'http':
            return await self.app(scope, receive, send)
        started, status = time.perf_counter(), 0
        method = scope['method'] if scope['method'] in _METHODS else _OTHER
        route = scope['path'] if scope['path'] in self.routes else _OTHER

        async def noting_status(message: Message) -> None:
            nonlocal status
            status = message.get('status', status)
            await send(message)

        try:
            await self.app(scope, receive, noting_status)
        except Exception as error:  # The web server would log its text, with any id.
            frames = ''.join(traceback.format_tb(error.__traceback__))
            request_logger.error(
                f'{_now()} {type(error).__name__} in {route}:\n{frames.rstrip()}'
            )
            if not status:
                text = 'The server failed. Its log says where.'
                await JSONResponse({'error': text}, 500)(scope, receive, noting_status)
        seconds = time.perf_counter() - started
        self.metrics.count(route, status, seconds)
        if request_logger.isEnabledFor(logging.INFO):
            request_logger.info(
                f'{_now()} {method} {route} {status} {1000 * seconds:.1f} ms'
            )


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec='milliseconds')
