"""Which edges of a training graph carry messages, and which are learned."""

import torch
from torch import Tensor
from torch_geometric.data import HeteroData

from pyg_recdcl.data.edges import EdgeType, training_pairs
from pyg_recdcl.errors import InputError
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models.base import RankingModel, has_loss
from pyg_recdcl.nn.models.embedding import VectorModel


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
    is_only_trained = has_loss(type(model)) and not model.has_solved_base
    return is_only_trained and isinstance(model, VectorModel)
