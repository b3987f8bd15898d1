"""The MovieLens ratings, and the lists of films in the same archives."""

import os
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pyg_recdcl._options import refuse_unknown
from pyg_recdcl.datasets.base import InteractionDataset
from pyg_recdcl.datasets.download import RemoteFile
from pyg_recdcl.errors import InputError

if TYPE_CHECKING:
    from pyg_recdcl.datasets.reading import Interactions, ItemTable

# The archive's checksum, the ratings within it, and their counts.
EDITIONS = {
    'ml-100k': ('0e33842e24a9c977be4e0107933c0723', 'u.data', (943, 1_682, 100_000)),
    'ml-1m': (
        'c4d9eecfca2ab87c1945afe126590906',
        'ratings.dat',
        (6_040, 3_706, 1_000_209),
    ),
}


class MovieLens(InteractionDataset):
    r"""GroupLens's film ratings. A rating is an interaction, whatever its value.
    For non-commercial use, and not to be redistributed.

    Args:
        root: As in :class:`InteractionDataset`.
        name: ``'ml-100k'`` or ``'ml-1m'``. (default: ``'ml-100k'``)
        **kwargs: Further arguments of :class:`InteractionDataset`.
    """

    def __init__(
        self,
        root: str | os.PathLike | None = None,
        name: str = 'ml-100k',
        **kwargs: Any,
    ) -> None:
        refuse_unknown([name], EDITIONS, 'MovieLens edition')
        self.name = name
        checksum, self._member, self.published_counts = EDITIONS[name]
        url = f'https://files.grouplens.org/datasets/movielens/{name}.zip'
        self.files = [RemoteFile(url, f'md5:{checksum}')]
        super().__init__(root, **kwargs)

    def read(self, **options: Any) -> 'Interactions':
        from pyg_recdcl.datasets import reading

        known = {'user_col': 0, 'item_col': 1, 'rating_col': 2, 'time_col': 3}
        with self._extracted(self._member) as ratings:
            return reading.read_interactions(ratings, with_time=True, **known | options)

    def read_items(self, features: str | None = None) -> 'ItemTable':
        r"""The ``title``, ``genres`` and ``year`` of each film."""
        from pyg_recdcl.datasets import reading

        self.download()  # A processed dataset may have lost its archive.
        with self._extracted(reading.FILMS[self.name]) as films:
            table = reading.read_items(reading.read_films(films), features)
        table.report.details['format'] = 'MovieLens metadata'
        return table

    @contextmanager
    def _extracted(self, name: str) -> Iterator[Path]:
        member = f'{self.name}/{name}'
        with tempfile.TemporaryDirectory() as scratch:
            try:
                with zipfile.ZipFile(self.raw_paths[0]) as archive:
                    path = archive.extract(member, scratch)
            except (zipfile.BadZipFile, KeyError):
                raise InputError(
                    f'{self.raw_paths[0]} is not an archive with {member} in it. '
                    'Replace it, or delete it to download it again.'
                ) from None
            yield Path(path)
