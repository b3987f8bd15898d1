"""Our models beside those of other libraries."""

from benchmarks.peers.settings import TASKS
from benchmarks.records import record
from benchmarks.tables.cells import Rows, change, minutes, pair, result

_PEERS = {
    'implicit': "`implicit`'s iALS",
    'implicit-coarse': "`implicit`'s iALS, coarsely tuned",
    'rectools': "RecTools' SASRec",
}
_DATA = {'retail-future': 'Online Retail', 'beauty-next': 'Beauty'}


def _lead(ours: str, peer: str) -> str:
    if record(ours)['processor'] != record(peer)['processor']:
        raise ValueError(f'Run {ours} and {peer} on the same processor.')
    time = record(ours)['cpu_seconds'] / record(peer)['cpu_seconds']
    return f'{change(ours, peer)}; {time:.2f}× the time'


def peers() -> Rows:
    header = ['Task', 'Peer', 'Result', 'Minutes with tuning', 'One fit alone']
    yield [*header, 'The default beside it']
    for task, data in _DATA.items():
        for peer, label in _PEERS.items():
            name = f'peer-{peer}-{task}'
            times = minutes(name), f'{record(name)["fit_cpu_seconds"] / 60:.2f}'
            lead = _lead(f'{task}-hybrid', name)
            yield [f'{data}, at {TASKS[task].k}', label, result(name), *times, lead]


def peers_settings() -> Rows:
    yield ['Peer', 'Data', 'Trials', 'Validation', 'The search ended', 'Chosen']
    endings = {'no_gain': 'by itself', 'max_minutes': 'at the time limit'}
    for peer, label in _PEERS.items():
        for task, data in _DATA.items():
            run = record(f'peer-{peer}-{task}')
            chosen = (f'`{name}={value}`' for name, value in run['settings'].items())
            yield [
                label,
                data,
                len(run['trials']),
                pair(run['valid']),
                endings[run['stopped_by']],
                ', '.join(chosen),
            ]


TABLES = [peers, peers_settings]
