"""How a record is shown in a table's cell."""

from collections.abc import Iterable

from benchmarks.records import RECORDS, record

Rows = Iterable[list]
# The ending of a record's name, and its model's label.
MODELS = {'hybrid': 'Default', 'recdcl': '`recdcl`'}


def exists(name: str) -> bool:
    return (RECORDS / f'{name}.json').exists()


def pair(scores: list[float] | None) -> str:
    return '' if scores is None else '{:.2f} / {:.2f}'.format(*scores)


def result(name: str) -> str:
    return pair(record(name)['test'])


def change(name: str, reference: str) -> str:
    """How much higher each test score is than in the run ``reference``."""
    scores = zip(record(name)['test'], record(reference)['test'])
    return ' / '.join(f'{score / other - 1:+.1%}' for score, other in scores)


def minutes(name: str) -> str:
    run = record(name)
    return f'{(run.get("cpu_seconds") or run["seconds"]) / 60:.1f}'
