r"""A few rows of :math:`\sum_l w_l \hat{A}^l X`, exactly, at the cost of those rows.

By Horner's rule the sum is :math:`h_L`, where :math:`h_0 = w_L X` and
:math:`h_k = w_{L-k} X + \hat{A} h_{k-1}`. Each :math:`h_k` is needed only at the
neighbours of the rows needed from :math:`h_{k+1}`. A plan lists those rows and the
sparse blocks between them; it is made anew for each batch.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from pyg_recdcl.nn.kernels.memory import MemoryPool
from pyg_recdcl.nn.kernels.sparse import SparseRows


@dataclass
class _Hop:
    """``h = block @ h + weight * x[rows]``. Without rows it covers the graph."""

    block: SparseRows
    rows: Tensor | None
    weight: float

    def forward(self, h: Tensor, x: Tensor, pool: MemoryPool) -> Tensor:
        h = self.block.matmul(h, pool)
        if self.weight:
            h.add_(x if self.rows is None else x[self.rows], alpha=self.weight)
        return h

    def backward(self, grad: Tensor, pool: MemoryPool) -> Tensor:
        # The whole adjacency is symmetric, so it is its own transpose.
        block = self.block if self.rows is None else self.block.transpose()
        return block.matmul(grad, pool)

    def add_own_gradient(self, total: Tensor, grad: Tensor) -> None:
        if self.weight and self.rows is None:
            total.add_(grad, alpha=self.weight)
        elif self.weight and self.rows is not None:
            total.index_add_(0, self.rows, grad * self.weight)


class Propagator:
    """Plans and runs the propagation of one graph.

    Args:
        adj: The symmetric, normalised adjacency.
        weights: The weights of layers 0 to L, with L at least 1.
    """

    def __init__(self, adj: SparseRows, weights: Sequence[float]) -> None:
        self.adj = adj
        self.weights = list(weights)
        self.pool = MemoryPool()
        # The first hop reads X for both of its terms, so they are one matrix.
        loops = torch.arange(adj.num_rows, device=adj.col.device)
        own = adj.value.new_full((adj.num_rows,), weights[-2])
        self.first = SparseRows.from_entries(
            torch.cat([loops, adj.row]),
            torch.cat([loops, adj.col]),
            torch.cat([own, adj.value * weights[-1]]),
            (adj.num_rows, adj.num_cols),
        )
        paths = torch.zeros_like(loops).index_add_(
            0, adj.row, self.first.counts[adj.col]
        )
        # On the host, so that one copy of the rows tells every size in a plan.
        self._sizes = torch.stack([adj.counts, paths]).cpu()

    def __call__(self, x: Tensor, rows: Tensor) -> Tensor:
        return _Propagate.apply(x, self._plan(rows), self.pool)

    def _plan(self, rows: Tensor) -> list[_Hop]:
        """The hops, from the one that reads X to the one that gives ``rows``."""
        hops: list[_Hop] = []
        needed: Tensor | None = rows
        for layer, weight in enumerate(self.weights[:-2]):
            if needed is None:
                hops.append(_Hop(self.adj, None, weight))
                continue
            edges, paths = self._sizes[:, needed.cpu()].sum(1).tolist()
            block = self.adj.select(needed, edges)
            if layer == len(self.weights) - 3 and paths <= self.first.num_entries:
                # Few enough paths: take both hops at once, with nothing between.
                hops.append(_Hop(block.compose(self.first, paths), needed, weight))
                return hops[::-1]
            neighbors = None
            if paths <= self.first.num_entries // 2:
                neighbors, local = block.col.unique(return_inverse=True)
                block = SparseRows(block.ptr, local, block.value, neighbors.numel())
            hops.append(_Hop(block, needed, weight))
            needed = neighbors
        first = self.first if needed is None else self.first.select(needed)
        return [_Hop(first, needed, 0.0), *hops[::-1]]


class _Propagate(torch.autograd.Function):
    """Autograd would allocate a table-sized gradient for every use of X."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, hops: list[_Hop], pool: MemoryPool) -> Tensor:
        ctx.hops, ctx.pool = hops, pool
        h = x = x.detach()
        for hop in hops:
            h = hop.forward(h, x, pool)
        return h.detach()

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        arrived = []
        for hop in reversed(ctx.hops):
            arrived.append((hop, grad))
            grad = hop.backward(grad, ctx.pool)
        for hop, hop_grad in arrived:
            hop.add_own_gradient(grad, hop_grad)
        return grad, None, None
