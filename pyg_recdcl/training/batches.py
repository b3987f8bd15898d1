"""The batches of an epoch. These are the same for the same seed, from any point on."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice

import torch
from torch import Tensor
from torch_geometric.data import HeteroData

from pyg_recdcl.loader import InteractionLoader
from pyg_recdcl.loader.batching import shuffled_batches
from pyg_recdcl.nn.models.base import RankingModel
from pyg_recdcl.ops.devices import derive_seed
from pyg_recdcl.training.inputs import TrainingInputs
from pyg_recdcl.training.settings import TrainSettings


class EpochBatches:
    """A batch is its pairs, on the model's device, or else a sampled subgraph.

    ``count`` is the number of batches in the epoch's passes so far. Each pass goes
    through the supervision pairs if there are any, or else the model's choice."""

    def __init__(
        self, model: RankingModel, inputs: TrainingInputs, settings: TrainSettings
    ) -> None:
        self.model = model
        self.inputs = inputs
        self.settings = settings
        self.count = 0

    def __call__(
        self, epoch: int, done: int, on_pass_start: Callable[[int], None]
    ) -> Iterator[Tensor | HeteroData]:
        """Yields the batches of an epoch after the first ``done``."""
        self.count = 0
        inputs = self.inputs
        # The loader reads a stored graph's pairs from its file, batch by batch.
        passes = [None] if inputs.stored else self.model.epoch_passes(inputs.graph)
        for number, pairs in enumerate(passes):
            seed = derive_seed(self.settings.seed, epoch, 2, number)
            pairs = pairs if inputs.supervision is None else inputs.supervision
            batches = self._batches(pairs, torch.Generator().manual_seed(seed))
            skip = min(max(0, done - self.count), len(batches))
            self.count += len(batches)
            on_pass_start(len(batches) - skip)
            yield from islice(batches, skip, None)

    def _batches(
        self, pairs: Tensor | None, generator: torch.Generator
    ) -> Sequence[Tensor] | InteractionLoader:
        size, inputs = self.settings.batch_size, self.inputs
        if pairs is not None and not self.settings.fan_outs:
            return shuffled_batches(pairs.to(inputs.graph.device), size, generator)
        return InteractionLoader(
            inputs.data_to_sample,
            size,
            num_neighbors=self.settings.fan_outs,
            edge_label_index=None if pairs is None else pairs.cpu(),
            edge_label_time=inputs.last_visible_times,
            time_attr=inputs.time_attr,
            edge_type=inputs.edge_type,
            generator=generator,
        )
