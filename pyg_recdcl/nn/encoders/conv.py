from typing import Any

import torch
from torch import Tensor
from torch_geometric.nn import LGConv

from pyg_recdcl.ops.memory import MemoryPool
from pyg_recdcl.ops.sparse import SparseRows
from pyg_recdcl.ops.sparse_product import sparse_product


class SymmetricLGConv(LGConv):
    """An :class:`~torch_geometric.nn.conv.LGConv` that also takes a symmetric,
    normalised adjacency as :class:`SparseRows`, and then forms no message per edge
    and no transposed matrix."""

    def __init__(self) -> None:
        super().__init__(normalize=False)

    def forward(
        self, x: Tensor, edge_index: Any, edge_weight: Tensor | None = None
    ) -> Tensor:
        if isinstance(edge_index, SparseRows):
            return self.message_and_aggregate(edge_index, x)
        return super().forward(x, edge_index, edge_weight)

    def message_and_aggregate(self, adj_t: Any, x: Tensor) -> Tensor:
        if isinstance(adj_t, SparseRows):
            return _SymmetricProduct.apply(x, adj_t)
        return super().message_and_aggregate(adj_t, x)


class _SymmetricProduct(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, adj: SparseRows) -> Tensor:
        ctx.adj = adj
        return adj.matmul(x.detach(), MemoryPool()).detach()

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None]:
        return _SymmetricProduct.apply(grad, ctx.adj), None


class BipartiteLGConv(LGConv):
    """An :class:`~torch_geometric.nn.conv.LGConv` from one node type to another, whose
    weighted edges are :class:`SparseRows` with a row for each target."""

    def __init__(self) -> None:
        super().__init__(normalize=False)
        self._pool = MemoryPool()

    def forward(
        self, x: Tensor, edges: SparseRows, transposed: SparseRows | None = None
    ) -> Tensor:
        """Knowing the ``transposed`` edges saves the backward pass a sort."""
        return sparse_product(edges, x, transposed, self._pool)
