import os
import tempfile
import zipfile
from typing import Any

from pyg_recdcl._options import refuse_unknown
from pyg_recdcl.datasets.base import InteractionDataset
from pyg_recdcl.datasets.download import RemoteFile
from pyg_recdcl.errors import InputError
from pyg_recdcl.io import Interactions, read_interactions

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

    def read(self, **options: Any) -> Interactions:
        member = f'{self.name}/{self._member}'
        known = {'user_col': 0, 'item_col': 1, 'rating_col': 2, 'time_col': 3}
        with tempfile.TemporaryDirectory() as scratch:
            try:
                with zipfile.ZipFile(self.raw_paths[0]) as archive:
                    ratings = archive.extract(member, scratch)
            except (zipfile.BadZipFile, KeyError):
                raise InputError(
                    f'{self.raw_paths[0]} is not an archive with {member} in it. '
                    'Replace it, or delete it to download it again.'
                ) from None
            return read_interactions(ratings, with_time=True, **known | options)
