"""Logs and counts each request, in words that no client can choose."""

import logging
import time
import traceback
from collections.abc import Collection
from datetime import UTC, datetime
from http import HTTPMethod

from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pyg_recdcl.serving.http.metrics import Metrics

request_logger = logging.getLogger('pyg_recdcl.requests')

_METHODS = frozenset(method.value for method in HTTPMethod)
_OTHER = 'other'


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
