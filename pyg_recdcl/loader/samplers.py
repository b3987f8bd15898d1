"""Which pairs make a batch, and which edges come with them."""

from typing import Any

import torch
from torch_geometric.sampler import BaseSampler, EdgeSamplerInput, HeteroSamplerOutput


class EdgeSampler(BaseSampler):
    def sample_from_nodes(self, index: Any, **kwargs: Any) -> HeteroSamplerOutput:
        raise NotImplementedError('This sampler starts from edges.')


class WholeGraphSampler(EdgeSampler):
    """Keeps every neighbour, and so has only the pairs to hand on. The loader
    attaches the graph itself, which a worker would otherwise copy for each batch."""

    def sample_from_edges(
        self, index: EdgeSamplerInput, neg_sampling: Any = None
    ) -> HeteroSamplerOutput:
        pairs = torch.stack([index.row, index.col])
        metadata = (index.input_id, pairs, index.label, index.time)
        return HeteroSamplerOutput({}, {}, {}, {}, metadata=metadata)
