"""Turns the many forms of a model's arguments into a prepared graph and its pairs."""

from typing import TypeAlias

import torch
from torch import Tensor
from torch_geometric.data import Data, HeteroData

from pyg_recdcl.data.edges import (
    EdgeType,
    check_pairs,
    edge_columns,
    find_edge_type,
    global_targets,
    graph_size,
    whole_edges,
)
from pyg_recdcl.data.event_log import event_log_of
from pyg_recdcl.data.forms import adjacency_edges, as_hetero, is_adjacency, is_graph
from pyg_recdcl.data.opinions import liked_edges
from pyg_recdcl.errors import InputError
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.graph_cache import GraphCache
from pyg_recdcl.nn.item_inputs import ItemInputs
from pyg_recdcl.ops.dense import is_tracing
from pyg_recdcl.ops.sparse import SparseRows

Edges: TypeAlias = Tensor | Data | HeteroData | InteractionGraph


def with_node_types(edges: Edges, num_users: int) -> Edges:
    """Any of PyG's graphs becomes a ``HeteroData``, and all else stays as it is."""
    return as_hetero(edges, num_users) if is_graph(edges) else edges


def prepare_graph(
    cache: GraphCache,
    device: torch.device,
    edges: Edges,
    edge_weight: Tensor | None,
    edge_type: EdgeType | None,
    reads_features: bool,
) -> InteractionGraph:
    """The graph of the liked edges, which comes from the cache if it is unchanged."""
    data = with_node_types(edges, cache.num_users)
    if not isinstance(data, HeteroData):
        if is_adjacency(data):
            data, weight = adjacency_edges(data, cache.num_users, cache.num_items)
            edge_weight = weight if edge_weight is None else edge_weight
        return cache(device, data, edge_weight)
    is_from_loader = 'whole_graph' in data
    if not is_from_loader:  # A loader has left out the dislikes already.
        data, liked = liked_edges(data, edge_type)
        if isinstance(liked, Tensor) and edge_weight is not None:
            edge_weight = edge_weight[liked]
    edge_index, weight = whole_edges(data, edge_type)
    return cache(
        device,
        edge_index,
        weight if edge_weight is None else edge_weight,
        columns=edge_columns(data, edge_type),
        item_inputs=ItemInputs.of(data, edge_type) if reads_features else None,
        event_log=event_log_of(data, edge_type),
        segments=getattr(data, 'segments', None),
        is_from_loader=is_from_loader,
    )


def known_items(
    graph: InteractionGraph, edges: Edges, edge_type: EdgeType | None
) -> SparseRows:
    """Each user's items in ``edges``, with the dislikes that ``graph`` has left out."""
    if is_graph(edges):
        pairs = whole_edges(as_hetero(edges, graph.num_users), edge_type)[0]
        if pairs.size(1) != graph.edge_index.size(1):
            shape = graph.num_users, graph.num_items
            return SparseRows.from_pairs(pairs.long().to(graph.device), shape)
    return graph.user_items


def as_lists(
    users: Tensor, items: Tensor
) -> tuple[Tensor, Tensor, tuple[Tensor, Tensor]]:
    """Lays pairs out as rows of one user's items, and returns the rows' users, the rows
    and each pair's place. Rows have the mean length, so a long list takes several."""
    users, order = users.sort(stable=True)
    width = -(-len(users) // len(users.unique_consecutive()))
    first = torch.searchsorted(users, users)
    column = (torch.arange(len(users), device=users.device) - first) % width
    row, owners = (column == 0).cumsum(0) - 1, users[column == 0]
    lists = items.new_zeros(len(owners), width).index_put_((row, column), items[order])
    back = order.argsort()
    return owners, lists, (row[back], column[back])


@torch.compiler.disable
def prepare_pairs(
    edges: Edges,
    pairs: Tensor | None,
    edge_type: EdgeType | None,
    shape: tuple[int, int],
    device: torch.device,
    positive: bool,
) -> Tensor:
    """The given pairs or else the batch's, checked and on the device. With
    ``positive``, a batch's negatives are left out."""
    is_checked = is_tracing()
    if pairs is None and isinstance(edges, HeteroData):
        pairs = global_targets(edges, edge_type, positive)
        # Our loader has checked its pairs, and a second check would wait for a device.
        if 'whole_graph' in edges and pairs is not None and not pairs.is_cpu:
            is_checked |= graph_size(edges, find_edge_type(edges, edge_type)) == shape
    if pairs is None:
        raise InputError('Pass edge_label_index, the pairs to work on.')
    if not is_checked:
        pairs = check_pairs(pairs, *shape, 'edge_label_index')
    if pairs.is_cpu and device.type == 'cuda' and not is_tracing():
        # CUDA stages an unpinned copy at once, so the host need not wait for it.
        return pairs.clone().to(device, non_blocking=True)
    return pairs.to(device)
