"""How quickly single lists come."""

from benchmarks.records import record
from benchmarks.tables.cells import MODELS, Rows

_WAYS = {'direct': 'in Python, one at a time', 'http': 'over HTTP, by 8 clients'}
_MODELS = {'implicit': "`implicit`'s ALS", **MODELS}
_FIGURES = {
    'per_second': 'Lists a second',
    'median_ms': 'Median ms',
    'p99_ms': '99th percentile, ms',
    'failed': 'Failed',
}


def _rows(data: str) -> Rows:
    yield ['Model', 'Asked', *_FIGURES.values()]
    for way, asked in _WAYS.items():
        runs = record('serving')[data][way]
        for name in filter(runs.__contains__, _MODELS):
            yield [_MODELS[name], asked, *(runs[name].get(key, '') for key in _FIGURES)]


def serving() -> Rows:
    return _rows('beauty-future')


def serving_without_times() -> Rows:
    return _rows('beauty')


TABLES = [serving, serving_without_times]
