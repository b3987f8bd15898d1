"""How a record is shown in a table's cell."""

from collections.abc import Iterable

from benchmarks.records import record

Rows = Iterable[list]
MODELS = ('default', 'hybrid')


def pair(scores: list[float] | None) -> str:
    return '' if scores is None else '{:.2f} / {:.2f}'.format(*scores)


def result(name: str) -> str:
    return pair(record(name)['test']) + mark(name)


def mark(name: str) -> str:
    """Records without a time are of an earlier search, and are due for a rerun."""
    return '' if 'seconds' in record(name) else ' ‡'


def minutes(name: str) -> str:
    if 'seconds' not in (run := record(name)):
        return '–'
    return f'{"over " * ("unfinished" in run)}{run["seconds"] / 60:.1f}'
