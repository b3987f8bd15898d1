"""What a run learns from: its graph, its pairs and their times."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import torch
from torch import Tensor
from torch_geometric.data import HeteroData

from pyg_recdcl.data.edges import RATES, EdgeType, find_edge_type, training_pairs
from pyg_recdcl.data.opinions import liked_edges
from pyg_recdcl.data.stored_graph import StoredGraph
from pyg_recdcl.errors import InputError, UnsupportedError
from pyg_recdcl.nn.encoders import LightGCNEncoder
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models.base import RankingModel, has_loss, require_only_pairs
from pyg_recdcl.nn.models.embedding import VectorModel

# A sampled step's memory grows with its batch, and faster where each pair has a time.
_MAX_STORED_BATCH, _MAX_TIMED_BATCH = 2048, 512


@dataclass
class TrainingInputs:
    """The data of one run.

    Attributes:
        graph: The graph that carries the messages. That of a ``stored`` one is mapped,
            and serves only for scoring.
        supervision: The pairs to learn, if they are not the graph's own edges.
        stored: The graph on disk that batches are sampled from.
        time_attr: The attribute that limits which edges are sampled for a pair.
        times: Its value for each edge of ``graph``.
    """

    graph: InteractionGraph
    supervision: Tensor | None = None
    stored: StoredGraph | None = None
    time_attr: str | None = None
    times: Tensor | None = None

    @classmethod
    def of(
        cls,
        model: RankingModel,
        train_data: HeteroData | InteractionGraph | StoredGraph,
        val_data: HeteroData | None,
        edge_type: EdgeType | None,
        time_attr: str | None,
    ) -> 'TrainingInputs':
        if isinstance(train_data, StoredGraph):
            if time_attr is not None:
                raise InputError(
                    'time_attr cannot apply to a StoredGraph, which has no times. '
                    'Train on a HeteroData that has them.'
                )
            _require_sampling(model, 'train on a StoredGraph')
            mapped = model.mapped_graph(train_data, edge_type=edge_type)
            return cls(mapped, stored=train_data)
        if time_attr is not None:
            _require_sampling(model, 'take time_attr')
        graph, supervision = _learned_graph(model, train_data, val_data, edge_type)
        if time_attr is None:
            return cls(graph, supervision)
        if supervision is not None:
            raise InputError(
                'time_attr needs the time of each pair, which supervision edges have '
                'lost. Split without disjoint_train_ratio: under time_attr, no edge '
                'carries a message for itself anyway.'
            )
        if _num_layers(model) == 0:
            raise InputError(
                'time_attr has no effect on a model without graph layers. Leave it out.'
            )
        times = _edge_times(train_data, edge_type, time_attr)
        return cls(graph, time_attr=time_attr, times=times)

    @property
    def pairs(self) -> Tensor:
        """The pairs that are learned or carry messages, for a graph in memory."""
        if self.supervision is None:
            return self.graph.edge_index
        return torch.cat([self.graph.edge_index, self.supervision], dim=1)

    @property
    def edge_type(self) -> EdgeType:
        inputs = None if self.stored else self.graph.encoder_inputs
        return RATES if inputs is None else inputs.edge_type

    def settings_for(
        self, model: RankingModel, given: dict[str, Any]
    ) -> dict[str, Any]:
        """The ``given`` settings, and the model's and this data's for the others."""
        num_pairs = self.stored.num_edges if self.stored else self.pairs.size(1)
        if num_pairs < 2:
            raise InputError(
                'Training needs at least two interactions, after the split. Give more '
                'data, or hold none of it out.'
            )
        defaults = dict(model.training_defaults(num_pairs))
        if self.stored is None and self.time_attr is None:
            return defaults | given
        if 'batch_size' in defaults:
            most = _MAX_STORED_BATCH if self.stored else _MAX_TIMED_BATCH
            defaults['batch_size'] = min(defaults['batch_size'], most)
        if (layers := _num_layers(model)) is not None:
            fan_outs = [15, 10] if layers <= 2 else [10, 5, 3] + [2] * layers
            defaults['num_neighbors'] = fan_outs[:layers] or [1]
        elif 'num_neighbors' not in given:
            raise InputError(
                'time_attr works by sampling neighbours. Give num_neighbors, with a '
                'number for each layer of your encoder, such as [15, 10].'
            )
        return defaults | given

    @cached_property
    def data_to_sample(self) -> HeteroData | StoredGraph:
        if self.stored is not None:
            return self.stored
        # A user's own encoder needs the features and the other relations too.
        if (inputs := self.graph.encoder_inputs) is not None:
            return copy.copy(inputs.data).cpu()
        data = self.graph.to_data().cpu()
        if self.time_attr is not None:
            for store in data.edge_stores:
                store[self.time_attr] = self.times
        return data

    @property
    def last_visible_times(self) -> Tensor | None:
        """The loader keeps edges up to and including a time, so each pair gets the
        moment before its own. Otherwise its own edge would give it away."""
        if self.times is None:
            return None
        if self.times.is_floating_point():
            return self.times.double().nextafter(torch.tensor(-torch.inf).double())
        return self.times.long() - 1


def _require_sampling(model: RankingModel, purpose: str) -> None:
    require_only_pairs(type(model), purpose)
    if type(model).epoch_passes is not RankingModel.epoch_passes:
        raise UnsupportedError(
            f'{type(model).__name__} cannot {purpose}, since it chooses its own pairs '
            'in epoch_passes. Remove that method, or train in a loop of your own.'
        )


def _num_layers(model: RankingModel) -> int | None:
    """That of a user's own encoder is not known."""
    encoder = getattr(model, 'encoder', None)
    return encoder.num_layers if isinstance(encoder, LightGCNEncoder) else None


def _edge_times(
    data: HeteroData | InteractionGraph, edge_type: EdgeType | None, time_attr: str
) -> Tensor:
    if isinstance(data, InteractionGraph):
        times, num_edges = data.columns.get(time_attr), data.edge_index.size(1)
    else:
        edge_type = find_edge_type(data, edge_type)
        store = liked_edges(data, edge_type)[0][edge_type]
        times, num_edges = store.get(time_attr), store.edge_index.size(1)
    if not isinstance(times, Tensor) or times.shape != (num_edges,):
        raise InputError(
            f'time_attr={time_attr!r} must name an attribute of the edges from users '
            'to items, with one time for each.'
        )
    if times.isnan().any():
        raise InputError(
            f'time_attr={time_attr!r} holds NaN. Fill it in, or remove those edges.'
        )
    return times.detach().cpu()


def _learned_graph(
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
