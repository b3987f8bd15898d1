"""The ways in which the rest of a graph can give held-out interactions away."""

import copy
import re
import warnings

import torch
from torch import Tensor
from torch_geometric.data import HeteroData

from pyg_recdcl.data.degrees import mirror_order
from pyg_recdcl.data.edges import EdgeType, contains, pair_keys
from pyg_recdcl.errors import InputError

# A relation with this share of its edges among another's pairs was made from those.
# It is below 1 because one graph of a split does not know the pairs of later parts.
_COPIED_SHARE = 0.75
# What an edge that stands for several events may have summed over all of them.
TOTALS = ('count', 'last_time', 'amount', 'edge_weight')


def parallel_edges(data: HeteroData, edge_type: EdgeType) -> dict[EdgeType, Tensor]:
    """The other relations between the same node types, turned the same way."""
    own, found = data[edge_type].edge_index, {}
    for name, edges in data.collect('edge_index').items():
        ways = [edges] * (name[::2] == edge_type[::2])
        ways += [edges.flip(0)] if name[::-2] == edge_type[::2] else []
        if len(ways) == 2:  # Within one node type, only the content tells the way.
            ways = [max(ways, key=lambda w: (w.equal(own), contains(own, w).sum()))]
        if ways and name != edge_type:
            found[name] = ways[0]
    return found


def copies_of(
    data: HeteroData, edge_type: EdgeType, pairs: Tensor
) -> dict[EdgeType, Tensor]:
    """The :func:`parallel_edges` that repeat ``pairs``, by their content or by
    the names that ``ToUndirected`` gives."""
    return {
        name: edges
        for name, edges in parallel_edges(data, edge_type).items()
        if _stem(name) == _stem(edge_type)
        or contains(pairs, edges).float().mean() >= _COPIED_SHARE
    }


def _stem(edge_type: EdgeType) -> str:
    return re.sub('^(rev_)+', '', edge_type[1])


def inherited_times(
    data: HeteroData, times: dict[EdgeType, Tensor]
) -> dict[EdgeType, Tensor]:
    """The times of the relations that have none, but copy one that has. Where a copy
    is not exact, a pair counts from its first event, and its repeats never do."""
    exact: dict[EdgeType, Tensor] = {}
    partial: dict[EdgeType, Tensor] = {}
    for source, time in times.items():
        pairs = data[source].edge_index.to(time.device)
        for name, edges in copies_of(data, source, data[source].edge_index).items():
            if name in times or not len(time):
                continue
            edges = edges.to(time.device)
            if (order := mirror_order(pairs, edges.flip(0))) is not None:
                if name not in exact or _stem(name) == _stem(source):
                    exact[name] = time[order]
                continue
            keys, place = pair_keys(*torch.cat([pairs, edges], 1)).unique(
                return_inverse=True
            )
            own, copied = place[: len(time)], place[len(time) :]
            first = time.new_full([len(keys)], time.min().item())
            first.scatter_reduce_(0, own, time, 'amin', include_self=False)
            is_repeat = ~is_first(edges) & contains(pairs, edges)
            partial.setdefault(name, first[copied].masked_fill(is_repeat, never(time)))
    return partial | exact


def is_first(pairs: Tensor) -> Tensor:
    """Marks the first occurrence of each pair."""
    keys, order = pair_keys(*pairs).sort(stable=True)
    marks = torch.ones_like(keys, dtype=torch.bool)
    marks[order[1:]] = keys[1:] != keys[:-1]
    return marks


def never(time: Tensor) -> float:
    """A time after all others."""
    return torch.inf if time.is_floating_point() else torch.iinfo(time.dtype).max


def is_after(time: Tensor, moment: Tensor) -> Tensor:
    """An unknown time may be a later one. Whole numbers are compared exactly."""
    if time.is_floating_point() or moment.is_floating_point():
        return ~(time.double() <= moment.double())
    return time.long() > moment


def own_times(data: HeteroData) -> dict[EdgeType, Tensor]:
    """The ``time`` of each relation that has one."""
    return {
        name: _time_of(store, store.edge_index.size(1), name)
        for name, store in data.edge_items()
        if 'time' in store and 'edge_index' in store
    }


def later_nodes(data: HeteroData, moment: Tensor) -> dict[str, Tensor]:
    return {
        name: is_after(_time_of(store, store.num_nodes, name), moment)
        for name, store in data.node_items()
        if 'time' in store
    }


def _time_of(store: dict, size: int, name: object) -> Tensor:
    if not isinstance(time := store['time'], Tensor) or time.shape != (size,):
        raise InputError(f'The time of {name!r} must be a tensor of shape [{size}].')
    return time


def later_edges(
    data: HeteroData, times: dict[EdgeType, Tensor], moment: Tensor
) -> dict[EdgeType, Tensor]:
    """Marks the edges that come after a moment, or that touch a node that does."""
    nodes, marks = later_nodes(data, moment), {}
    for name, edges in data.collect('edge_index').items():
        marks[name] = torch.zeros_like(edges[0], dtype=torch.bool)
        if name in times:
            marks[name] |= is_after(times[name], moment)
        for node_type, index in zip(name[::2], edges):
            if node_type in nodes:
                marks[name] |= nodes[node_type][index]
    return marks


def blank_later_nodes(data: HeteroData, moments: dict[str, Tensor]) -> None:
    """A node after its type's moment keeps its number, and nothing else."""
    for name, moment in moments.items():
        is_later, store = later_nodes(data, moment).get(name), data[name]
        if is_later is None or not is_later.any():
            continue
        for key in store.node_attrs():
            if isinstance(store[key], Tensor) and key not in ('n_id', 'node_id'):
                store[key] = store[key].clone()
                store[key][is_later] = never(store[key]) if key == 'time' else 0


def without_later_totals(data: HeteroData, moment: Tensor | str) -> HeteroData:
    """An edge of merged events cannot be cut in time. So a relation whose edges run
    past a moment loses its totals, as do its copies. The moment may be an attribute's
    name, and is then each edge's own."""
    data = copy.copy(data)
    data.pop('event_log', None)
    spoilt: set[EdgeType] = set()
    for name, store in data.edge_items():
        end = (
            store.get(moment, store.get('time')) if isinstance(moment, str) else moment
        )
        if 'last_time' in store and end is not None:
            runs_past = bool(is_after(store.last_time, end).any())
        else:
            runs_past = (
                'time' in store and 'count' in store and (store['count'] > 1).any()
            )
        if runs_past:
            spoilt |= {name, *copies_of(data, name, store.edge_index)}
    if any('edge_weight' in data[name] for name in spoilt):
        warnings.warn(
            'edge_weight is left out: an edge stands for several events, so its weight '
            'may know of later ones. Weigh the edges after a split, or give each event '
            'an edge of its own.',
            stacklevel=3,
        )
    for name in spoilt:
        for key in TOTALS:
            del data[name][key]
    return data
