"""Writes the docs' tables from the records: python -m benchmarks.tables

A table stands between the comments ``<!-- table: NAME -->`` and ``<!-- end -->``.
"""

import re

from benchmarks.tables import (
    accuracy,
    headline,
    lists,
    logs,
    paper,
    peers,
    scaling,
    serving,
    settings,
    speed,
    steps,
    tuned,
    users,
)

_TABLE = re.compile(r'(<!-- table: ([\w-]+) -->\n).*?(<!-- end -->)', re.DOTALL)
_MODULES = (
    accuracy, headline, lists, paper, peers, scaling, serving, speed, steps,
    logs, tuned, users,
)  # fmt: skip
_TABLES = settings.TABLES | {
    rows.__name__.replace('_', '-'): rows
    for module in _MODULES
    for rows in module.TABLES
}


def with_tables(text: str) -> str:
    def fill(match: re.Match) -> str:
        head, *rows = (
            f'| {" | ".join(map(str, row))} |\n' for row in _TABLES[match[2]]()
        )
        rule = '|---' * head.count(' |') + '|\n'
        return ''.join([match[1], '\n', head, rule, *rows, '\n', match[3]])

    return _TABLE.sub(fill, text)
