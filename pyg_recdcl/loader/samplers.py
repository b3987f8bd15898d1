"""Which pairs make a batch, and which edges come with them."""

from collections.abc import Iterator
from typing import Any

import torch
from torch.utils.data import Sampler
from torch_geometric.sampler import BaseSampler, EdgeSamplerInput, HeteroSamplerOutput


class PairBatches(Sampler[list[int]]):
    """Batches of positions. A last batch of one joins the batch before it, since a
    single pair has neither batch statistics nor anything to be contrasted with."""

    def __init__(
        self,
        num_pairs: int,
        batch_size: int,
        shuffle: bool,
        drop_last: bool,
        generator: torch.Generator | None,
    ) -> None:
        self.num_pairs = num_pairs
        self.shuffle = shuffle
        self.generator = generator
        full, rest = divmod(num_pairs, batch_size)
        self.sizes = [batch_size] * full
        if rest == 1 and full and not drop_last:
            self.sizes[-1] += 1
        elif rest and not drop_last:
            self.sizes.append(rest)

    def __len__(self) -> int:
        return len(self.sizes)

    def __iter__(self) -> Iterator[list[int]]:
        order = torch.arange(self.num_pairs)
        if self.shuffle:
            order = torch.randperm(self.num_pairs, generator=self.generator)
        start = 0
        for size in self.sizes:
            yield order[start : start + size].tolist()
            start += size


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
