"""A batch of a neighbour loader, as a graph that an encoder can propagate over."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch_geometric.data import HeteroData

from pyg_recdcl.data.degrees import edge_norms
from pyg_recdcl.data.edges import EdgeType
from pyg_recdcl.errors import InputError
from pyg_recdcl.nn.seeds import Seeds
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
        users, items = batch[edge_type[0]].n_id, batch[edge_type[2]].n_id
        self.table_rows = torch.cat([users, items + num_users]).to(device)
        self._first_item = len(users)
        first = {edge_type[0]: 0, edge_type[2]: len(users)}
        entries = []
        for name, norm in edge_norms(batch, edge_type).items():
            source, target = batch[name].edge_index
            entries.append((target + first[name[2]], source + first[name[0]], norm))
        row, col, value = (torch.cat(column).to(device) for column in zip(*entries))
        size = len(self.table_rows)
        self.num_hops = len(batch[edge_type].get('num_sampled_edges', ())) or None
        self.adj = SparseRows.from_entries(row, col, value, (size, size))
        self._seeds = Seeds(batch, edge_type, device)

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
