"""What a graph says about its items, apart from who has them."""

import zlib
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor
from torch_geometric.data import HeteroData
from torch_geometric.utils import scatter

from pyg_recdcl.data.edges import HAS, EdgeType, find_edge_type
from pyg_recdcl.errors import InputError
from pyg_recdcl.nn.weighted_edges import WeightedEdges
from pyg_recdcl.ops.sparse import SparseRows


@dataclass(frozen=True, eq=False)
class ItemInputs:
    """The edges from items to ``feature`` nodes, and the items' dense ``x``.

    Attributes:
        shape: The numbers of items and of features.
    """

    shape: tuple[int, int]
    edge_index: Tensor | None = None
    edge_weight: Tensor | None = None
    x: Tensor | None = None

    @classmethod
    def of(
        cls,
        data: HeteroData,
        edge_type: EdgeType | None,
        device: torch.device | None = None,
    ) -> 'ItemInputs':
        item = find_edge_type(data, edge_type)[2]
        types = [t for t in data.edge_types if t[::2] == (item, HAS[2])]
        if len(types) > 1:
            raise InputError(
                f'Join the edges from items to features, {types}, into one type.'
            )
        store = data[types[0]] if types else {}
        x = data[item].get('x')
        if x is not None and x.dim() == 1:  # Indices into a table describe no item.
            x = x.unsqueeze(1) if x.is_floating_point() else None
        tensors = store.get('edge_index'), store.get('edge_weight'), x
        shape = data[item].num_nodes, data[HAS[2]].num_nodes if types else 0
        return cls(shape, *tensors).to(device)

    def to(self, device: torch.device | None, copy: bool = False) -> 'ItemInputs':
        moved = (t if t is None else t.to(device, copy=copy) for t in self.tensors())
        return ItemInputs(self.shape, *moved)

    @property
    def has_any(self) -> bool:
        return self.edge_index is not None or self.x is not None

    def fingerprint(self) -> int:
        """Tells these inputs from any others."""
        checksum = zlib.crc32(repr(self.shape).encode())
        for tensor in self.tensors():
            if tensor is not None:
                checksum = zlib.crc32(tensor.detach().cpu().numpy().tobytes(), checksum)
        return checksum

    def tensors(self) -> list[Tensor | None]:
        return [self.edge_index, self.edge_weight, self.x]

    @property
    def matrix(self) -> SparseRows | None:
        """Items by features. Without weights, each item's row has unit norm."""
        return None if self.messages is None else self.messages.rows

    @property
    def transposed(self) -> SparseRows | None:
        return None if self.messages is None else self.messages.transposed

    @cached_property
    def messages(self) -> WeightedEdges | None:
        """The edges from the features to the items."""
        if self.edge_index is None:
            return None
        item, feature = self.edge_index.long()
        weight = self.edge_weight
        if weight is None:
            ones = torch.ones_like(item, dtype=torch.float32)
            weight = scatter(ones, item, dim_size=self.shape[0])[item].rsqrt()
        return WeightedEdges(torch.stack([feature, item]), weight.float(), self.shape)
