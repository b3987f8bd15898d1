from collections.abc import Sequence

import torch
import torch.nn.functional as F
from torch import Tensor
from torch_geometric.data import HeteroData
from torch_geometric.sampler import EdgeSamplerInput, HeteroSamplerOutput

from pyg_recdcl.data.edges import EdgeType
from pyg_recdcl.loader.samplers import EdgeSampler


class FanOutSampler(EdgeSampler):
    """Samples up to a number of neighbours for each node, hop by hop, at a cost that
    depends on the batch alone.

    A node that is reached in several hops has a copy, with a sample of its own, for
    each. The hops are then independent, which a product of them needs to be unbiased.

    Args:
        data: The graph.
        edge_types: The edges from users to items, and their reverse.
        num_neighbors: The fan-out of each hop. -1 keeps every neighbour.
        generator: The source of random numbers. Workers use their own.
    """

    def __init__(
        self,
        data: HeteroData,
        edge_types: Sequence[EdgeType],
        num_neighbors: Sequence[int],
        generator: torch.Generator | None,
    ) -> None:
        self.num_neighbors = list(num_neighbors)
        self.generator = generator
        self.node_types = edge_types[0][::2]
        self.arriving = {}
        for name in edge_types:
            source, target = data[name].edge_index.cpu()
            order = target.int().argsort(stable=True)
            counts = target.bincount(minlength=data[name[2]].num_nodes)
            self.arriving[name] = F.pad(counts.cumsum(0), (1, 0)), source[order], order

    def sample_from_edges(
        self, index: EdgeSamplerInput, neg_sampling: object = None
    ) -> HeteroSamplerOutput:
        seeds = [
            side.cpu().unique(return_inverse=True) for side in (index.row, index.col)
        ]
        nodes = {name: [seed[0]] for name, seed in zip(self.node_types, seeds)}
        parts: dict[EdgeType, list] = {name: [] for name in self.arriving}
        for hop, fan_out in enumerate(self.num_neighbors):
            for name, (ptr, sources, edge_ids) in self.arriving.items():
                target, places = self._draw(ptr, nodes[name[2]][hop], fan_out)
                reached, source = sources[places].unique(return_inverse=True)
                source += sum(map(len, nodes[name[0]][: hop + 1]))
                target += sum(map(len, nodes[name[2]][:hop]))
                nodes[name[0]].append(reached)
                parts[name].append(torch.stack([source, target, edge_ids[places]]))
        edges = {name: torch.cat(hops, dim=1) for name, hops in parts.items()}
        pairs = torch.stack([seed[1] for seed in seeds])
        return HeteroSamplerOutput(
            {name: torch.cat(hops) for name, hops in nodes.items()},
            *({name: rows[n] for name, rows in edges.items()} for n in range(3)),
            num_sampled_nodes={name: [*map(len, hops)] for name, hops in nodes.items()},
            num_sampled_edges={
                name: [h.size(1) for h in hops] for name, hops in parts.items()
            },
            metadata=(index.input_id, pairs, index.label, index.time),
        )

    def _draw(self, ptr: Tensor, nodes: Tensor, fan_out: int) -> tuple[Tensor, Tensor]:
        """Even steps through each node's edges from a random start. No edge comes
        twice, all have the same chance, and the rest are never touched."""
        first, degree = ptr[nodes], ptr[nodes + 1] - ptr[nodes]
        count = degree if fan_out < 0 else degree.clamp(max=fan_out)
        start = torch.randint(1 << 62, nodes.shape, generator=self.generator)
        start %= degree.clamp(min=1)
        owner = torch.repeat_interleave(count)
        step = torch.arange(len(owner)) - (count.cumsum(0) - count)[owner]
        offset = (start[owner] + step * degree[owner]) // count[owner]
        return owner, first[owner] + offset
