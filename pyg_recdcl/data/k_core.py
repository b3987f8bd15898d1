import torch
from torch_geometric.data import HeteroData
from torch_geometric.transforms import BaseTransform

from pyg_recdcl._pairs import first_occurrences, k_core
from pyg_recdcl.data.convert import RawIds
from pyg_recdcl.data.edges import EdgeType, find_edge_type, global_targets
from pyg_recdcl.data.forms import as_hetero
from pyg_recdcl.errors import InputError


class KCore(BaseTransform):
    r"""Removes users and items with fewer than :obj:`k` distinct neighbours, again
    and again until none is left, and numbers the rest anew.

    Args:
        k: The least number of interactions. (default: 5)
        edge_type: The edges from users to items. (default: inferred)
    """

    def __init__(self, k: int = 5, edge_type: EdgeType | None = None) -> None:
        self.k = k
        self.edge_type = edge_type

    def forward(self, data: HeteroData) -> HeteroData:
        data = as_hetero(data)
        edge_type = find_edge_type(data, self.edge_type)
        if global_targets(data, edge_type) is not None:
            raise InputError('The graph is split already. Apply KCore before a split.')
        edge_index = data[edge_type].edge_index
        pairs = edge_index.cpu().numpy()
        pairs = pairs[:, first_occurrences(pairs)]
        users, items = torch.from_numpy(pairs[:, k_core(pairs, self.k)]).to(edge_index)
        if not users.numel():
            raise InputError(f'The {self.k}-core of the graph is empty. Lower k.')
        kept = {edge_type[0]: users.unique(), edge_type[2]: items.unique()}
        core = data.subgraph(kept)
        for node_type, nodes in kept.items():
            if isinstance(ids := data[node_type].get('raw_id'), RawIds):
                core[node_type].raw_id = RawIds(ids[nodes])
        return core

    def __repr__(self) -> str:
        return f'{type(self).__name__}({self.k})'
