"""What user features add."""

from benchmarks.records import record
from benchmarks.tables.cells import Rows

_DATA = {'retail': 'Online Retail', 'groceries': 'Groceries'}
_GROUPS = {'all': 'All', 'abroad': 'Outside the UK', 'listed': 'With a row'}


def _cells(group: str, found: dict) -> list[str]:
    gain = f'{found["with"] - found["without"]:+.2f} ± {found["error"]:.2f}'
    recalls = (f'{found[name]:.2f}' for name in ('without', 'with'))
    return [f'{_GROUPS[group]}, {found["users"]:,}', *recalls, gain]


def users_strangers() -> Rows:
    yield ['Data', 'Strangers', 'Recent best-sellers', 'By profile', 'Gain']
    for name, label in _DATA.items():
        for group, found in record('users-strangers')[name].items():
            yield [label, *_cells(group, found)]


def users_known() -> Rows:
    yield ['Data', 'Users', 'Without', 'With user features', 'Gain']
    for name, label in _DATA.items():
        for group, found in record('users-known')[name]['test'].items():
            yield [label, *_cells(group, found)]


def users_design() -> Rows:
    yield ['Data', 'Recent best-sellers', 'a = 1', 'a = 5', 'a = 25', 'a estimated']
    for name, label in _DATA.items():
        yield [label, *(f'{v:.2f}' for v in record('users-design')[name].values())]


TABLES = [users_strangers, users_known, users_design]
