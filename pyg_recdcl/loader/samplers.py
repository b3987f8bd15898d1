"""What every sampler does with a batch's pairs, and the one that does no more."""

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
