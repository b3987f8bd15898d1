"""A batch's pairs, and the graph that goes with them: the whole one or a stored one."""

import copy
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch_geometric.data import HeteroData
from torch_geometric.sampler import (
    BaseSampler,
    EdgeSamplerInput,
    HeteroSamplerOutput,
    NegativeSampling,
)
from torch_geometric.sampler.neighbor_sampler import edge_sample

from pyg_recdcl.data.edges import RATES, REV_RATES
from pyg_recdcl.data.stored_graph import StoredAdjacency, StoredGraph, without_edges
from pyg_recdcl.errors import InputError

ByType = dict[str, Tensor]


class EdgeSampler(BaseSampler):
    """Leaves it to PyG to draw negatives and to lay out the pairs, so that both are as
    in the stock loader.

    Args:
        data: The graph.
        generator: The source of random numbers. Workers use their own.
    """

    def __init__(self, data: HeteroData, generator: torch.Generator | None) -> None:
        self.num_nodes = {name: s.num_nodes or 0 for name, s in data.node_items()}
        self.generator = generator
        self.disjoint = False
        self.node_time: ByType = {}

    def sample_from_nodes(self, index: Any, **kwargs: Any) -> HeteroSamplerOutput:
        raise NotImplementedError('This sampler starts from edges.')

    def sample_from_edges(
        self, index: EdgeSamplerInput, neg_sampling: NegativeSampling | None = None
    ) -> HeteroSamplerOutput:
        args = self.expand, self.num_nodes, self.disjoint, self.node_time, neg_sampling
        if neg_sampling is None or self.generator is None:
            return edge_sample(index, *args)
        with torch.random.fork_rng(devices=[]):  # PyG draws from the global generator.
            seed = torch.randint(1 << 62, (), generator=self.generator)
            torch.default_generator.manual_seed(int(seed))
            return edge_sample(index, *args)

    def expand(self, seeds: ByType, times: ByType | None) -> HeteroSamplerOutput:
        """The subgraph around ``seeds``, which come first among its nodes."""
        return HeteroSamplerOutput(seeds, {}, {}, {})


class PairsOutput(HeteroSamplerOutput):
    """The pairs of a batch, which are all that ``pin_memory=True`` has to copy."""

    def pin_memory(self) -> 'PairsOutput':
        pinned = [None if part is None else part.pin_memory() for part in self.metadata]
        return PairsOutput({}, {}, {}, {}, metadata=tuple(pinned))


class WholeGraphSampler(EdgeSampler):
    """Keeps every neighbour, and so has only the pairs to hand on. The loader
    attaches the graph itself, which a worker would otherwise copy for each batch."""

    def sample_from_edges(
        self, index: EdgeSamplerInput, neg_sampling: NegativeSampling | None = None
    ) -> HeteroSamplerOutput:
        if neg_sampling is None:
            parts = [torch.stack([index.row, index.col]), index.label]
        else:
            out = super().sample_from_edges(index, neg_sampling)
            users, items = (out.node[name] for name in index.input_type[::2])
            if neg_sampling.is_binary():
                _, (user, item), label, _ = out.metadata
                parts = [torch.stack([users[user], items[item]]), label]
            else:
                _, user, positive, negative, _ = out.metadata
                parts = [users[user], items[positive], items[negative]]
        return PairsOutput({}, {}, {}, {}, metadata=(index.input_id, *parts, None))


class WholeGraphBatch(HeteroData):
    """``batch.to(device)`` uploads only what is the batch's own. The graph is uploaded
    for the first batch, and again only after torch has counted a change to it."""

    @classmethod
    def of(cls, data: HeteroData, device: torch.device) -> 'WholeGraphBatch':
        """The batch without pairs, which the loader copies for each batch."""
        whole: Any = copy.copy(data)
        object.__setattr__(whole, '__class__', cls)  # PyG would store it as data.
        whole.whole_graph = True
        for store in whole.node_stores:
            store.n_id = torch.arange(store.num_nodes, device=device)
        shared = [v for s in whole.stores for v in s.values() if isinstance(v, Tensor)]
        vars(whole)['_copies'] = _DeviceCopies(shared)
        return whole

    def to(self, device: Any, *args: str, non_blocking: bool = False) -> Any:
        def move(value: Any) -> Any:
            return value.to(device=device, non_blocking=non_blocking)

        copies = vars(self).get('_copies') or _DeviceCopies([])
        return self.apply(lambda value: copies.get(value, device, move), *args)

    def cuda(self, device: Any = None, *args: str, non_blocking: bool = False) -> Any:
        return self.to(
            'cuda' if device is None else device, *args, non_blocking=non_blocking
        )


class _DeviceCopies:
    """The latest copy on a device of each of some tensors."""

    def __init__(self, tensors: list[Tensor]) -> None:
        self._tensors = {id(tensor): tensor for tensor in tensors}
        self._copies: dict[int, tuple[Tensor, tuple]] = {}

    def __reduce__(self) -> tuple:
        return _DeviceCopies, ([],)  # A copy of a batch shares no tensor.

    def get(self, value: Any, device: Any, move: Callable[[Any], Any]) -> Any:
        if id(value) not in self._tensors or not _counts_changes(value):
            return move(value)
        moved, state = self._copies.get(id(value), (value, None))
        if state != (device, value._version, moved._version):
            moved = move(value)
            self._copies[id(value)] = moved, (device, value._version, moved._version)
        return moved


def _counts_changes(tensor: Tensor) -> bool:
    """Learned tensors are left out too, since each step needs its own way back."""
    return not (
        tensor.requires_grad
        or tensor.is_inference()
        or torch.is_inference_mode_enabled()
    )


def batch_template(
    graph: StoredGraph, num_neighbors: Any, **attributes: Any
) -> HeteroData:
    """The graph that PyG fills a sample into. It refuses the arguments that need
    ``attributes`` of edges."""
    if given := [name for name, value in attributes.items() if value is not None]:
        raise InputError(
            f'{" and ".join(given)} cannot apply to a StoredGraph, which has no times '
            'or weights. Sample from a HeteroData that has them.'
        )
    if num_neighbors is None:
        raise InputError(
            'A StoredGraph can only be read by sampling. Pass num_neighbors, such as '
            '[15, 10], or load a small one with to_data().'
        )
    data = without_edges(graph)
    data[RATES].rev_edge_type = REV_RATES[1]
    return data


class StoredPairs:
    """Stands in for PyG's copy of all pairs, and reads a batch's from the graph.

    Args:
        graph: The graph whose edges are the pairs.
        given: The labels and ids of the pairs, if they have any.
    """

    input_type = RATES

    def __init__(self, graph: StoredGraph, given: EdgeSamplerInput) -> None:
        self.edges = StoredAdjacency(graph, RATES)
        self.input_id, self.label = given.input_id, given.label

    def __getitem__(self, index: Any) -> EdgeSamplerInput:
        places = torch.as_tensor(index, dtype=torch.long)
        return EdgeSamplerInput(
            places if self.input_id is None else self.input_id[places],
            self.edges.sources_at(places),
            self.edges.targets_at(places % len(self.edges.sources)),
            None if self.label is None else self.label[places],
            input_type=self.input_type,
        )
