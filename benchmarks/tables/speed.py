"""How fast they are."""

from statistics import geometric_mean

from benchmarks.drift import MODELS as DRIFT_MODELS
from benchmarks.earlier import RELEASED
from benchmarks.paper import SHORTCUTS
from benchmarks.records import record
from benchmarks.tables.cells import MODELS, Rows, result


def time_to_model() -> Rows:
    labels = {
        'groceries': 'Groceries, `--repeats`',
        'retail-repeats': 'Online Retail, `--repeats`',
        'retail-future-items': 'Online Retail, `--items`',
        'beauty-future': "Beauty's future",
        'beauty': "Beauty, the paper's split",
    }
    yield ['`recdcl train`', "The last release's default", 'Default', 'Hybrid']
    shares: dict[str, list[float]] = {model: [] for model in MODELS}
    for name, label in labels.items():
        before, cells = record(f'{name}-released')['seconds'], []
        for model in MODELS:
            seconds = record(f'{name}-{model}')['seconds']
            shares[model].append(seconds / before)
            cells.append(f'{seconds} s, {seconds / before:.2f}×')
        yield [label, f'{before} s', *cells]
    means = (f'{geometric_mean(shares[model]):.2f}×' for model in MODELS)
    yield ['The geometric mean', '', *means]


def large_logs() -> Rows:
    yield ['The default on', 'Seconds', 'Peak GB', 'Test Recall@20 / NDCG@20']
    for label, name in [
        ('1 million events', 'log-1m'),
        ('10 million events', 'log-10m'),
        ('10 million events, in the last release', 'log-10m-released'),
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
    models = {'default': 'The default', 'paper': "The paper's method"}
    yield ['Two cores', 'A fit of', *ways.values()]
    for case, label in cases.items():
        for model, runs in record('threads')[case].items():
            seconds = [runs[way]['seconds'] for way in ways]
            cells = (f'{s:.1f} s, {s / seconds[0]:.2f}×' for s in seconds)
            yield [label, models[model], *cells]


def update() -> Rows:
    yield ["A day's update", 'Way', 'The last release', 'Now', 'Full solves']
    for model in MODELS:
        run = record(f'update-{model}')
        for label, way in (('in Python', 'python'), ('the whole command', 'command')):
            before, now = run['released'][way], run['now'][way]
            yield [
                model.capitalize(),
                label,
                f'{before:.2f} s',
                f'{now:.2f} s, {now / before:.2f}×',
                f'{run["now"]["full_solves"]} of {len(run["now"]["days"])}',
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
    runs = record('reading')
    yield ['Times written as', 'Now', 'The last release', 'Speed']
    for label, spelling in (('Unix seconds', 'unix'), ('ISO dates', 'iso')):
        both = runs[f'{spelling} ours'], runs[f'{spelling} {RELEASED}']
        cells = ['{seconds} s, {peak_gb} GB'.format(**run) for run in both]
        yield [label, *cells, f'{both[1]["seconds"] / both[0]["seconds"]:.1f}×']


def propagations() -> Rows:
    ways = {
        'fp32': 'Fused',
        'released': 'Fused, in the last release',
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
    time_to_model,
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
