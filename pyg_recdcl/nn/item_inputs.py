"""What a graph says about its items, apart from who has them."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor
from torch_geometric.data import HeteroData

from pyg_recdcl.data.edges import HAS, EdgeType, find_edge_type
from pyg_recdcl.errors import InputError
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
        cls, data: HeteroData, edge_type: EdgeType | None, device: torch.device
    ) -> 'ItemInputs':
        item = find_edge_type(data, edge_type)[2]
        types = [t for t in data.edge_types if t[::2] == (item, HAS[2])]
        if len(types) > 1:
            raise InputError(
                f'Join the edges from items to features, {types}, into one type.'
            )
        store = data[types[0]] if types else {}
        tensors = store.get('edge_index'), store.get('edge_weight'), data[item].get('x')
        shape = data[item].num_nodes, data[HAS[2]].num_nodes if types else 0
        return cls(shape, *(None if t is None else t.to(device) for t in tensors))

    def clone(self) -> 'ItemInputs':
        return ItemInputs(
            self.shape,
            *(t if t is None else t.detach().clone() for t in self.tensors()),
        )

    @property
    def has_any(self) -> bool:
        return self.edge_index is not None or self.x is not None

    def tensors(self) -> list[Tensor | None]:
        return [self.edge_index, self.edge_weight, self.x]

    @cached_property
    def matrix(self) -> SparseRows | None:
        """Items by features. Without weights, each item's row has unit norm."""
        if self.edge_index is None:
            return None
        item, feature = self.edge_index.long()
        weight = self.edge_weight
        if weight is None:
            weight = item.bincount()[item].float().rsqrt()
        return SparseRows.from_entries(item, feature, weight.float(), self.shape)

    @cached_property
    def transposed(self) -> SparseRows | None:
        return None if self.matrix is None else self.matrix.transpose()
