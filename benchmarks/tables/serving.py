"""How quickly the interfaces answer."""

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


def serving() -> Rows:
    yield ['Beauty', 'Model', 'Asked', *_FIGURES.values()]
    for data, label in (('beauty-future', 'With times'), ('beauty', 'Bare pairs')):
        for way, asked in _WAYS.items():
            runs = record('serving')[data][way]
            for name in filter(runs.__contains__, _MODELS):
                figures = (runs[name].get(key, '') for key in _FIGURES)
                yield [label, _MODELS[name], asked, *figures]


def interfaces() -> Rows:
    works = {
        'fit': 'A fit',
        'update': 'An update',
        'list': 'A list',
        'batch': '100 lists',
    }
    ways = {'python': 'Python', 'commands': 'The commands', 'http': 'HTTP'}
    yield ['Log', 'Through', *works.values()]
    for name, run in record('interfaces')['logs'].items():
        for way, label in ways.items():
            times = (_duration(run[way].get(work)) for work in works)
            yield [f'{name.title()}, {run["events"]:,} events', label, *times]


def _duration(seconds: float | None) -> str:
    if seconds is None:
        return ''
    return f'{seconds:.1f} s' if seconds >= 1 else f'{1e3 * seconds:.0f} ms'


TABLES = [serving, interfaces]
