"""The server's log of requests, and the figures that Prometheus reads."""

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

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pyg_recdcl._messages import logger
from pyg_recdcl.serving.http.live_model import LiveModel

request_logger = logging.getLogger('pyg_recdcl.requests')

_METHODS = frozenset(method.value for method in HTTPMethod)
_OTHER = 'other'
_STANDARD_ERROR, _MOST_WAITING_LINES = 2, 10_000
MEDIA_TYPE = 'text/plain; version=0.0.4; charset=utf-8'
_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)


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
    """Logs and counts each request, in words that no client can choose.

    A path or a method may hold a customer's id, so any but the known ones is called
    ``other``. That also bounds the labels of the metrics."""

    def __init__(
        self, app: ASGIApp, routes: Collection[str], metrics: 'Metrics'
    ) -> None:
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


class Metrics:
    """Each app has a registry of its own, so that several can share a process."""

    def __init__(self, model: LiveModel) -> None:
        self._registry = CollectorRegistry()
        self._registry.register(_ModelCollector(model))
        self._requests = Counter(
            'recdcl_requests',
            'Requests that were answered.',
            ['route', 'status'],
            registry=self._registry,
        )
        self._seconds = Histogram(
            'recdcl_request_duration_seconds',
            'The time from the arrival of a request to its answer.',
            ['route', 'status'],
            registry=self._registry,
            buckets=_BUCKETS,
        )

    def count(self, route: str, status: int, seconds: float) -> None:
        self._requests.labels(route, status).inc()
        self._seconds.labels(route, status).observe(seconds)

    def text(self) -> bytes:
        return generate_latest(self._registry)


class _ModelCollector(Collector):
    """Reads the model at each scrape, so nothing is left of one that was replaced."""

    def __init__(self, model: LiveModel) -> None:
        self._model = model

    def collect(self) -> Iterator[Metric]:
        model = self._model
        current = model.current
        status = current.status
        yield CounterMetricFamily(
            'recdcl_reloads', 'New models that were taken up.', current.number - 1
        )
        yield CounterMetricFamily(
            'recdcl_failed_reloads', 'New models that were refused.', model.failures
        )
        info = _gauge('model_info', 'The model that answers.', 'model', 'version')
        info.add_metric([current.name, status.version], 1)
        yield info
        for name, meaning, value in (
            ('model_stale', 'Whether the newest save was refused.', model.is_stale),
            ('rules_stale', 'Whether the rules were refused.', model.has_stale_rules),
            (
                'model_behind',
                'Whether a simple list does better.',
                bool(status.warning),
            ),
            ('data_age_seconds', 'Since the latest event.', _age(status.data_until)),
            ('training_age_seconds', 'Since the training.', _age(status.trained_at)),
            ('update_age_seconds', 'Since the last update.', _age(status.updated_at)),
        ):
            if value is not None:
                yield GaugeMetricFamily(f'recdcl_{name}', meaning, value)
        if status.checks:
            check = status.checks[-1]
            recall = _gauge('check_recall', 'Recall@20 in the latest check.', 'list')
            for name, value in check['recall'].items():
                recall.add_metric([name], value)
            yield recall
            yield GaugeMetricFamily(
                'recdcl_check_users', 'Users in the latest check.', check['users']
            )


def _gauge(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f'recdcl_{name}', meaning, labels=labels)


def _age(date: str | None) -> float | None:
    if date is None:
        return None
    return time.time() - datetime.fromisoformat(date).timestamp()
