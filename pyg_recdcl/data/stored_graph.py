"""A graph on disk, which the processes of a machine share."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor
from torch_geometric.data import HeteroData

from pyg_recdcl.data.edges import (
    RATES,
    REV_RATES,
    EdgeType,
    bipartite_graph,
    check_pairs,
)
from pyg_recdcl.data.graph_file import KEYS_AT_ONCE, map_graph, write_graph
from pyg_recdcl.errors import InputError

MAX_INT32 = 2**31 - 1


@dataclass(eq=False)
class Adjacency:
    """Compressed sparse rows with a row for each target, in memory or mapped from a
    file. A *place* is a position in ``sources``. Each method reads only what it is
    asked for, and answers in int64.

    Args:
        ptr: The first place of each target, and then the number of edges.
        sources: The source of the edge at each place.
        order: The id of the edge at each place. (default: the place itself)
    """

    ptr: Tensor
    sources: Tensor
    order: Tensor | None = None

    @staticmethod
    def from_edges(
        edge_index: Tensor, num_targets: int, order: Tensor | None = None
    ) -> 'Adjacency':
        """Each target's edges keep their order, unless ``order`` is given. It must
        sort the edges by target."""
        source, target = edge_index.cpu()
        order = _narrow(target.int().argsort(stable=True) if order is None else order)
        ptr = running_sum(target.bincount(minlength=num_targets))
        return Adjacency(ptr, _narrow(source).index_select(0, order), order)

    def degree(self, nodes: Tensor) -> Tensor:
        return self.ptr[nodes + 1] - self.ptr[nodes]

    def sources_at(self, places: Tensor) -> Tensor:
        return self.sources[places].long()

    def targets_at(self, places: Tensor) -> Tensor:
        return torch.searchsorted(self.ptr, places, right=True) - 1

    def ids_at(self, places: Tensor) -> Tensor:
        return places if self.order is None else self.order[places].long()

    def by_place(self, values: Tensor) -> Tensor:
        """A value for each edge id, as a value for each place."""
        return values if self.order is None else values.index_select(0, self.order)


def spread(counts: Tensor) -> tuple[Tensor, Tensor]:
    """Each position as often as it counts, and which of those times each one is."""
    owner = torch.repeat_interleave(counts)
    return owner, torch.arange(len(owner)) - (counts.cumsum(0) - counts)[owner]


def running_sum(values: Tensor) -> Tensor:
    return F.pad(values.cumsum(0), (1, 0))


def _narrow(index: Tensor) -> Tensor:
    return index if len(index) and index.max() > MAX_INT32 else index.int()


class StoredGraph:
    r"""User-item pairs in a folder, at eight bytes an edge and eight a node. The file
    is mapped, not loaded, so all processes of a machine share one copy, and a pickle
    holds only its path.

    :class:`~pyg_recdcl.InteractionLoader` samples from it, and a model's
    ``get_embedding`` and ``recommend`` take it in place of ``edge_index``.

    Args:
        folder: The folder that :meth:`build` wrote to.
        verify: Whether to read the whole file and compare its checksum. Its length
            and its pointers are always checked. (default: :obj:`False`)

    Attributes:
        num_users: The number of users.
        num_items: The number of items.
        num_edges: The number of distinct pairs.
        checksum: The CRC-32 that the file had when it was built.

    Raises:
        InputError: If the folder holds no graph, a damaged one, or a later format.

    Examples:
        >>> import tempfile
        >>> chunks = [torch.tensor([[0, 2], [1, 0]]), torch.tensor([[1, 0], [1, 1]])]
        >>> StoredGraph.build(tempfile.mkdtemp(), chunks, num_users=3, num_items=2)
        StoredGraph(num_users=3, num_items=2, num_edges=3)
    """

    def __init__(self, folder: str | os.PathLike, *, verify: bool = False) -> None:
        self.folder = Path(folder).expanduser().absolute()
        self._header, arrays = map_graph(self.folder, verify)
        self.num_users = self._header.num_users
        self.num_items = self._header.num_items
        self.num_edges = self._header.num_edges
        self.checksum = self._header.checksum
        users, items, item_ptr, user_ptr = arrays
        self._arrays = {RATES: (item_ptr, users), REV_RATES: (user_ptr, items)}

    @classmethod
    def build(
        cls,
        folder: str | os.PathLike,
        chunks: Iterable[Tensor | np.ndarray],
        num_users: int,
        num_items: int,
    ) -> 'StoredGraph':
        r"""Sorts pairs on disk, and opens the graph. One that is in the folder already
        is replaced whole or not at all. Meanwhile the folder needs about 20 bytes for
        each pair.

        Args:
            folder: Where to store the graph.
            chunks: Pairs as ``[2, n]``, users above items, each numbered from 0. They
                are read once and may come in any order. A repeated pair is one edge.
            num_users: The number of users.
            num_items: The number of items.
        """
        for name, size in ('num_users', num_users), ('num_items', num_items):
            if not isinstance(size, Integral) or not 1 <= int(size) <= MAX_INT32:
                raise InputError(
                    f'{name} must be a whole number from 1 to {MAX_INT32:,}, not '
                    f'{size!r}.'
                )
        folder, sizes = Path(folder).expanduser(), (int(num_users), int(num_items))
        if folder.is_file():
            raise InputError(f'{folder} is a file. Give a folder for the graph.')
        write_graph(folder, _checked(chunks, *sizes), *sizes)
        return cls(folder)

    def to_data(self) -> HeteroData:
        r"""Loads the graph, at 32 bytes an edge. Each direction is sorted by target
        and then by source, and a batch's ``input_id`` and ``e_id`` are positions in
        that order."""
        data = without_edges(self)
        for name, (ptr, sources) in self._arrays.items():
            targets = torch.repeat_interleave(ptr.diff())
            data[name].edge_index = torch.stack([sources.long(), targets])
        return data

    def __getstate__(self) -> dict[str, Any]:
        return {'folder': self.folder, 'header': self._header}

    def __setstate__(self, state: dict[str, Any]) -> None:
        StoredGraph.__init__(self, state['folder'])
        if self._header != state['header']:
            raise InputError(
                f'The graph in {self.folder} was built anew while it was in use. Open '
                'it again, or build new graphs in another folder.'
            )

    def __repr__(self) -> str:
        return (
            f'{type(self).__name__}(num_users={self.num_users}, '
            f'num_items={self.num_items}, num_edges={self.num_edges})'
        )


class StoredAdjacency(Adjacency):
    """One direction of a stored graph. Its tensors must not be written to. A copy of
    it maps the file again."""

    def __init__(self, graph: StoredGraph, edge_type: EdgeType) -> None:
        super().__init__(*graph._arrays[edge_type])
        self._origin = graph, edge_type

    def __reduce__(self) -> tuple:
        return StoredAdjacency, self._origin


def without_edges(graph: StoredGraph) -> HeteroData:
    """The graph's node types, relations and numbers of nodes."""
    no_edges = torch.empty(2, 0, dtype=torch.long)
    return bipartite_graph(no_edges, graph.num_users, graph.num_items)


def _checked(chunks: Any, num_users: int, num_items: int) -> Iterator[Tensor]:
    if getattr(chunks, 'ndim', None) == 2:
        chunks = [chunks]
    for number, chunk in enumerate(chunks):
        name = f'chunk {number}'
        shape: Any = getattr(chunk, 'shape', ())
        if not isinstance(chunk, Tensor | np.ndarray) or shape[:-1] != (2,):
            raise InputError(
                f'Each chunk must be a tensor or an array of shape [2, n], but {name} '
                f'is a {type(chunk).__name__} of shape {list(shape)}.'
            )
        for start in range(0, shape[1], KEYS_AT_ONCE):
            part = chunk[:, start : start + KEYS_AT_ONCE]
            part = part.cpu() if isinstance(part, Tensor) else _as_tensor(part, name)
            yield check_pairs(part, num_users, num_items, name)


def _as_tensor(pairs: np.ndarray, name: str) -> Tensor:
    if pairs.dtype.kind not in 'iu':
        raise InputError(
            f'The pairs in {name} must be whole numbers, not {pairs.dtype}. Number the '
            'users and the items from 0 first.'
        )
    return torch.from_numpy(pairs.astype(np.int64))
