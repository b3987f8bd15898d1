import copy
from collections.abc import Sequence
from multiprocessing.context import get_spawning_popen
from typing import Any

import torch
from torch import Tensor
from torch_geometric.data import HeteroData
from torch_geometric.loader import LinkNeighborLoader
from torch_geometric.sampler import HeteroSamplerOutput

from pyg_recdcl.data.degrees import AddDegrees, edge_norms
from pyg_recdcl.data.edges import (
    EdgeType,
    check_pairs,
    find_edge_type,
    graph_size,
    reverse_types,
)
from pyg_recdcl.errors import InputError
from pyg_recdcl.loader.arguments import in_either_order
from pyg_recdcl.loader.batching import pair_batches
from pyg_recdcl.loader.neighbor_sampler import FanOutSampler
from pyg_recdcl.loader.samplers import EdgeSampler, WholeGraphSampler

_SPLIT_ATTRIBUTES = ('edge_label_index', 'edge_label', 'exclude_index')


class InteractionLoader(LinkNeighborLoader):
    r"""A :class:`~torch_geometric.loader.LinkNeighborLoader` over interactions that
    needs neither :obj:`pyg-lib` nor :obj:`torch-sparse`.

    A batch is a :class:`~torch_geometric.data.HeteroData` with its pairs in
    ``edge_label_index``. By default it shares the whole graph with :obj:`data`,
    without a copy, and the encoder reads only what the pairs depend on.

    With :obj:`num_neighbors` it is a sampled subgraph, whose ``n_id`` lists a node
    once for each hop that reaches it. Its edges' ``edge_norm`` are weights under
    which propagation is an unbiased estimate of that over the whole graph.

    Args:
        data: The graph.
        batch_size: The number of pairs in a batch. A last batch of one pair joins
            the batch before it. (default: 256)
        shuffle: Whether each epoch has a new order. (default: :obj:`True`)
        num_neighbors: The neighbours to sample for each node in each hop, such as
            ``[15, 10]``, with -1 for all. (default: no sampling)
        edge_label_index: The pairs to go through. (default: all of ``edge_index``)
        edge_type: The edges from users to items. (default: inferred)
        **kwargs: Further arguments of :class:`torch.utils.data.DataLoader`, such as
            :obj:`num_workers`, :obj:`drop_last` or :obj:`generator`.

    Examples:
        >>> from pyg_recdcl.datasets import Demo
        >>> batch = next(iter(InteractionLoader(Demo()[0], batch_size=64)))
        >>> batch['user', 'rates', 'item'].edge_label_index.shape
        torch.Size([2, 64])
    """

    @in_either_order
    def __init__(
        self,
        data: HeteroData,
        batch_size: int = 256,
        shuffle: bool = True,
        *,
        num_neighbors: Sequence[int] | None = None,
        edge_label_index: Tensor | None = None,
        edge_type: EdgeType | None = None,
        **kwargs: Any,
    ) -> None:
        self.num_neighbors = num_neighbors
        kwargs.pop('filter_per_worker', None)
        if kwargs.get('neg_sampling') or kwargs.get('neg_sampling_ratio'):
            raise InputError(
                'InteractionLoader gives no negatives; models that need them draw '
                'their own. Use the stock LinkNeighborLoader for neg_sampling.'
            )
        if isinstance(edge_label_index, tuple):  # The parent class's own form.
            edge_type, edge_label_index = edge_label_index
        self.edge_type = find_edge_type(data, edge_type)
        data = copy.copy(data)
        for name in _SPLIT_ATTRIBUTES:  # Held-out pairs must not reach a batch.
            del data[self.edge_type][name]
        if edge_label_index is None:
            edge_label_index = data[self.edge_type].edge_index
        sizes = graph_size(data, self.edge_type)
        pairs = check_pairs(edge_label_index, *sizes, 'edge_label_index')

        sampler: EdgeSampler = WholeGraphSampler()
        self._whole = None
        if num_neighbors is None:
            self._whole = copy.copy(data)
            self._whole.whole_graph = True
            for store in self._whole.node_stores:
                store.n_id = torch.arange(store.num_nodes, device=pairs.device)
        else:
            fan_outs = _checked_fan_outs(num_neighbors)
            data = AddDegrees(self.edge_type)(data)
            for store in data.node_stores:
                del store['n_id']  # PyG would hand these on in place of the indices.
            both = [self.edge_type, reverse_types(data, self.edge_type)[0]]
            generator = None if kwargs.get('num_workers') else kwargs.get('generator')
            sampler = FanOutSampler(data, both, fan_outs, generator)
        batches = pair_batches(pairs.size(1), batch_size, shuffle, kwargs)
        super().__init__(
            data,
            num_neighbors=num_neighbors or [-1],
            edge_label_index=(self.edge_type, pairs),
            neighbor_sampler=sampler,
            batch_sampler=batches,
            # Without workers there is only this process to filter in.
            filter_per_worker=not kwargs.get('num_workers'),
            **kwargs,
        )
        vars(self)['sampler'] = getattr(batches, 'sampler', self.sampler)

    def __getstate__(self) -> dict[str, Any]:
        state = dict(vars(self))
        if get_spawning_popen() is not None:
            # A generator cannot be sent to a worker, which has its own seed anyway.
            state |= dict.fromkeys(
                ['generator', 'sampler', 'batch_sampler', '_iterator']
            )
        return state

    def filter_fn(self, out: HeteroSamplerOutput) -> HeteroData:
        if self._whole is None:
            return self._sampled_batch(out)
        batch = copy.copy(self._whole)
        store = batch[self.edge_type]
        store.input_id, store.edge_label_index, store.edge_label, _ = out.metadata
        return batch if self.transform is None else self.transform(batch)

    def _sampled_batch(self, out: HeteroSamplerOutput) -> HeteroData:
        transform: Any = self.transform
        self.transform: Any = None  # It is to see the weights too.
        try:
            batch = super().filter_fn(out)
        finally:
            self.transform = transform
        batch.set_value_dict('edge_norm', edge_norms(batch, self.edge_type))
        return batch if transform is None else transform(batch)


def _checked_fan_outs(num_neighbors: Any) -> list[int]:
    fan_outs = list(num_neighbors) if isinstance(num_neighbors, list | tuple) else []
    if not fan_outs or not all(
        isinstance(n, int) and (n > 0 or n == -1) for n in fan_outs
    ):
        raise InputError(
            'num_neighbors must list a positive number, or -1, for each hop, such as '
            f'[15, 10], not {num_neighbors!r}.'
        )
    return fan_outs
