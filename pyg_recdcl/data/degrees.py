"""What a sampled subgraph needs to know of the whole, to propagate without bias."""

import copy
import warnings

import torch
from torch import Tensor
from torch_geometric.data import HeteroData
from torch_geometric.transforms import BaseTransform

from pyg_recdcl.data.edges import (
    EdgeType,
    contains,
    find_edge_type,
    pair_keys,
    reverse_types,
)
from pyg_recdcl.errors import InputError


class AddDegrees(BaseTransform):
    r"""Stores each user's and item's ``neighbor_count`` and weighted ``degree``, and
    adds the reverse edges if there are none. Apply it before a stock
    :class:`~torch_geometric.loader.LinkNeighborLoader`, whose batches then carry them.

    Reverse edges that mirror no edge are removed: they are held-out pairs, which a
    split that was not told of the reverse has left behind.

    Args:
        edge_type: The edges from users to items. (default: inferred)
    """

    def __init__(self, edge_type: EdgeType | None = None) -> None:
        self.edge_type = edge_type

    def forward(self, data: HeteroData) -> HeteroData:
        edge_type = source, relation, target = find_edge_type(data, self.edge_type)
        edge_index, weight = (
            data[edge_type].edge_index,
            data[edge_type].get('edge_weight'),
        )
        for node_type, nodes in zip((source, target), edge_index):
            store = data[node_type]
            store.neighbor_count = nodes.bincount(minlength=store.num_nodes)
            store.degree = nodes.bincount(weight, minlength=store.num_nodes).float()
        found = reverse_types(data, edge_type)
        name = found[0] if found else (target, f'rev_{relation}', source)
        data[edge_type].rev_edge_type = name[1]  # A batch's content would not tell.
        if 'edge_index' not in data[name]:
            data[name].edge_index = edge_index.flip(0)
        order = mirror_order(edge_index, data[name].edge_index)
        if order is None:
            is_mirrored = contains(edge_index, data[name].edge_index.flip(0))
            data = data.edge_subgraph({name: is_mirrored})
            order = mirror_order(edge_index, data[name].edge_index)
        if order is None:
            raise InputError(
                f'{name} does not hold each edge of {edge_type} in reverse. Name the '
                'relation that does as rev_edge_type, or delete this one.'
            )
        if weight is not None and 'edge_weight' not in data[name]:
            data[name].edge_weight = weight[order]
        return data


def mirror_order(edge_index: Tensor, reverse: Tensor) -> Tensor | slice | None:
    """For each edge of ``reverse``, its place in ``edge_index``. :obj:`None` if the
    two do not hold the same pairs."""
    if edge_index.shape != reverse.shape:
        return None
    if all(torch.equal(edge_index[n], reverse[1 - n]) for n in range(2)):
        return slice(None)
    keys, order = pair_keys(*edge_index).sort(stable=True)
    mirrored, places = pair_keys(reverse[1], reverse[0]).sort(stable=True)
    return order[places.argsort()] if torch.equal(keys, mirrored) else None


def edge_norms(batch: HeteroData, edge_type: EdgeType) -> dict[EdgeType, Tensor]:
    """For both directions, each sampled edge's entry of the whole graph's normalised
    adjacency, divided by the share of its target's edges that was sampled."""
    types = [edge_type, *reverse_types(batch, edge_type)[:1]]
    if len(types) < 2:
        raise InputError(
            'The batch has no edges from items to users. Apply '
            'pyg_recdcl.data.AddDegrees to the graph before the loader.'
        )
    if all('edge_norm' in batch[name] for name in types):
        return {name: batch[name].edge_norm for name in types}
    if 'neighbor_count' not in batch[edge_type[0]]:
        warnings.warn(
            "The batch does not know the whole graph's degrees, so it uses its own, "
            'and its embeddings differ from those of the whole graph. Apply '
            'pyg_recdcl.data.AddDegrees to the graph before the loader.',
            stacklevel=2,
        )
        batch = _with_own_degrees(batch, types)
    norms = {}
    for name in types:
        source, target = batch[name].edge_index
        sources, targets = batch[name[0]], batch[name[2]]
        sampled = target.bincount(minlength=targets.num_nodes)
        degrees = sources.degree[source] * targets.degree[target]
        norm = torch.where(degrees > 0, degrees.rsqrt(), 0)
        norm *= (targets.neighbor_count / sampled.clamp(min=1))[target]
        norms[name] = norm * batch[name].get('edge_weight', 1)
    return norms


def _with_own_degrees(batch: HeteroData, types: list[EdgeType]) -> HeteroData:
    batch = copy.copy(batch)
    for arriving, leaving in (types, types[::-1]):
        store = batch[arriving[2]]
        store.neighbor_count = (
            batch[arriving].edge_index[1].bincount(minlength=store.num_nodes)
        )
        sent = batch[leaving].edge_index[0].bincount(minlength=store.num_nodes)
        store.degree = store.neighbor_count.maximum(sent).float()
    return batch
