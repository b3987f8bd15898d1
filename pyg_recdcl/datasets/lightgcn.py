"""The datasets that the authors of LightGCN published, with their split."""

from typing import TYPE_CHECKING, Any

from pyg_recdcl.datasets.base import InteractionDataset
from pyg_recdcl.datasets.download import RemoteFile

if TYPE_CHECKING:
    from pyg_recdcl.datasets.reading import Interactions

_URL = (
    'https://raw.githubusercontent.com/gusye1234/LightGCN-PyTorch/'
    '947ca2b3b1d2d3545b114145710cb06c4e57b3d2/data'
)


class _SplitLists(InteractionDataset):
    def read(self, **options: Any) -> 'Interactions':
        from pyg_recdcl.datasets import reading

        train, test = self.raw_paths
        options.setdefault('layout', 'lists')
        return reading.read_interactions(train, test=test, **options)


class Yelp(_SplitLists):
    r"""Yelp 2018. The paper splits all of it 8:1:1; the edges' ``part`` keeps
    LightGCN's split for :class:`~pyg_recdcl.data.GivenSplit`. For academic,
    non-commercial use. The arguments are those of :class:`InteractionDataset`."""

    name = 'yelp'
    published_counts = (31_668, 38_048, 1_561_406)
    files = (
        RemoteFile(
            f'{_URL}/yelp2018/train.txt', 'md5:1b8b5d22a227e01d6de002c53d32b4c4'
        ),
        RemoteFile(f'{_URL}/yelp2018/test.txt', 'md5:0d57d7399862c32152b045ec5d2698e7'),
    )


class Gowalla(_SplitLists):
    r"""Gowalla check-ins, with LightGCN's split in the edges' ``part``. The
    arguments are those of :class:`InteractionDataset`."""

    name = 'gowalla'
    default_split = 'given'
    published_counts = (29_858, 40_981, 1_027_370)
    files = (
        RemoteFile(f'{_URL}/gowalla/train.txt', 'md5:5eec1eb2edb8dd648377d348b8e136cf'),
        RemoteFile(f'{_URL}/gowalla/test.txt', 'md5:c04e2c4bcd2389f53ed8281816166149'),
    )
