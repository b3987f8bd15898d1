"""The default on all our logs, beside simple lists and version 0.3."""

from statistics import geometric_mean

from benchmarks.records import RECORDS, record
from benchmarks.tables.cells import Rows, pair

_NOT_RUN = 'not run'


def _runs(contender: str) -> dict[str, dict]:
    name = f'logs-{contender}'
    return record(name)['tasks'] if (RECORDS / f'{name}.json').exists() else {}


def _released(task: str) -> list[float]:
    """The scores of the better of that version's two models."""
    runs = (_runs(f'released-{model}') for model in ('hybrid', 'recdcl'))
    return max(run[task]['scores'] for run in runs if task in run)


def _best_rival(task: str) -> str:
    if not (rivals := _runs('rivals').get(task)):
        return _NOT_RUN
    best = max(rivals, key=lambda name: rivals[name]['scores'])
    return f'{pair(rivals[best]["scores"])}, {best}'


def logs() -> Rows:
    header = ['Task', 'Default', 'The best simple list or iALS', 'Version 0.3']
    yield [*header, 'Recall beside 0.3', 'Without RecDCL', 'Time beside 0.3']
    ratios = []
    for task, ours in _runs('default').items():
        recall, without = ours['scores'][0], _runs('without-recdcl').get(task)
        ratios.append(
            (
                recall / _released(task)[0],
                without and without['scores'][0] / recall,
                ours['seconds'] / _runs('released-hybrid')[task]['seconds'],
            )
        )
        scores = pair(ours['scores']), _best_rival(task), pair(_released(task))
        yield [f'`{task}`', *scores, *_shown(*ratios[-1])]
    columns = ([*filter(None, column)] for column in zip(*ratios))
    means = (column and geometric_mean(column) for column in columns)
    yield ['Geometric mean', '', '', '', *_shown(*means)]


def _shown(gain: float, loss: float | None, time: float) -> list[str]:
    return [f'{gain - 1:+.1%}', f'{loss - 1:+.1%}' if loss else _NOT_RUN, f'{time:.2f}']


TABLES = [logs]
