"""The paper's training step beside other ways, and beside its floor."""

from benchmarks.records import record
from benchmarks.tables.cells import Rows

_STEPS = {
    'Beauty, F = 2048, B = 256': 'step-beauty-2048',
    'Beauty, F = 256, B = 256': 'step-beauty-256',
    'Yelp2018, F = 256, B = 1024': 'step-yelp2018-256',
}


def steps() -> Rows:
    ways = {'own-loop': 'Own loop', 'fp32': 'Ours'}
    yield ['A step', 'Plain', *ways.values()]
    for label, name in _STEPS.items():
        ms = record(name)['ms']
        cells = (
            f'{ms[way]:,.0f} ms, {ms["plain"] / ms[way]:.1f}×' if way in ms else ''
            for way in ways
        )
        yield [label, f'{ms["plain"]:,.0f} ms', *cells]


def floors() -> Rows:
    parts = {
        'head': 'Head',
        'adam': 'Adam',
        'arithmetic': 'Edge arithmetic',
        'compulsory': 'Compulsory traffic',
        'row_per_edge': 'A row for each edge',
    }
    yield ['Milliseconds', *parts.values(), 'Floor', 'Uncached estimate']
    for label, name in _STEPS.items():
        run = record(name)
        ms = run['floor_ms']['fp32']
        yield [
            label,
            *(f'{ms[part]:.1f}' for part in parts),
            f'{ms["floor"]:.0f}, **{run["times_the_floor"]["fp32"]:.2f}×**',
            f'{ms["uncached"]:.0f}, {run["times_uncached"]["fp32"]:.2f}×',
        ]


TABLES = [steps, floors]
