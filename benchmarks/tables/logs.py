"""The default on all our logs, beside simple lists and the last release."""

from statistics import geometric_mean

from benchmarks.logs.tasks import TASKS
from benchmarks.records import record
from benchmarks.tables.cells import Rows, pair


def runs(contender: str) -> dict[str, dict]:
    return record(f'logs-{contender}')['tasks']


def best_rival(task: str) -> tuple[list[float], str]:
    return max((run['scores'], name) for name, run in runs('rivals')[task].items())


def _percent(ratio: float) -> str:
    return f'{ratio - 1:+.1%}'


def logs() -> Rows:
    header = ['Task', 'Default', 'The best simple list or iALS']
    yield [*header, 'Our recall beside it', 'Our recall without RecDCL']
    ratios = []
    for task in TASKS:
        ours, (theirs, rival) = runs('default')[task]['scores'], best_rival(task)
        without = runs('without-recdcl')[task]['scores']
        ratios.append([ours[0] / theirs[0], without[0] / ours[0]])
        scores = pair(ours), f'{pair(theirs)}, {rival}'
        yield [f'`{task}`', *scores, *map(_percent, ratios[-1])]
    yield ['Geometric mean', '', '', *map(_percent, map(geometric_mean, zip(*ratios)))]


def against_release() -> Rows:
    """Scores are beside the better of that release's two models, and times beside its
    hybrid's."""
    yield ['Task', 'Recall', 'NDCG', 'The time of a fit', 'The time of a list']
    ratios, earlier = [], [runs(f'released-{model}') for model in ('hybrid', 'recdcl')]

    def shown(recall: float, ndcg: float, *times: float) -> list[str]:
        return [_percent(recall), _percent(ndcg), *(f'{t:.2f}×' for t in times)]

    for task in TASKS:
        ours = runs('default')[task]
        best = max(model[task]['scores'] for model in earlier if task in model)
        times = (ours[key] / earlier[0][task][key] for key in ('seconds', 'list_ms'))
        ratios.append([*(a / b for a, b in zip(ours['scores'], best)), *times])
        yield [f'`{task}`', *shown(*ratios[-1])]
    yield ['Geometric mean', *shown(*map(geometric_mean, zip(*ratios)))]


TABLES = [logs, against_release]
