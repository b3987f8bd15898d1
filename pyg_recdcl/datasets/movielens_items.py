"""The lists of films within the MovieLens archives."""

from pathlib import Path

import pandas as pd

from pyg_recdcl.io.files.text import Lines
from pyg_recdcl.io.sources import naming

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
