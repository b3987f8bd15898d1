import copy
from typing import Any

import torch
from torch import Tensor
from torch_geometric.data import HeteroData
from torch_geometric.loader import LinkNeighborLoader
from torch_geometric.sampler import HeteroSamplerOutput

from pyg_recdcl.data.edges import EdgeType, check_pairs, find_edge_type, graph_size
from pyg_recdcl.errors import InputError
from pyg_recdcl.loader.samplers import PairBatches, WholeGraphSampler

_SPLIT_ATTRIBUTES = ('edge_label_index', 'edge_label', 'exclude_index')


class InteractionLoader(LinkNeighborLoader):
    r"""A :class:`~torch_geometric.loader.LinkNeighborLoader` over interactions that
    needs neither :obj:`pyg-lib` nor :obj:`torch-sparse`.

    A batch is a :class:`~torch_geometric.data.HeteroData` with its pairs in
    ``edge_label_index``. It shares the whole graph with :obj:`data`, without a
    copy, and the encoder reads only what the pairs depend on.

    Args:
        data: The graph.
        batch_size: The number of pairs in a batch. A last batch of one pair joins
            the batch before it. (default: 256)
        shuffle: Whether each epoch has a new order. (default: :obj:`True`)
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

    def __init__(
        self,
        data: HeteroData,
        batch_size: int = 256,
        shuffle: bool = True,
        *,
        edge_label_index: Tensor | None = None,
        edge_type: EdgeType | None = None,
        **kwargs: Any,
    ) -> None:
        if batch_size < 2:
            raise InputError(
                f'batch_size must be at least 2, not {batch_size}: the losses compare '
                'the pairs of a batch.'
            )
        if kwargs.get('neg_sampling') or kwargs.get('neg_sampling_ratio'):
            raise InputError(
                'InteractionLoader gives no negatives; models that need them draw '
                'their own. Use the stock LinkNeighborLoader for neg_sampling.'
            )
        self.edge_type = find_edge_type(data, edge_type)
        data = copy.copy(data)
        for name in _SPLIT_ATTRIBUTES:  # Held-out pairs must not reach a batch.
            del data[self.edge_type][name]
        if edge_label_index is None:
            edge_label_index = data[self.edge_type].edge_index
        sizes = graph_size(data, self.edge_type)
        pairs = check_pairs(edge_label_index, *sizes, 'edge_label_index')

        self._whole = copy.copy(data)
        self._whole.whole_graph = True
        for store in self._whole.node_stores:
            store.n_id = torch.arange(store.num_nodes, device=pairs.device)
        batches = PairBatches(
            pairs.size(1),
            batch_size,
            shuffle,
            kwargs.pop('drop_last', False),
            kwargs.get('generator'),
        )
        super().__init__(
            data,
            num_neighbors=[-1],
            edge_label_index=(self.edge_type, pairs),
            neighbor_sampler=WholeGraphSampler(),
            batch_sampler=batches,
            # Without workers there is only this process to filter in.
            filter_per_worker=not kwargs.get('num_workers'),
            **kwargs,
        )

    def filter_fn(self, out: HeteroSamplerOutput) -> HeteroData:
        batch = copy.copy(self._whole)
        store = batch[self.edge_type]
        store.input_id, store.edge_label_index, store.edge_label, _ = out.metadata
        return batch if self.transform is None else self.transform(batch)
