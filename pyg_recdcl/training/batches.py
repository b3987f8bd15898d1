"""Which pairs a run learns, and the batches of an epoch. These are the same for the
same seed, from any point on."""

import copy
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import islice

import torch
from torch import Tensor
from torch_geometric.data import HeteroData

from pyg_recdcl.data.edges import RATES, EdgeType, bipartite_graph, training_pairs
from pyg_recdcl.errors import InputError
from pyg_recdcl.loader import InteractionLoader
from pyg_recdcl.loader.batching import shuffled_batches
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models.base import RankingModel, has_loss
from pyg_recdcl.nn.models.embedding import VectorModel
from pyg_recdcl.ops.devices import derive_seed
from pyg_recdcl.training.settings import TrainSettings


def learned_graph(
    model: RankingModel,
    train_data: HeteroData | InteractionGraph,
    val_data: HeteroData | None,
    edge_type: EdgeType | None,
) -> tuple[InteractionGraph, Tensor | None]:
    """The graph that carries the messages, and the pairs to learn if they are not its
    own edges, as after ``RandomLinkSplit(disjoint_train_ratio=...)``. A model that
    cannot tell the two apart, such as a solver, gets one graph of both."""
    if isinstance(train_data, InteractionGraph):
        return train_data, None
    graph = model.graph(train_data, edge_type=edge_type)
    pairs = training_pairs(train_data, edge_type, val_data)
    if pairs is None:
        return graph, None
    pairs = pairs.to(graph.device)
    if _learns_given_pairs(model):
        return graph, pairs
    if graph.columns or graph.edge_weight is not None:
        raise InputError(
            f'{type(model).__name__} learns all edges alike, but the supervision edges '
            'have lost their times or weights. Split without disjoint_train_ratio.'
        )
    edges = torch.cat([graph.edge_index, pairs], dim=1)
    shape = graph.num_users, graph.num_items
    return InteractionGraph(edges, *shape, item_inputs=graph.item_inputs), None


def _learns_given_pairs(model: RankingModel) -> bool:
    is_only_trained = has_loss(type(model)) and not model.learns_from_periods
    return is_only_trained and isinstance(model, VectorModel)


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
