import copy
from collections.abc import Callable, Sequence
from multiprocessing.context import get_spawning_popen
from typing import Any

from torch import Tensor
from torch_geometric.data import Data, HeteroData
from torch_geometric.loader import LinkLoader, LinkNeighborLoader
from torch_geometric.sampler import HeteroSamplerOutput, NegativeSampling, NumNeighbors

from pyg_recdcl.data.degrees import AddDegrees, edge_norms
from pyg_recdcl.data.edges import reverse_types
from pyg_recdcl.data.relations import TOTALS, without_later_totals
from pyg_recdcl.data.stored_graph import StoredGraph
from pyg_recdcl.errors import InputError
from pyg_recdcl.loader import arguments
from pyg_recdcl.loader.batching import pair_batches
from pyg_recdcl.loader.neighbor_sampler import FanOutSampler
from pyg_recdcl.loader.options import SamplingOptions
from pyg_recdcl.loader.samplers import (
    EdgeSampler,
    StoredPairs,
    WholeGraphBatch,
    WholeGraphSampler,
    batch_template,
)


class InteractionLoader(LinkNeighborLoader):
    r"""A :class:`~torch_geometric.loader.LinkNeighborLoader` over interactions that
    needs neither :obj:`pyg-lib` nor :obj:`torch-sparse`. It honours each argument of
    its parent, or refuses it by name.

    A batch is a :class:`~torch_geometric.data.HeteroData` with its pairs in
    ``edge_label_index``. By default it shares the whole graph with :obj:`data`,
    without a copy, and the encoder reads only what the pairs depend on.
    ``batch.to('cuda')`` uploads that graph once, and then only each batch's pairs.

    With :obj:`num_neighbors` it is a sampled subgraph, whose ``n_id`` lists a node
    once for each hop that reaches it. Its edges' ``edge_norm`` are weights under
    which propagation over uniformly drawn neighbours is an unbiased estimate of that
    over the whole graph, as it was at the seed's time if there is one.

    Args:
        data: The graph. A homogeneous one has its users first. A
            :class:`~pyg_recdcl.data.StoredGraph` needs :obj:`num_neighbors`, and has
            no times or weights.
        batch_size: The number of pairs in a batch. A last batch of one pair joins
            the batch before it. Fan-outs in this place are :obj:`num_neighbors`, as
            in the parent. (default: 256)
        shuffle: Whether each epoch has a new order. (default: :obj:`True`, unless
            there is a :obj:`sampler`)
        num_neighbors: The neighbours to sample for each node in each hop, such as
            ``[15, 10]``, with -1 for all, or such a list for each edge type.
            (default: no sampling)
        edge_label_index: The pairs to go through, an edge type, or both as a tuple.
            (default: all of ``edge_index``)
        edge_type: The edges from users to items. (default: inferred)
        rev_edge_type: Their reverse. (default: inferred, or added)
        num_users: The users of a homogeneous graph. (default: inferred)
        edge_label: A label for each pair.
        edge_label_time: A time for each pair. No later edge is sampled for it.
        replace: Whether a neighbour can be drawn again.
        subgraph_type: ``'directional'`` keeps the edges drawn, ``'bidirectional'``
            their reverse too, and ``'induced'`` all edges among the nodes reached.
        disjoint: Whether each seed has its own subgraph. Time implies it.
        temporal_strategy: ``'uniform'``, or ``'last'`` for the latest neighbours.
        neg_sampling: The negatives to add, ``'binary'`` or ``'triplet'``.
        time_attr: The attribute of edges, or of nodes, that holds their times.
        weight_attr: The attribute of edges in proportion to which they are drawn.
        transform: Applied to each batch.
        transform_sampler_output: Applied to what the sampler returns.
        filter_per_worker: Whether workers also gather a sampled batch's attributes.
        input_id: What batches call each pair. (default: its position)
        **kwargs: The parent's remaining arguments, and those of
            :class:`torch.utils.data.DataLoader`, such as :obj:`num_workers`,
            :obj:`sampler`, :obj:`drop_last` or :obj:`generator`.

    Examples:
        >>> from pyg_recdcl.datasets import Demo
        >>> batch = next(iter(InteractionLoader(Demo()[0], batch_size=64)))
        >>> batch['user', 'rates', 'item'].edge_label_index.shape
        torch.Size([2, 64])
    """

    @arguments.in_either_order
    def __init__(
        self,
        data: HeteroData | Data | StoredGraph,
        batch_size: int = 256,
        shuffle: bool = True,
        *,
        num_neighbors: Sequence[int] | dict | NumNeighbors | None = None,
        edge_label_index: Tensor | Sequence | None = None,
        edge_type: Sequence[str] | None = None,
        rev_edge_type: Sequence[str] | None = None,
        num_users: int | None = None,
        edge_label: Tensor | None = None,
        edge_label_time: Tensor | None = None,
        replace: bool = False,
        subgraph_type: str = 'directional',
        disjoint: bool = False,
        temporal_strategy: str = 'uniform',
        neg_sampling: NegativeSampling | str | dict | None = None,
        time_attr: str | None = None,
        weight_attr: str | None = None,
        transform: Callable | None = None,
        transform_sampler_output: Callable | None = None,
        filter_per_worker: bool | None = None,
        input_id: Tensor | None = None,
        **kwargs: Any,
    ) -> None:
        stored = None
        if isinstance(data, StoredGraph):
            stored = data
            data = batch_template(
                stored,
                num_neighbors,
                time_attr=time_attr,
                edge_label_time=edge_label_time,
                weight_attr=weight_attr,
            )
        data, self.edge_type, pairs, wanted = arguments.graph_and_pairs(
            data, edge_label_index, edge_type, num_users, edge_label is not None
        )
        # The graph that the pairs are read from, batch by batch, if they are not held.
        pair_source = stored if pairs is data[self.edge_type].edge_index else None
        num_pairs = pair_source.num_edges if pair_source else pairs.size(1)
        if rev_edge_type is not None:
            reverse = reverse_types(data, self.edge_type, rev_edge_type)[0]
            data[self.edge_type].rev_edge_type = reverse[1]
        arguments.check_per_pair('edge_label', edge_label, num_pairs)
        arguments.check_per_pair('edge_label_time', edge_label_time, num_pairs)
        arguments.check_per_pair('input_id', input_id, num_pairs)
        if isinstance(wanted, Tensor):
            input_id = wanted.nonzero()[:, 0] if input_id is None else input_id[wanted]
            pairs, num_pairs = pairs[:, wanted], len(input_id)
            if edge_label_time is not None:
                edge_label_time = edge_label_time[wanted]
        if (time_attr is None) != (edge_label_time is None):
            raise InputError(
                'Temporal sampling needs both time_attr and edge_label_time.'
            )
        subgraph_type = getattr(subgraph_type, 'value', subgraph_type)
        if not kwargs.pop('directed', True):  # PyG's earlier name for it.
            subgraph_type = 'induced'
        options = SamplingOptions(
            replace, subgraph_type, disjoint, temporal_strategy, time_attr, weight_attr
        )
        neg_sampling = arguments.negatives(
            neg_sampling, kwargs.pop('neg_sampling_ratio', None), edge_label is not None
        )
        arguments.check_other_options(kwargs, data[self.edge_type].edge_index)
        per_worker = arguments.filters_per_worker(
            filter_per_worker, num_neighbors is None, kwargs
        )
        batches = pair_batches(num_pairs, batch_size, shuffle, kwargs)
        generator = None if kwargs.get('num_workers') else kwargs.get('generator')

        sampler: EdgeSampler
        self._whole = None
        if num_neighbors is None:
            if changed := options.changed():
                raise InputError(
                    f'{", ".join(changed)} cannot apply to the whole graph. Pass '
                    'num_neighbors, such as [-1, -1] for all neighbours in two hops.'
                )
            self._whole = WholeGraphBatch.of(data, pairs.device)
            sampler = WholeGraphSampler(data, generator)
        else:
            if time_attr is not None:
                data = without_later_totals(data, time_attr)
                if weight_attr in TOTALS and not data.collect(weight_attr, True):
                    raise InputError(
                        f'weight_attr={weight_attr!r} is missing, or sums events that '
                        'may be later than a seed. Give each event an edge of its own.'
                    )
            data = data if stored else AddDegrees(self.edge_type)(data)
            for store in data.stores:  # PyG would hand these on in place of its own.
                del store['n_id'], store['edge_norm']
            both = [self.edge_type, reverse_types(data, self.edge_type)[0]]
            num_neighbors = arguments.fan_outs(num_neighbors, data, both)
            sampler = FanOutSampler(data, num_neighbors, options, generator, stored)

        # The parent's own constructor would only choose the sampler.
        LinkLoader.__init__(
            self,
            data,
            sampler,
            edge_label_index=(self.edge_type, pairs),
            edge_label=edge_label,
            edge_label_time=edge_label_time,
            neg_sampling=neg_sampling,
            transform=transform,
            transform_sampler_output=transform_sampler_output,
            filter_per_worker=per_worker,
            input_id=input_id,
            batch_sampler=batches,
            **kwargs,
        )
        # Lightning builds the loader anew from attributes named as the arguments.
        attributes: Any = vars(self)  # A DataLoader lets nobody set its sampler.
        attributes.update(
            vars(options),
            num_neighbors=num_neighbors,
            edge_label=edge_label,
            edge_label_time=edge_label_time,
            input_id=input_id,
            sampler=getattr(batches, 'sampler', self.sampler),
            data=stored or data,
            dataset=range(num_pairs),
        )
        self._template = data
        if pair_source:
            attributes.update(
                input_data=StoredPairs(pair_source, self.input_data),
                edge_label_index=self.edge_type,
            )

    def __getstate__(self) -> dict[str, Any]:
        state = dict(vars(self))
        if get_spawning_popen() is not None:
            # A generator cannot be sent to a worker, which has its own seed anyway.
            state |= dict.fromkeys(
                ['generator', 'sampler', 'batch_sampler', '_iterator']
            )
        return state

    def filter_fn(self, out: HeteroSamplerOutput) -> HeteroData:
        batch = (
            self._sampled_batch(out) if self._whole is None else self._whole_batch(out)
        )
        return batch if self.transform is None else self.transform(batch)

    def _whole_batch(self, out: HeteroSamplerOutput) -> HeteroData:
        if self.transform_sampler_output is not None:
            out = self.transform_sampler_output(out)
        batch: Any = copy.copy(self._whole)
        store = batch[self.edge_type]
        store.input_id, *parts, _ = out.metadata
        if self.neg_sampling is not None and self.neg_sampling.is_triplet():
            users, items = batch[self.edge_type[0]], batch[self.edge_type[2]]
            users.src_index, items.dst_pos_index, items.dst_neg_index = parts
        else:
            store.edge_label_index, store.edge_label = parts
        return batch

    def _sampled_batch(self, out: HeteroSamplerOutput) -> HeteroData:
        # The parent is to fill in the template, and the transform to see the weights.
        attributes: Any = vars(self)
        kept = {'data': self.data, 'transform': self.transform}
        attributes.update(data=self._template, transform=None)
        try:
            batch = super().filter_fn(out)
        finally:
            attributes.update(kept)
        seed_time = out.metadata[-1]
        if seed_time is not None or isinstance(self.data, StoredGraph):
            self.link_sampler.set_degrees(batch, seed_time)
        batch.set_value_dict('edge_norm', edge_norms(batch, self.edge_type))
        return batch
