"""The batches of an epoch, the same for the same seed and from any point on."""

import copy
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import islice

import torch
from torch import Tensor
from torch_geometric.data import HeteroData

from pyg_recdcl.data.edges import RATES, bipartite_graph
from pyg_recdcl.loader import InteractionLoader
from pyg_recdcl.loader.batching import shuffled_batches
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.ops.random import derive_seed
from pyg_recdcl.training.settings import TrainSettings


class EpochBatches:
    """A batch is its pairs, on the model's device, or else a sampled subgraph.

    ``count`` is the number of batches in the epoch's passes so far. Each pass goes
    through ``supervision`` if that is given, and else through the model's choice."""

    def __init__(
        self,
        model: RankingModel,
        graph: InteractionGraph,
        settings: TrainSettings,
        supervision: Tensor | None = None,
    ) -> None:
        self.model = model
        self.graph = graph
        self.settings = settings
        self.supervision = supervision
        self.count = 0
        inputs = graph.encoder_inputs
        self.edge_type = RATES if inputs is None else inputs.edge_type

    def __call__(
        self, epoch: int, done: int, on_pass_start: Callable[[int], None]
    ) -> Iterator[Tensor | HeteroData]:
        """Yields the batches of an epoch after the first ``done``."""
        self.count = 0
        for number, pairs in enumerate(self.model.epoch_passes(self.graph)):
            seed = derive_seed(self.settings.seed, epoch, 2, number)
            pairs = pairs if self.supervision is None else self.supervision
            batches = self._batches(pairs, torch.Generator().manual_seed(seed))
            skip = min(max(0, done - self.count), len(batches))
            self.count += len(batches)
            on_pass_start(len(batches) - skip)
            yield from islice(batches, skip, None)

    def _batches(
        self, pairs: Tensor, generator: torch.Generator
    ) -> Sequence[Tensor] | InteractionLoader:
        size = self.settings.batch_size
        if not self.settings.fan_outs:
            return shuffled_batches(pairs.to(self.graph.device), size, generator)
        return InteractionLoader(
            self._data_to_sample,
            size,
            num_neighbors=self.settings.fan_outs,
            edge_label_index=pairs.cpu(),
            edge_type=self.edge_type,
            generator=generator,
        )

    @cached_property
    def _data_to_sample(self) -> HeteroData:
        graph = self.graph
        if graph.encoder_inputs is not None:
            # A user's own encoder needs the features and the other relations too.
            return copy.copy(graph.encoder_inputs.data).cpu()
        data = bipartite_graph(graph.edge_index.cpu(), graph.num_users, graph.num_items)
        if graph.edge_weight is not None:
            data[RATES].edge_weight = graph.edge_weight.cpu()
        return data
