r"""A few rows of :math:`\sum_l w_l \hat{A}^l X`, exactly, at the cost of those rows.

By Horner's rule the sum is :math:`h_L`, where :math:`h_0 = w_L X` and
:math:`h_k = w_{L-k} X + \hat{A} h_{k-1}`. Each :math:`h_k` is needed only at the
neighbours of the rows needed from :math:`h_{k+1}`. A plan lists those rows and the
sparse blocks between them; it is made anew for each batch.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from pyg_recdcl.ops.locality import OrderedHop, ordered_hop
from pyg_recdcl.ops.memory import MemoryPool
from pyg_recdcl.ops.merged_hop import MergedHop
from pyg_recdcl.ops.sparse import SparseRows
from pyg_recdcl.ops.table_gradient import TableGradient, deferred_gradients

# Measured, in units of one feature carried over one edge: cutting an edge out of the
# graph, and writing one feature of a row between two hops.
_COST_OF_CUTTING = 200
_COST_OF_WRITING = 8
# Merged hops pay while the table is wide, few paths meet and the batch fits in cache.
_LEAST_MERGED_WIDTH, _MAX_PATHS_FOR_AN_EDGE, _MAX_MERGED_SIZE = 1024, 3, 1 << 21
# Ordering the rows pays where the table outgrows the cache and each row is read often.
# It costs a few steps, so a graph that serves only a few is left as it is.
_LEAST_ORDERED_SIZE, _LEAST_ORDERED_DEGREE, _USES_BEFORE_ORDERING = 1 << 22, 16, 8


@dataclass
class _Hop:
    """``h = block @ h + weight * x[rows]``. Without rows it covers the graph.
    With ``place``, the hop before it has left row ``n`` of ``h`` at ``place[n]``."""

    block: SparseRows
    rows: Tensor | None
    weight: float
    place: Tensor | None = None

    def forward(self, h: Tensor, x: Tensor, pool: MemoryPool) -> Tensor:
        block = self.block
        if self.place is not None:
            block = replace(block, col=self.place.index_select(0, block.col))
        h = block.matmul(h, pool)
        if self.weight:
            own = x if self.rows is None else x.index_select(0, self.rows)
            h.add_(own, alpha=self.weight)
        return h

    def backward(self, grad: Tensor, pool: MemoryPool) -> tuple[SparseRows, Tensor]:
        """The gradient of ``h``, as two factors that are yet to be multiplied."""
        # The whole adjacency is symmetric, so it is its own transpose.
        return self.block if self.rows is None else self.block.transpose(), grad


class Propagator:
    """Plans and runs the propagation of one graph.

    Args:
        adj: The symmetric, normalised adjacency.
        weights: The weights of layers 0 to L.
    """

    def __init__(self, adj: SparseRows, weights: Sequence[float]) -> None:
        self.adj = adj
        self.pool = MemoryPool()
        self.outer_weights = list(weights[:-2])
        # The first hop reads X for both of its terms, so they are one matrix.
        loops = torch.arange(adj.num_rows, device=adj.col.device)
        entries = [(loops, loops, adj.value.new_full(loops.shape, weights[-2:][0]))]
        if len(weights) > 1:
            entries.append((adj.row, adj.col, adj.value * weights[-1]))
        row, col, value = map(torch.cat, zip(*entries))
        self.first = SparseRows.from_entries(row, col, value, (len(loops), len(loops)))
        self._num_whole_uses = 0

    def __call__(self, x: Tensor, rows: Tensor) -> Tensor:
        merged = self._merged(x, rows)
        hops = [merged] if merged else self._in_order(self.plan(rows, x.size(1)), x)
        return _Propagate.apply(x, hops, self.pool)

    def plan(self, rows: Tensor, width: int) -> list[_Hop]:
        """The hops, from the one that reads X to the one that gives ``rows``. The
        sizes of the blocks depend on the batch, so each hop reads them from the
        device, once; a step waits for the device nowhere else."""
        hops: list[_Hop] = []
        needed: Tensor | None = rows
        num_edges = int(self.adj.counts[rows].sum()) if self.outer_weights else None
        for weight in self.outer_weights:
            if needed is None:
                hops.append(_Hop(self.adj, None, weight))
                continue
            block = self.adj.select(needed, num_edges)
            reached = torch.zeros_like(self.adj.counts).index_fill_(0, block.col, 1)
            sizes = torch.stack([reached.sum(), (reached * self.adj.counts).sum()])
            num_reached, num_edges = sizes.tolist()
            neighbors = None
            if self._is_worth_cutting(num_reached, num_edges, width):
                place = reached.cumsum(0)
                wanted = torch.arange(1, num_reached + 1, device=rows.device)
                neighbors = torch.searchsorted(place, wanted)
                local = place.sub_(1).index_select(0, block.col)
                block = SparseRows(block.ptr, local, block.value, num_reached)
            hops.append(_Hop(block, needed, weight))
            needed = neighbors
        first = self.first
        if needed is not None:
            first = first.select(
                needed, None if num_edges is None else num_edges + len(needed)
            )
        return [_Hop(first, needed, 0.0), *hops[::-1]]

    def _in_order(self, hops: list[_Hop], x: Tensor) -> list:
        """The same hops, with the first in the order of the graph's communities
        where that is quicker."""
        if (
            hops[0].rows is not None
            or not x.is_cpu
            or x.numel() < _LEAST_ORDERED_SIZE
            or self.adj.num_entries < _LEAST_ORDERED_DEGREE * self.adj.num_rows
        ):
            return hops
        self._num_whole_uses += 1
        if self._num_whole_uses <= _USES_BEFORE_ORDERING or self._ordered is None:
            return hops
        second = replace(hops[1], place=self._ordered.place)
        return [self._ordered, second, *hops[2:]]

    @cached_property
    def _ordered(self) -> OrderedHop | None:
        return ordered_hop(self.first)

    def _merged(self, x: Tensor, rows: Tensor) -> MergedHop | None:
        """Two layers as one hop, where that is quicker."""
        is_wide = x.is_cpu and x.size(1) >= _LEAST_MERGED_WIDTH
        if (
            not is_wide
            or len(self.outer_weights) != 1
            or not 0 < len(rows) * x.size(1) <= _MAX_MERGED_SIZE
        ):
            return None
        block, counts = self.adj.select(rows), self.first.counts
        paths, edges = counts[block.col].sum(), counts[block.col.unique()].sum()
        if paths > _MAX_PATHS_FOR_AN_EDGE * edges:
            return None
        return MergedHop(block, self.first, rows, self.outer_weights[0])

    def _is_worth_cutting(self, num_rows: int, num_edges: int, width: int) -> bool:
        part = (
            num_edges * (width + _COST_OF_CUTTING) + num_rows * width * _COST_OF_WRITING
        )
        whole = (self.adj.num_entries + self.adj.num_rows * _COST_OF_WRITING) * width
        return num_rows > 0 and part < whole


class _Propagate(torch.autograd.Function):
    """Autograd would allocate a table-sized gradient for every use of X."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, hops: list, pool: MemoryPool) -> Tensor:
        ctx.hops, ctx.pool, ctx.deferred = hops, pool, deferred_gradients(x)
        h = x = x.detach()
        for hop in hops:
            h = hop.forward(h, x, pool)
        return h.detach()

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        if ctx.deferred is None:
            return _PropagateBack.apply(grad, ctx.hops, ctx.pool), None, None
        ctx.deferred.append(_table_gradient(grad, ctx.hops, ctx.pool))
        return None, None, None


class _PropagateBack(torch.autograd.Function):
    """The propagation is linear, so it and its gradient are each other's gradient."""

    @staticmethod
    def forward(ctx: Any, grad: Tensor, hops: list, pool: MemoryPool) -> Tensor:
        ctx.hops, ctx.pool = hops, pool
        return _table_gradient(grad.detach(), hops, pool).whole(pool).detach()

    @staticmethod
    def backward(ctx: Any, x: Tensor) -> tuple[Tensor | None, ...]:
        return _Propagate.apply(x, ctx.hops, ctx.pool), None, None


def _table_gradient(grad: Tensor, hops: list, pool: MemoryPool) -> TableGradient:
    first, *later = hops
    direct = []
    for hop in reversed(later):
        if hop.weight:
            direct.append((hop.rows, grad, hop.weight))
        block, source = hop.backward(grad, pool)
        grad = block.matmul(source, pool)
    block, source = first.backward(grad.contiguous(), pool)
    return TableGradient(block, source, direct)
