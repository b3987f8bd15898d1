"""A batch of a neighbour loader, as a graph that an encoder can propagate over."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor
from torch_geometric.data import HeteroData

from pyg_recdcl.data.degrees import edge_norms
from pyg_recdcl.data.edges import EdgeType, local_targets
from pyg_recdcl.errors import InputError
from pyg_recdcl.nn.weighted_edges import WeightedEdges
from pyg_recdcl.ops.sparse import SparseRows


@dataclass
class SampledLayer:
    """The ``edges`` into the nodes that later layers still need, and the places of
    the ``seeds`` among those nodes."""

    edges: WeightedEdges
    seeds: Tensor


class SampledGraph:
    """Directed, weighted edges between copies of some of the table's rows. It serves
    the embeddings of its own pairs and nothing else."""

    def __init__(
        self,
        batch: HeteroData,
        edge_type: EdgeType,
        num_users: int,
        device: torch.device,
    ) -> None:
        self.batch, self.edge_type, self.device = batch, edge_type, device
        users, items = batch[edge_type[0]].n_id, batch[edge_type[2]].n_id
        self.table_rows = torch.cat([users, items + num_users]).to(device)
        self._first_item = len(users)
        self.num_hops = len(batch[edge_type].get('num_sampled_edges', ())) or None
        self._seeds = Seeds(batch, edge_type, device)

    @cached_property
    def adj(self) -> SparseRows:
        """It needs the nodes' degrees, which a user's own encoder does without."""
        first = {self.edge_type[0]: 0, self.edge_type[2]: self._first_item}
        entries = []
        for name, norm in edge_norms(self.batch, self.edge_type).items():
            source, target = self.batch[name].edge_index
            entries.append((target + first[name[2]], source + first[name[0]], norm))
        row, col, value = (torch.cat(part).to(self.device) for part in zip(*entries))
        size = len(self.table_rows)
        return SparseRows.from_entries(row, col, value, (size, size))

    def layers(
        self, users: Tensor, items: Tensor, num_layers: int
    ) -> tuple[Tensor, Tensor, list[SampledLayer]]:
        """The rows of the table that the embeddings of these users and items depend
        on, their own places among those rows, and the layers, first to last."""
        if self.num_hops is not None and self.num_hops < num_layers:
            raise InputError(
                f'The model has {num_layers} layers, but the batch has '
                f'{self.num_hops} hop(s). Give num_neighbors a number for each layer.'
            )
        users, items = self._seeds.locate(users, items)
        seeds = torch.cat([users, items + self._first_item])
        nodes, seeds = seeds.unique(return_inverse=True)
        layers: list[SampledLayer] = []
        for _ in range(num_layers):
            block, count = self.adj.select(nodes), len(nodes)
            nodes, places = torch.cat([nodes, block.col]).unique(return_inverse=True)
            block = SparseRows(block.ptr, places[count:], block.value, len(nodes))
            layers.insert(0, SampledLayer(WeightedEdges.from_rows(block), seeds))
            seeds = places[seeds]
        return self.table_rows[nodes], seeds, layers


class Seeds:
    """Where the nodes of a sampled batch's pairs stand in that batch. A disjoint batch
    has a copy of a node for each pair, so a pair finds its own by position."""

    def __init__(
        self, batch: HeteroData, edge_type: EdgeType, device: torch.device
    ) -> None:
        self._n_ids = [batch[name].n_id.to(device) for name in edge_type[::2]]
        self._is_disjoint = 'batch' in batch[edge_type[0]]
        both = (local_targets(batch, edge_type, positive) for positive in (True, False))
        self._pairs = [pairs.to(device) for pairs in both if pairs is not None]
        if not self._pairs:
            raise InputError('A sampled batch needs pairs. Take it from a link loader.')

    def locate(self, users: Tensor, items: Tensor) -> tuple[Tensor, Tensor]:
        """The places in the batch of users and items of the whole graph."""
        user_ids, item_ids = self._n_ids
        users, items = users.to(user_ids), items.to(item_ids)
        for user_seeds, item_seeds in self._pairs:
            if users.equal(user_ids[user_seeds]) and items.equal(item_ids[item_seeds]):
                return user_seeds, item_seeds
        if self._is_disjoint:
            raise InputError(
                'A disjoint batch can score only its own pairs, in their order. Leave '
                'edge_label_index out.'
            )
        user_seeds, item_seeds = self._pairs[-1]
        return _find(users, user_seeds, user_ids), _find(items, item_seeds, item_ids)


def _find(nodes: Tensor, seeds: Tensor, n_id: Tensor) -> Tensor:
    known, order = n_id[seeds].sort()
    place = torch.searchsorted(known, nodes.contiguous()).clamp_(max=len(seeds) - 1)
    if not torch.equal(known[place], nodes):
        raise InputError('A sampled batch can score only its own edge_label_index.')
    return seeds[order[place]]
