"""How fast our models are."""

from benchmarks.drift import MODELS as DRIFT_MODELS
from benchmarks.paper import SHORTCUTS
from benchmarks.records import record
from benchmarks.tables.cells import MODELS, Rows, result


def large_logs() -> Rows:
    yield ['`recdcl` on', 'Seconds', 'Peak GB', 'Test Recall@20 / NDCG@20']
    for label, name in [
        ('1 million events', 'log-1m'),
        ('10 million events', 'log-10m'),
    ]:
        run = record(name)
        yield [label, run['seconds'], run['peak_gb'], result(name)]


def threads() -> Rows:
    ways = {
        'one thread': 'One thread',
        'automatic': 'Our threads',
        'unmanaged': "torch's threads, left alone",
    }
    cases = {'idle': 'Idle', 'busy': 'One core busy', 'quota': 'A quota of one core'}
    models = {'default': '`recdcl`', 'paper': "The paper's method"}
    yield ['Two cores', 'A fit of', *ways.values()]
    for case, label in cases.items():
        for model, runs in record('threads')[case].items():
            seconds = [runs[way]['seconds'] for way in ways]
            cells = (f'{s:.1f} s, {s / seconds[0]:.2f}×' for s in seconds)
            yield [label, models[model], *cells]


def update() -> Rows:
    yield ["A day's update", 'In Python', 'The whole command', 'Full solves']
    for model in MODELS:
        run = record(f'update-{model}')['now']
        yield [
            MODELS[model],
            *(f'{run[way]:.2f} s' for way in ('python', 'command')),
            f'{run["full_solves"]} of {len(run["days"])}',
        ]


def drift() -> Rows:
    yield [
        'Model',
        '100 daily updates',
        'One full solve',
        'Full solves among them',
        'An update, early and late',
        'Folder, before and after',
    ]
    for model in DRIFT_MODELS:
        run = record(f'drift-{model}')
        yield [
            f'`{model}`',
            *(run[key] for key in ('daily', 'at_once', 'full_solves')),
            '{:.2f} s, {:.2f} s'.format(*run['seconds']),
            '{:.1f} MB, {:.1f} MB'.format(*run['megabytes']),
        ]


def reading() -> Rows:
    yield ['Times written as', 'Seconds', 'Peak GB']
    for label, spelling in (('Unix seconds', 'unix'), ('ISO dates', 'iso')):
        run = record('reading')[f'{spelling} ours']
        yield [label, run['seconds'], run['peak_gb']]


def propagations() -> Rows:
    ways = {
        'fp32': 'Fused',
        'lgconv': '`LGConv`',
        'stock': "PyG's `LightGCN`",
    }
    yield ['A step: time; peak memory', *ways.values()]
    for label, name in [
        ('Beauty, F = 256, B = 256', 'propagation-beauty-256'),
        ('Beauty, F = 2048, B = 256', 'propagation-beauty-2048'),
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
    threads,
    update,
    drift,
    reading,
    propagations,
    other_work,
    shortcuts,
    processes,
]
