"""How quickly single lists come."""

from benchmarks.records import record
from benchmarks.tables.cells import Rows

_WAYS = {'direct': 'in Python, one at a time', 'http': 'over HTTP, by 8 clients'}
_MODELS = {
    'released': "The last release's default",
    'implicit': "`implicit`'s ALS",
    'default': 'Default',
    'dated': 'Default, with times',
    'hybrid': 'Hybrid',
}
_FIGURES = {
    'per_second': 'Lists a second',
    'times_released': 'Times the release',
    'median_ms': 'Median ms',
    'p99_ms': '99th percentile',
    'failed': 'Failed',
}


def serving() -> Rows:
    yield ['Model', 'Asked', *_FIGURES.values()]
    for way, asked in _WAYS.items():
        runs = record('serving')[way]
        for name in filter(runs.__contains__, _MODELS):
            yield [_MODELS[name], asked, *(runs[name].get(key, '') for key in _FIGURES)]


TABLES = [serving]
