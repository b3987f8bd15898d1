"""How neighbours are sampled, and the times and weights that this takes."""

from dataclasses import dataclass, fields

import torch
from torch import Tensor
from torch_geometric.data import HeteroData

from pyg_recdcl.data.degrees import mirror_order
from pyg_recdcl.data.edges import EdgeType
from pyg_recdcl.data.relations import inherited_times
from pyg_recdcl.errors import InputError

_CHOICES = {
    'subgraph_type': ('directional', 'bidirectional', 'induced'),
    'temporal_strategy': ('uniform', 'last'),
}


@dataclass(frozen=True)
class SamplingOptions:
    """The arguments of PyG's ``NeighborSampler``, with its defaults."""

    replace: bool = False
    subgraph_type: str = 'directional'
    disjoint: bool = False
    temporal_strategy: str = 'uniform'
    time_attr: str | None = None
    weight_attr: str | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                raise InputError(f'{name} must be one of {choices}, not {value!r}.')
        if self.temporal_strategy == 'last' and self.time_attr is None:
            raise InputError("temporal_strategy='last' needs time_attr.")
        if self.temporal_strategy == 'last' and (self.replace or self.weight_attr):
            raise InputError(
                "temporal_strategy='last' draws nothing at random. Leave out replace "
                'and weight_attr.'
            )

    def changed(self) -> list[str]:
        """The names of the options that are not at their defaults."""
        return [f.name for f in fields(self) if getattr(self, f.name) != f.default]


def node_times(data: HeteroData, time_attr: str | None) -> dict[str, Tensor]:
    return {
        name: _checked(store[time_attr], store.num_nodes, f'time_attr of {name!r}')
        for name, store in data.node_items()
        if time_attr in store
    }


def edge_times(
    data: HeteroData, time_attr: str | None, reverse: dict[EdgeType, EdgeType]
) -> dict[EdgeType, Tensor]:
    """The time from which each edge may be followed: its own, that of the edge it
    copies, or its source's."""
    if time_attr is None:
        return {}
    times = _edge_values(data, time_attr, reverse, 'time_attr')
    of_nodes = node_times(data, time_attr)
    if bool(times) == bool(of_nodes):
        raise InputError(
            f'time_attr={time_attr!r} must name an attribute of either edges or nodes, '
            f'but {"both have" if times else "neither has"} it.'
        )
    return (times | inherited_times(data, times)) or {
        name: of_nodes[name[0]][store.edge_index[0].cpu()]
        for name, store in data.edge_items()
        if name[0] in of_nodes and 'edge_index' in store
    }


def edge_odds(
    data: HeteroData, weight_attr: str | None, reverse: dict[EdgeType, EdgeType]
) -> dict[EdgeType, Tensor]:
    """The weights in proportion to which edges are drawn."""
    if weight_attr is None:
        return {}
    odds = _edge_values(data, weight_attr, reverse, 'weight_attr')
    if not odds:
        raise InputError(
            f'weight_attr={weight_attr!r} is not an attribute of any edge type.'
        )
    if any((values < 0).any() or values.isinf().any() for values in odds.values()):
        raise InputError(f'weight_attr={weight_attr!r} must be finite and at least 0.')
    return odds


def reverse_relations(
    data: HeteroData, both: list[EdgeType]
) -> dict[EdgeType, EdgeType]:
    """The reverse of each relation that has one: by name, or else by content. A
    symmetric relation is its own reverse."""
    edges = data.collect('edge_index')
    pairs = [(both[0], both[1])]
    pairs += [(t, (t[2], f'rev_{t[1]}', t[0])) for t in edges]
    pairs += [
        (one, other)
        for one in edges
        for other in edges
        if one not in both
        and one[::2] == other[::-2]
        and mirror_order(edges[one], edges[other]) is not None
    ]
    reverse: dict[EdgeType, EdgeType] = {}
    for one, other in pairs:
        if other in edges and one not in reverse and other not in reverse:
            reverse |= {one: other, other: one}
    return reverse


def _edge_values(
    data: HeteroData, attr: str, reverse: dict[EdgeType, EdgeType], argument: str
) -> dict[EdgeType, Tensor]:
    """An attribute of edges, which holds for their reverse too if that has none."""
    values = {
        name: _checked(store[attr], store.edge_index.size(1), f'{argument} of {name}')
        for name, store in data.edge_items()
        if attr in store and 'edge_index' in store
    }
    for name, other in reverse.items():
        if name in values and other not in values:
            order = mirror_order(
                data[name].edge_index.cpu(), data[other].edge_index.cpu()
            )
            if order is None:
                raise InputError(
                    f'{argument}={attr!r} is missing on {other}, whose edges are not '
                    f'those of {name} in reverse. Set it there too.'
                )
            values[other] = values[name][order]
    return values


def _checked(values: object, size: int, name: str) -> Tensor:
    if not isinstance(values, Tensor) or values.shape != (size,):
        raise InputError(f'{name} must be a tensor of shape [{size}].')
    if values.isnan().any():
        raise InputError(f'{name} holds NaN. Fill it in, or remove what has no value.')
    return values.detach().to(
        'cpu', torch.float64 if values.is_floating_point() else torch.long
    )
