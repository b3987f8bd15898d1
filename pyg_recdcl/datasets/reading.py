"""Where the datasets meet the reader of files, with the forms of their metadata.

This module is loaded only when raw files are read or a ``table`` is asked for.
"""

import html
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from pyg_recdcl.errors import InputError
from pyg_recdcl.io import read_interactions
from pyg_recdcl.io.files.archives import unwrapped
from pyg_recdcl.io.files.text import Lines
from pyg_recdcl.io.items.cells import literal
from pyg_recdcl.io.items.reader import read_items
from pyg_recdcl.io.items.table import ItemTable
from pyg_recdcl.io.sources import naming
from pyg_recdcl.io.table import Interactions, ReadReport

__all__ = [
    'FILMS',
    'Interactions',
    'ItemTable',
    'ReadReport',
    'read_films',
    'read_interactions',
    'read_items',
    'read_products',
]

# Each column, with its keys in the editions. What was 'also bought' and the sales rank
# are left out: they come from the purchases that are to be predicted.
_KEYS = {
    'item': ('parent_asin', 'asin'),
    'title': ('title',),
    'brand': ('brand', 'store'),
    'categories': ('categories', 'category'),
    'price': ('price',),
    'description': ('description',),
}


def read_products(path: Path, items: pd.Index) -> pd.DataFrame:
    """The rows of ``items``. Most products of a file are outside its 5-core."""
    wanted = set(items)
    with naming(path), unwrapped(path) as plain:
        rows = [row for row in _rows(plain) if str(row['item']) in wanted]
        if not rows:
            raise InputError(
                "It describes none of the dataset's items. Delete it to download it "
                'again.'
            )
    return pd.DataFrame(rows, dtype=object)


def _rows(path: Path) -> Iterator[dict[str, Any]]:
    lines = Lines(path, 'utf-8')
    for line in filter(None, map(str.strip, lines)):
        try:
            record = json.loads(line)
        except (ValueError, RecursionError):
            record = literal(line)  # The edition of 2014 is written as Python.
        if not isinstance(record, dict):
            raise lines.error(
                'it does not describe a product. Delete the file to download it again'
            )
        row = {
            name: _unescaped(next((record[key] for key in keys if key in record), None))
            for name, keys in _KEYS.items()
        }
        # In the edition of 2018, a script of the page stands in for some titles.
        yield row | {'title': None} if 'getTime' in str(row['title']) else row


def _unescaped(value: Any) -> Any:
    if isinstance(value, list):
        return [_unescaped(entry) for entry in value]
    return html.unescape(value) if isinstance(value, str) else value


FILMS = {'ml-100k': 'u.item', 'ml-1m': 'movies.dat'}
# In the order of the flags that end each line of u.item.
_GENRES = (
    "unknown Action Adventure Animation Children's Comedy Crime Documentary Drama "
    'Fantasy Film-Noir Horror Musical Mystery Romance Sci-Fi Thriller War Western'
)


def read_films(path: Path) -> pd.DataFrame:
    """The columns ``item``, ``title``, ``genres`` and ``year``."""
    has_flags, genres = path.name == FILMS['ml-100k'], _GENRES.split()
    sep, width = ('|', 5 + len(genres)) if has_flags else ('::', 3)
    lines, rows = Lines(path, 'latin-1'), []
    with naming(path):
        for line in filter(None, map(str.strip, lines)):
            fields = line.split(sep)
            if len(fields) != width:
                raise lines.error(
                    f'expected {width} fields but found {len(fields)}. Delete the '
                    'archive to download it again'
                )
            flagged = [genre for genre, flag in zip(genres, fields[5:]) if flag == '1']
            rows.append([*fields[:2], flagged if has_flags else fields[2].split('|')])
    films = pd.DataFrame(rows, columns=['item', 'title', 'genres'])
    return films.assign(year=films['title'].str.extract(r'.*\((\d{4})\)')[0])
