"""How fast our models are."""

from benchmarks.drift import MODELS as DRIFT_MODELS
from benchmarks.paper import SHORTCUTS
from benchmarks.records import record
from benchmarks.tables.cells import Rows, result


def large_logs() -> Rows:
    yield ['Generated', 'Seconds', 'Peak GB', 'Test Recall@20 / NDCG@20']
    for label, name in [
        ('1 million events', 'log-1m'),
        ('10 million events', 'log-10m'),
    ]:
        run = record(name)
        yield [label, run['seconds'], run['peak_gb'], result(name)]


def drift() -> Rows:
    yield [
        'Model',
        '100 daily updates',
        'One full solve',
        'Full solves among them',
        'Folder, before and after',
    ]
    for model in DRIFT_MODELS:
        run = record(f'drift-{model}')
        yield [
            f'`{model}`',
            *(run[key] for key in ('daily', 'at_once', 'full_solves')),
            '{:.1f} MB, {:.1f} MB'.format(*run['megabytes']),
        ]


def propagations() -> Rows:
    ways = {
        'fp32': 'Fused',
        'lgconv': '`LGConv`',
        'stock': "PyG's `LightGCN`",
    }
    yield ['A step: time; peak memory', *ways.values()]
    for label, name in [
        ('Beauty, F = 256, B = 256', 'propagation-beauty-256'),
    ]:
        ms, peak = record(name)['ms'], record(name)['peak_mb']
        cells = (
            f'{ms[way]:,.0f} ms ({ms[way] / ms["fp32"]:.2f}×); {peak[way] / 1e3:.1f} GB'
            for way in ways
        )
        yield [label, *cells]


def other_work() -> Rows:
    evaluation, loader = record('evaluation'), record('loader')
    multiple = evaluation['ms']['evaluation'] / evaluation['ms']['score-product']
    memory = evaluation['extra_mb']['evaluation']
    yield ['Work', 'Result', 'Command']
    yield [
        'Evaluating every Beauty user, F = 256',
        f'{multiple:.1f} times the bare score product, and {memory} MB',
        f'`{evaluation["command"].partition(" --record")[0]}`',
    ]
    yield [
        'The loader, F = 64',
        f'{loader["ms"]["loader"] / loader["ms"]["fp32"]:.1%} of a step',
        f'`{loader["command"].partition(" --record")[0]}`',
    ]


def shortcuts() -> Rows:
    yield ['Flags', 'Test']
    for name, flags in SHORTCUTS.items():
        yield [f'`{flags}`', result(f'paper-short-{name}')]


def processes() -> Rows:
    yield ['Processes', 'Memory of the first']
    for count in (1, 2):
        yield [count, f'{record(f"processes-{count}")["held_mb"]:,} MB']


TABLES = [
    large_logs,
    drift,
    propagations,
    other_work,
    shortcuts,
    processes,
]
