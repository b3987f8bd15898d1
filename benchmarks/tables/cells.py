"""How a record is shown in a table's cell."""

from collections.abc import Iterable

from benchmarks.records import record

Rows = Iterable[list]
MODELS = ('default', 'hybrid')


def pair(scores: list[float] | None) -> str:
    return '' if scores is None else '{:.2f} / {:.2f}'.format(*scores)


def result(name: str) -> str:
    return pair(record(name)['test'])


def minutes(name: str) -> str:
    run = record(name)
    return f'{run.get("cpu_seconds", run["seconds"]) / 60:.1f}'
