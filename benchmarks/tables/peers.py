"""Our models beside those of other libraries."""

from benchmarks.peers.settings import TASKS
from benchmarks.records import record
from benchmarks.tables.cells import MODELS, Rows, change, minutes, pair, result

_PEERS = {
    'implicit': "`implicit`'s iALS",
    'implicit-coarse': "`implicit`'s iALS, coarsely tuned",
    'rectools': "RecTools' SASRec",
}
_DATA = {'retail-future': 'Online Retail', 'beauty-next': 'Beauty'}


def peer_runs(task: str) -> dict[str, str]:
    """The name of each peer's record, by its label."""
    return {label: f'peer-{peer}-{task}' for peer, label in _PEERS.items()}


def _lead(ours: str, peer: str) -> str:
    if record(ours)['processor'] != record(peer)['processor']:
        raise ValueError(f'Run {ours} and {peer} on the same processor.')
    time = record(ours)['cpu_seconds'] / record(peer)['cpu_seconds']
    return f'{change(ours, peer)}; {time:.2f}× the time'


def _accuracy_and_time(task: str) -> Rows:
    k = TASKS[task].k
    header = ['Peer', f'Recall@{k} / NDCG@{k}', 'Minutes with tuning', 'One fit alone']
    yield [*header, *(f'{label} beside it' for label in MODELS.values())]
    for label, name in peer_runs(task).items():
        one_fit = f'{record(name)["fit_cpu_seconds"] / 60:.2f}'
        leads = (_lead(f'{task}-{model}', name) for model in MODELS)
        yield [label, result(name), minutes(name), one_fit, *leads]


def peers_retail() -> Rows:
    return _accuracy_and_time('retail-future')


def peers_next_item() -> Rows:
    return _accuracy_and_time('beauty-next')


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


TABLES = [peers_retail, peers_next_item, peers_settings]
