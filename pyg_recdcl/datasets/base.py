import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import torch
from filelock import FileLock
from torch_geometric.data import InMemoryDataset

from pyg_recdcl._ids import id_texts
from pyg_recdcl.data.bundle import Bundle
from pyg_recdcl.data.convert import graph_with_ids
from pyg_recdcl.datasets.download import RemoteFile, download
from pyg_recdcl.errors import InputError

if TYPE_CHECKING:
    from pyg_recdcl.datasets.reading import Interactions, ItemTable

PROCESSED = Bundle('dataset', version=1)


def default_root() -> Path:
    """``RECDCL_DATASETS``, or a checkout's ``datasets``, or the user's cache."""
    if root := os.environ.get('RECDCL_DATASETS'):
        return Path(root)
    for folder in (Path.cwd(), Path(__file__).parents[2]):
        if (folder / 'pyg_recdcl').is_dir() and (folder / 'setup.cfg').is_file():
            return folder / 'datasets'
    import platformdirs  # Data in a known folder can be read without it.

    return Path(platformdirs.user_cache_dir('pyg-recdcl'))


class InteractionDataset(InMemoryDataset):
    r"""One graph of users and items, with all its interactions in ``edge_index``.

    Args:
        root: The folder that holds a folder for each dataset. (default:
            ``RECDCL_DATASETS``, a checkout's ``datasets``, or the user's cache)
        transform: Applied to the graph at every access. (default: :obj:`None`)
        pre_transform: Applied once, as the graph is loaded. Its result is not
            stored, and so is never stale. (default: :obj:`None`)
        force_reload: Whether to read the raw files again. (default: :obj:`False`)
    """

    name: str
    files: Sequence[RemoteFile]
    published_counts: tuple[int, int, int] | None = None
    default_split = 'random'

    def __init__(
        self,
        root: str | os.PathLike | None = None,
        transform: Callable | None = None,
        pre_transform: Callable | None = None,
        force_reload: bool = False,
    ) -> None:
        root = os.fspath(default_root() if root is None else root)
        super().__init__(root, transform, pre_transform, force_reload=force_reload)
        users, items = map(id_texts, self._ids())
        columns = dict(self._arrays)
        data = graph_with_ids(users, items, columns.pop('pairs'), columns)
        self.data = data if pre_transform is None else pre_transform(data)

    @cached_property
    def table(self) -> 'Interactions':
        r"""The interactions under their own ids."""
        from pyg_recdcl.datasets import reading

        report = reading.ReadReport(**self._info['report'])
        return reading.Interactions(*self._ids(), report=report, **self._arrays)

    def _ids(self) -> tuple[pd.Index, pd.Index]:
        users, items = self._info['users'], self._info['items']
        return pd.Index(users, dtype=object), pd.Index(items, dtype=object)

    @property
    def raw_dir(self) -> str:
        return str(Path(self.root, self.name, 'raw'))

    @property
    def processed_dir(self) -> str:
        return str(Path(self.root, self.name, 'processed'))

    @property
    def raw_file_names(self) -> list[str]:
        return [file.name for file in self.files]

    @property
    def processed_file_names(self) -> list[str]:
        return [f'{PROCESSED.kind}.json']

    def read(self, **options: Any) -> 'Interactions':
        r"""Reads the raw files, with any options of
        :func:`~pyg_recdcl.io.read_interactions`."""
        raise NotImplementedError

    def read_items(self, features: str | None = None) -> 'ItemTable':
        r"""Reads the dataset's own item table, which is downloaded only now.

        Args:
            features: The columns to use, such as ``'title,brand'``.

        Raises:
            InputError: If the dataset has none.
        """
        raise InputError(
            f'The dataset {self.name} has no metadata: its items were renumbered. '
            'Give a table of your own as items, or choose a dataset that '
            'has some, such as amazon-2014-Beauty, ml-100k or demo.'
        )

    def download(self) -> None:
        for file, path in zip(self.files, self.raw_paths):
            if not Path(path).is_file():
                download(file, Path(self.raw_dir))

    def process(self) -> None:
        self.download()
        # As it will be when it is loaded: the stored form has pairs, not events.
        table = self.table = replace(self.read(), values={}, log=None)
        self._warn_unless_published(table)
        arrays = {'pairs': table.pairs, 'time': table.time, 'part': table.part}
        self._arrays: dict[str, Any] = {
            n: a for n, a in arrays.items() if a is not None
        }
        self._info: dict[str, Any] = {
            'raw_files': self._raw_stamps(),
            'report': asdict(table.report),
            'users': table.users.tolist(),
            'items': table.items.tolist(),
        }
        tensors = {name: torch.tensor(array) for name, array in self._arrays.items()}
        folder = Path(self.processed_dir)
        with FileLock(folder.with_name('.lock')):  # Several processes may get here.
            PROCESSED.write(folder, tensors, self._info)

    def _download(self) -> None:
        """Left to :meth:`process`: a processed dataset needs no raw files."""

    def _process(self) -> None:
        """In place of PyG's, which unpickles files and writes them in place."""
        try:
            tensors, info = PROCESSED.read(Path(self.processed_dir))
        except InputError:
            return self.process()
        if self.force_reload or self._raw_stamps() not in ([], info['raw_files']):
            return self.process()
        self._arrays = {name: tensor.numpy() for name, tensor in tensors.items()}
        self._info = info

    def _raw_stamps(self) -> list[list[int]]:
        stats = [path.stat() for path in map(Path, self.raw_paths) if path.is_file()]
        return [[stat.st_size, stat.st_mtime_ns] for stat in stats]

    def _warn_unless_published(self, table: 'Interactions') -> None:
        counts = tuple(table.counts().values())
        if self.published_counts is None:
            pairs = zip(self.files, map(Path, self.raw_paths))
            differs = not all(file.matches(path) for file, path in pairs)
            difference = 'do not have the published checksum'
        else:
            differs = counts != self.published_counts
            difference = (
                f'hold {counts} users, items and interactions, where the published '
                f'ones hold {self.published_counts}'
            )
        if differs:
            warnings.warn(
                f'The files in {self.raw_dir} {difference}. Results will not be '
                'comparable with published ones.',
                stacklevel=2,
            )
