"""The figures that Prometheus reads."""

import time
from collections.abc import Iterator
from datetime import datetime

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from pyg_recdcl.serving.http.live_model import LiveModel

MEDIA_TYPE = 'text/plain; version=0.0.4; charset=utf-8'
_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)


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
