"""The Amazon reviews and their product metadata, in all three editions."""

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pyg_recdcl.datasets.base import InteractionDataset
from pyg_recdcl.datasets.download import RemoteFile, download
from pyg_recdcl.errors import InputError

if TYPE_CHECKING:
    from pyg_recdcl.datasets.reading import Interactions, ItemTable

_LAB = 'https://mcauleylab.ucsd.edu/public_datasets/data'
_URLS = {
    2014: 'https://snap.stanford.edu/data/amazon/productGraph/categoryFiles/'
    'ratings_{}.csv',
    2018: _LAB + '/amazon_v2/categoryFilesSmall/{}.csv',
    2023: _LAB + '/amazon_2023/benchmark/5core/rating_only/{}.csv.gz',
}
_METADATA_URLS = {
    2014: 'https://snap.stanford.edu/data/amazon/productGraph/categoryFiles/'
    'meta_{}.json.gz',
    2018: _LAB + '/amazon_v2/metaFiles2/meta_{}.json.gz',
    2023: _LAB + '/amazon_2023/raw/meta_categories/meta_{}.jsonl.gz',
}
_FEATURES = 'title:text,brand:category,categories:list'
_NO_5_CORE_IN_2023 = (
    'Amazon_Fashion',
    'Appliances',
    'Digital_Music',
    'Handmade_Products',
    'Health_and_Personal_Care',
    'Subscription_Boxes',
)
_CHECKSUMS = {
    (2018, 'Grocery_and_Gourmet_Food'): 'sha256:'
    '9652d130382a3f1fcbfffffcaf3b8474e2649be034fbea8b0281b78424b65d40',
    (2018, 'Video_Games'): 'sha256:'
    'c3fec1cce4ee67f0d51f8b53a7e294d8bbe6f75ca1d8732256e900b3c46606d8',
}


class AmazonReviews(InteractionDataset):
    r"""A category of the Amazon reviews that McAuley and colleagues collected. A
    review is an interaction, whatever its rating. Repeats are merged and the 5-core
    is kept.

    Args:
        root: As in :class:`InteractionDataset`.
        category: As the collection spells it, such as ``'Video_Games'``.
        year: The edition: 2014, 2018 or 2023. (default: 2018)
        **kwargs: Further arguments of :class:`InteractionDataset`.
    """

    def __init__(
        self,
        root: str | os.PathLike | None = None,
        category: str = '',
        year: int = 2018,
        **kwargs: Any,
    ) -> None:
        if year not in _URLS or not re.fullmatch(r'\w+', category):
            raise InputError(
                f'Give an Amazon category such as Video_Games and a year among '
                f'{list(_URLS)}, not {category!r} and {year}.'
            )
        self.year, self.category = year, category
        self.name = getattr(self, 'name', f'amazon-{year}-{category}')
        url = _URLS[year].format(category)
        self.files = [RemoteFile(url, _CHECKSUMS.get((year, category)))]
        self._metadata = RemoteFile(_METADATA_URLS[year].format(category))
        super().__init__(root, **kwargs)

    def download(self) -> None:
        is_placed = Path(self.raw_paths[0]).is_file()
        if self.year == 2023 and self.category in _NO_5_CORE_IN_2023 and not is_placed:
            raise InputError(
                f'Amazon 2023 has no 5-core of {self.category}: too few of its users '
                'and items have five reviews. Choose another category, or train on the '
                "collection's 0-core file by its path."
            )
        super().download()

    def read(self, **options: Any) -> 'Interactions':
        from pyg_recdcl.datasets import reading

        user, item = (1, 0) if self.year == 2018 else (0, 1)
        known = {'user_col': user, 'item_col': item, 'time_col': 3}
        if 'min_rating' in options:
            known['rating_col'] = 2
        options = known | {'min_interactions': 5} | options
        return reading.read_interactions(self.raw_paths[0], with_time=True, **options)

    def read_items(self, features: str | None = None) -> 'ItemTable':
        r"""The ``title``, ``brand`` and ``categories`` of the dataset's items.
        ``features`` may also name ``price`` and ``description``."""
        from pyg_recdcl.datasets import reading

        path = Path(self.raw_dir, self._metadata.name)
        if not path.is_file():
            download(self._metadata, path.parent)
        table = reading.read_items(
            reading.read_products(path, self.table.items), features or _FEATURES
        )
        table.report.details['format'] = 'Amazon metadata'
        return table


class Food(AmazonReviews):
    r"""Amazon 2018, Grocery and Gourmet Food. The paper's version was never
    published and keeps repeated pairs, so results are not comparable with its own.
    The arguments are those of :class:`InteractionDataset`."""

    name = 'food'

    def __init__(self, root: str | os.PathLike | None = None, **kwargs: Any) -> None:
        super().__init__(root, 'Grocery_and_Gourmet_Food', **kwargs)


class Game(AmazonReviews):
    r"""Amazon 2018, Video Games. As with :class:`Food`, results are not comparable
    with the paper's. The arguments are those of :class:`InteractionDataset`."""

    name = 'game'

    def __init__(self, root: str | os.PathLike | None = None, **kwargs: Any) -> None:
        super().__init__(root, 'Video_Games', **kwargs)


class Beauty(InteractionDataset):
    r"""The paper's Beauty: the 5-core of Amazon 2014, as the authors of S3-Rec
    prepared it. The arguments are those of :class:`InteractionDataset`."""

    name = 'beauty'
    published_counts = (22_363, 12_101, 198_502)
    files = (
        RemoteFile(
            'https://raw.githubusercontent.com/RUCAIBox/CIKM2020-S3Rec/'
            '2a81540ae18615d88ef88227b0c066e5b74781e5/data/Beauty.txt',
            'sha256:226cce9c3105299ca0db9615d7d3fb32b3175e90da43100ae352599f0f0107b8',
        ),
    )

    def read(self, **options: Any) -> 'Interactions':
        from pyg_recdcl.datasets import reading

        options.setdefault('layout', 'lists')
        return reading.read_interactions(self.raw_paths[0], **options)
