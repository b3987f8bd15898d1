"""How long work takes, as a multiple of the time that the last release took."""

from benchmarks.earlier import RELEASED
from benchmarks.records import record
from benchmarks.tables.cells import MODELS, Rows

_TRAINED = {
    'groceries': 'Groceries, `--repeats`',
    'retail-repeats': 'Online Retail, `--repeats`',
    'retail-future-items': 'Online Retail, `--items`',
    'beauty-future': 'Beauty, split by time',
    'beauty': 'Beauty, split at random',
}
_SERVED = {'beauty-future': 'with times', 'beauty': 'without times'}


def _row(label: str, before: float, *now: float) -> list[str]:
    """A single time is that of recdcl, which has the last column."""
    multiples = [f'{seconds / before:.2f}×' for seconds in now]
    return [label, *[''] * (len(MODELS) - len(now)), *multiples]


def against_release() -> Rows:
    yield ["Time, where version 0.2's default takes 1×", '`recdcl-hybrid`', '`recdcl`']
    for name, label in _TRAINED.items():
        runs = (record(f'{name}-{model}') for model in ('released', *MODELS))
        yield _row(f'Training on {label}', *(run['seconds'] for run in runs))
    runs = map(record, ('log-10m-released', 'log-10m'))
    yield _row('Training on ten million events', *(run['seconds'] for run in runs))
    for name, label in _SERVED.items():
        lists = record('serving')[name]['direct']
        seconds = (1 / lists[model]['per_second'] for model in ('released', *MODELS))
        yield _row(f'One list on Beauty, {label}', *seconds)
    for label, spelling in (('Unix seconds', 'unix'), ('ISO dates', 'iso')):
        runs = (record('reading')[f'{spelling} {code}'] for code in (RELEASED, 'ours'))
        yield _row(f'Reading a CSV with {label}', *(run['seconds'] for run in runs))


TABLES = [against_release]
