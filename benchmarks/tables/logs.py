"""The default on all our logs, beside simple lists and the last release."""

from statistics import geometric_mean

from benchmarks.records import record
from benchmarks.tables.cells import Rows, pair


def _runs(contender: str) -> dict[str, dict]:
    return record(f'logs-{contender}')['tasks']


def _released(task: str) -> list[float]:
    """The scores of the better of that release's two models."""
    runs = (_runs(f'released-{model}') for model in ('hybrid', 'recdcl'))
    return max(run[task]['scores'] for run in runs if task in run)


def logs() -> Rows:
    header = ['Task', 'Default', 'The best simple list or iALS', 'Version 0.3']
    yield [*header, 'Recall beside 0.3', 'Without RecDCL', 'Time beside 0.3']
    ratios = []
    for task, ours in _runs('default').items():
        rivals = {name: run['scores'] for name, run in _runs('rivals')[task].items()}
        best, recall = max(rivals, key=rivals.__getitem__), ours['scores'][0]
        gain, loss, time = row = (
            recall / _released(task)[0],
            _runs('without-recdcl')[task]['scores'][0] / recall,
            ours['seconds'] / _runs('released-hybrid')[task]['seconds'],
        )
        ratios.append(row)
        scores = pair(ours['scores']), f'{pair(rivals[best])}, {best}'
        yield [f'`{task}`', *scores, pair(_released(task)), *_shown(gain, loss, time)]
    yield ['Geometric mean', '', '', '', *_shown(*map(geometric_mean, zip(*ratios)))]


def _shown(gain: float, loss: float, time: float) -> list[str]:
    return [f'{gain - 1:+.1%}', f'{loss - 1:+.1%}', f'{time:.2f}']


TABLES = [logs]
