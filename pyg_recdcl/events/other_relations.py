"""What a user's graph holds beside its interactions, for a model's own encoder."""

from dataclasses import dataclass, replace
from typing import Any, Self

import torch
from torch import Tensor
from torch_geometric.data import HeteroData

from pyg_recdcl.data import relations
from pyg_recdcl.data.edges import (
    EDGE_COLUMNS,
    RATES,
    EdgeType,
    contains,
    global_targets,
    graph_size,
    pair_keys,
    reverse_types,
)
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.time_units import in_seconds


@dataclass(frozen=True, eq=False, repr=False)
class OtherRelations:
    """Every node's ``x`` and all other relations, under the user's own names. PyG hands
    this on whole, since it is neither a tensor nor a list.

    Attributes:
        data: The nodes and the edges, with any ``time``. In a copy of the interactions,
            ``is_copy`` marks the edges that count only once their pair is learned.
        own: The edge type of the interactions, and then its reverses. The first has
            edges only for the sake of an ``edge_attr``, and the others have none.
    """

    data: HeteroData
    own: list[EdgeType]

    @classmethod
    def of(
        cls,
        graph: HeteroData,
        edge_type: EdgeType,
        pairs: Tensor,
        held_out: Tensor,
        is_cut_in_time: bool,
    ) -> Self:
        """``pairs`` are all interactions, of which some are ``held_out``."""
        own, data = [edge_type, *reverse_types(graph, edge_type)], HeteroData()
        times = relations.own_times(graph) if is_cut_in_time else {}
        times |= relations.inherited_times(graph, times)
        for name, store in graph.node_items():
            data[name].num_nodes = store.num_nodes
            if (x := store.get('x')) is not None:
                data[name].x = x.detach().to('cpu', copy=True)
            if is_cut_in_time and 'time' in store:
                data[name].time = _in_seconds(store.time)
        for name, edges in graph.collect('edge_index').items():
            data[name].edge_index = edges.to('cpu', torch.long, copy=True)
            if name in times:
                data[name].time = _in_seconds(times[name])
            for key in ('edge_attr', 'edge_weight'):
                if key in graph[name]:
                    data[name][key] = graph[name][key].detach().to('cpu', copy=True)

        edges = data[edge_type].edge_index
        paths = graph.metapath_dict if 'metapath_dict' in graph else {}
        for name, path in paths.items() if contains(edges, held_out).any() else ():
            if name in graph.edge_types and any(graph[t]._key in own for t in path):
                raise InputError(
                    f'{name} was made from all interactions, held-out ones included. '
                    'Split the graph, apply AddMetaPaths, and give the parts.'
                )
        known = torch.cat([edges, pairs], dim=1)
        copies = relations.copies_of(data, edge_type, known)
        # In one graph of a split, a copy's other edges may be pairs of a later part.
        is_part = global_targets(graph, edge_type) is not None
        for name, edges in relations.parallel_edges(data, edge_type).items():
            is_uncut = is_cut_in_time and name not in (*times, *own)
            if name in copies:
                data[name].is_copy = contains(known, edges) | is_part
            elif is_uncut and contains(edges, held_out).float().mean() > 0.5:
                raise InputError(
                    f'{name} holds most of the held-out pairs, and has no time to be '
                    'cut by. Give its edges a time, or delete it.'
                )
        for name in own[1:] if 'edge_attr' in data[edge_type] else own:
            for key in list(data[name].keys()):
                del data[name][key]
            data[name].edge_index = torch.empty(2, 0, dtype=torch.long)
        return cls(data, own)

    def until(self, moment: Tensor) -> Self:
        """As it was at a moment, or at one moment for each user."""
        times = relations.own_times(self.data)
        if not moment.dim():
            later = relations.later_edges(self.data, times, moment)
            data = self.data.edge_subgraph({t: ~marks for t, marks in later.items()})
            relations.blank_later_nodes(data, dict.fromkeys(data.node_types, moment))
            return replace(self, data=data)
        kept: dict[EdgeType, Tensor] = {}
        for name, time in times.items():
            for node_type, users in zip(name[::2], self.data[name].edge_index):
                if node_type == self.own[0][0]:
                    kept[name] = (time <= moment[users]) & kept.get(name, True)
        return replace(self, data=self.data.edge_subgraph(kept))

    def around(self, graph: HeteroData) -> tuple[HeteroData, EdgeType]:
        """The user's graph with the interactions of one of ours, and their type."""
        (edge_type, *reverses), pairs = self.own, graph[RATES].edge_index.cpu()
        data = self.data.edge_subgraph(
            {
                name: ~self.data[name].is_copy | contains(pairs, edges)
                for name, edges in self._copies().items()
            }
        )
        for side, size in zip(edge_type[::2], graph_size(graph, RATES)):
            if 'x' in data[side] and size != data[side].num_nodes:
                raise InputError(
                    f"The model's own encoder reads the x of {side!r}, which new nodes "
                    'lack. Fit it again, on a graph that has them.'
                )
            data[side].num_nodes = size
        columns = {
            key: graph[RATES].get(key) for key in ('edge_weight', *EDGE_COLUMNS)
        } | {'edge_attr': _edge_attr_of(pairs, data[edge_type])}
        for name in self.own:
            data[name].edge_index = pairs.flip(0) if name in reverses else pairs
            for key, values in columns.items():
                data[name][key] = values
        return data, edge_type

    def with_users(self, is_kept: Tensor) -> Self:
        """The other users go, and later ones move up."""
        user = self.own[0][0]
        data = self.data.subgraph({user: is_kept[: self.data[user].num_nodes]})
        x = self.data[user].get('x')
        if x is not None and x.dim() == 1 and (x == torch.arange(len(x))).all():
            data[user].x = x[: data[user].num_nodes]  # These number a table's rows.
        return replace(self, data=data)

    def with_blank_users(self, users: Tensor) -> Self:
        """These users keep their numbers, but have no edges and zeros for ``x``."""
        user, kept = self.own[0][0], dict[EdgeType, Tensor]()
        for name, edges in self.data.collect('edge_index').items():
            for node_type, index in zip(name[::2], edges):
                if node_type == user:
                    kept[name] = ~torch.isin(index, users) & kept.get(name, True)
        data = self.data.edge_subgraph(kept)
        if (x := data[user].get('x')) is not None and x.dim() > 1:
            data[user].x = x.index_fill(0, users[users < len(x)], 0)
        return replace(self, data=data)

    def to_stored(self) -> tuple[dict[str, Tensor], dict[str, Any]]:
        tensors = {
            f'{number}.{key}': value
            for number, store in enumerate(self.data.stores[1:])
            for key, value in store.items()
            if isinstance(value, Tensor)
        }
        nodes = {name: store.num_nodes for name, store in self.data.node_items()}
        return tensors, {'nodes': nodes, 'edges': self.data.edge_types, 'own': self.own}

    @classmethod
    def from_stored(cls, tensors: dict[str, Tensor], info: dict[str, Any]) -> Self:
        data = HeteroData({name: {'num_nodes': n} for name, n in info['nodes'].items()})
        stores = [*data.node_stores, *(data[tuple(name)] for name in info['edges'])]
        for name, value in tensors.items():
            number, key = name.split('.')
            stores[int(number)][key] = value
        return cls(data, list(map(tuple, info['own'])))

    def _copies(self) -> dict[EdgeType, Tensor]:
        """Their edges, with the users on top."""
        return {
            name: store.edge_index.flip([] if name[0] == self.own[0][0] else [0])
            for name, store in self.data.edge_items()
            if 'is_copy' in store
        }


def _edge_attr_of(pairs: Tensor, store: Any) -> Tensor | None:
    """That of each pair's first edge in ``store``, and zeros where it has none."""
    if (values := store.get('edge_attr')) is None:
        return None
    keys, order = pair_keys(*store.edge_index).sort(stable=True)
    found = contains(store.edge_index, pairs)
    rows = values.new_zeros(len(found), *values.shape[1:])
    rows[found] = values[order[torch.searchsorted(keys, pair_keys(*pairs[:, found]))]]
    return rows


def _in_seconds(time: Tensor) -> Tensor:
    """In the unit that the interactions' times get."""
    return torch.tensor(in_seconds(time.detach().cpu().double().numpy()))
