"""The tables of variety and promotion."""

from benchmarks.records import record
from benchmarks.tables.cells import Rows

_RUNS = {'Validation': 'lists-valid', 'Test': 'lists-test'}
_PROMOTIONS = {
    'none': 'nothing',
    '0.1': 'a tenth',
    'without_launches': 'a tenth, without the forecast',
    '0.2': 'a fifth',
}


def _recall(found: dict) -> str:
    lost, error = found['cost']
    change = f' ({-lost:+.1f}% ± {error:.1f})' if error else ''
    return f'{found["recall"]:.2f}{change}'


def variety() -> Rows:
    yield ['`variety`', *(f'{label}: crowded lists / Recall@10' for label in _RUNS)]
    for row in zip(*(record(name)['variety'] for name in _RUNS.values())):
        cells = (f'{found["crowded"]:.1f}% / {_recall(found)}' for found in row)
        yield [f'{row[0]["variety"]:g}', *cells]


def promotion() -> Rows:
    yield [
        'Period',
        'Promoted',
        'Recall@10',
        'On new items',
        'On those never sold',
        'New items shown',
    ]
    for label, name in _RUNS.items():
        run = record(name)
        for key, promoted in _PROMOTIONS.items():
            found = run['promotion'][key]
            yield [
                label,
                promoted,
                _recall(found),
                f'{found["new_recall"]:.1f}',
                f'{found["unsold_recall"]:.1f}',
                f'{found["new_shown"]} of {run["items"]["new"]}',
            ]


TABLES = [variety, promotion]
