"""A batch of a neighbour loader, as a graph that an encoder can propagate over."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor
from torch_geometric.data import HeteroData

from pyg_recdcl.data.degrees import edge_norms
from pyg_recdcl.data.edges import EdgeType
from pyg_recdcl.errors import InputError
from pyg_recdcl.ops.sparse import SparseRows
from pyg_recdcl.ops.sparse_product import sparse_product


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
        first = {edge_type[0]: 0, edge_type[2]: len(users)}
        entries = []
        for name, norm in edge_norms(batch, edge_type).items():
            source, target = batch[name].edge_index
            entries.append((target + first[name[2]], source + first[name[0]], norm))
        row, col, value = (torch.cat(column).to(device) for column in zip(*entries))
        size = len(self.table_rows)
        self.num_hops = len(batch[edge_type].get('num_sampled_edges', ())) or None
        self.adj = SparseRows.from_entries(row, col, value, (size, size))

        user, item = batch[edge_type].edge_label_index.to(device)
        seeds = torch.cat([user, item + len(users)])
        self._seed_rows, order = self.table_rows[seeds].sort()
        self._seeds = seeds[order]

    def propagate(
        self, lookup: Callable[[Tensor], Tensor], rows: Tensor, weights: Sequence[float]
    ) -> Tensor:
        """The weighted sum of the layers at ``rows``. ``lookup`` reads the table."""
        place = torch.searchsorted(self._seed_rows, rows).clamp_(
            max=len(self._seeds) - 1
        )
        if not torch.equal(self._seed_rows[place], rows):
            raise InputError('A sampled batch serves only its own edge_label_index.')
        if self.num_hops is not None and self.num_hops < len(weights) - 1:
            raise InputError(
                f'The model has {len(weights) - 1} layers, but the batch has '
                f'{self.num_hops} hop(s). Give num_neighbors a number for each layer.'
            )
        needed, blocks = [self._seeds[place]], []
        for _ in weights[1:]:
            block = self.adj.select(needed[-1])
            neighbors, local = block.col.unique(return_inverse=True)
            needed.append(neighbors)
            blocks.append(SparseRows(block.ptr, local, block.value, len(neighbors)))
        layers = lookup(self.table_rows[torch.cat(needed)]).split([*map(len, needed)])
        out = layers[-1] * weights[-1]
        for block, own, weight in reversed([*zip(blocks, layers, weights)]):
            out = sparse_product(block, out).add(own, alpha=weight)
        return out
