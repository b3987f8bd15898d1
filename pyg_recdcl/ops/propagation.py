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
import torch.nn.functional as F
from torch import Tensor

from pyg_recdcl.ops.memory import MemoryPool
from pyg_recdcl.ops.sparse import SparseRows

# Measured, in units of one feature carried over one edge: cutting an edge out of the
# graph, and writing one feature of a row between two hops.
_COST_OF_CUTTING = 200
_COST_OF_WRITING = 8
# Merged hops pay while the table is wide, few paths meet and the batch fits in cache.
_LEAST_MERGED_WIDTH, _MAX_PATHS_FOR_AN_EDGE, _MAX_MERGED_SIZE = 1024, 3, 1 << 21
_TILE_SIZE = 1 << 22


@dataclass
class _Hop:
    """``h = block @ h + weight * x[rows]``. Without rows it covers the graph."""

    block: SparseRows
    rows: Tensor | None
    weight: float

    def forward(self, h: Tensor, x: Tensor, pool: MemoryPool) -> Tensor:
        h = self.block.matmul(h, pool)
        if self.weight:
            own = x if self.rows is None else x.index_select(0, self.rows)
            h.add_(own, alpha=self.weight)
        return h

    def transposed(self) -> SparseRows:
        # The whole adjacency is symmetric, so it is its own transpose.
        return self.block if self.rows is None else self.block.transpose()


class _MergedHop:
    """``outer @ inner @ x + weight * x[rows]``: two hops as one sparse matrix.

    A hop over a wide table is bound by memory. The merged matrix has more entries, but
    the backward pass reads only the batch's gradient, and the forward pass reads the
    table once, a tile at a time. Both then stay in a CPU's cache.
    """

    def __init__(
        self, outer: SparseRows, inner: SparseRows, rows: Tensor, weight: float
    ) -> None:
        paths, count = inner.select(outer.col), len(rows)
        source = torch.cat([paths.col, rows]).int()  # 32 bits sort faster.
        target = torch.cat([outer.row.index_select(0, paths.row), torch.arange(count)])
        value = outer.value.index_select(0, paths.row).mul_(paths.value)
        value = F.pad(value, (0, count), value=weight)
        # The paths come by target, so those with the same ends are now adjacent.
        source, order = source.sort(stable=True)
        target = target.index_select(0, order)
        is_first = F.pad((source.diff() | target.diff()).bool(), (1, 0), value=True)
        firsts, place = is_first.nonzero().flatten(), is_first.cumsum(0).sub_(1)
        sums = value.new_zeros(len(firsts))
        sums.index_add_(0, place, value.index_select(0, order))
        ends = source.index_select(0, firsts).bincount(minlength=inner.num_cols)
        ptr = F.pad(ends.cumsum(0), (1, 0))
        self._by_source = SparseRows(ptr, target.index_select(0, firsts), sums, count)

    def forward(self, h: Tensor, x: Tensor, pool: MemoryPool) -> Tensor:
        entries, count = self._by_source, self._by_source.num_cols
        tile_of = torch.arange(entries.num_rows) // max(1, _TILE_SIZE // x.size(1))
        tile = tile_of.index_select(0, entries.row)
        shape = (int(tile[-1]) + 1) * count, entries.num_rows
        tiles = SparseRows.from_entries(
            tile * count + entries.col, entries.row, entries.value, shape
        )
        out = x.new_zeros(count, x.size(1))
        for start in range(0, tiles.num_rows, count):
            out += tiles.row_range(slice(start, start + count)).matmul(x)
        return out

    def transposed(self) -> SparseRows:
        return self._by_source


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

    def __call__(self, x: Tensor, rows: Tensor) -> Tensor:
        if self._is_large(rows, x.size(1)):
            rest = [_Hop(self.adj, None, w) for w in reversed(self.outer_weights)]
            whole = _Propagate.apply(x, [_Hop(self.first, None, 0.0), *rest], self.pool)
            return whole.index_select(0, rows)
        merged = self._merged(x, rows)
        hops = [merged] if merged else self.plan(rows, x.size(1))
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

    def _is_large(self, rows: Tensor, width: int) -> bool:
        """Whether a batch has so many edges that all rows are quicker than its own."""
        if not (self.outer_weights and rows.is_cpu and len(rows)):
            return False
        num_edges = int(self.adj.counts[rows].sum())
        return not self._is_worth_cutting(len(rows), num_edges, width)

    def _merged(self, x: Tensor, rows: Tensor) -> _MergedHop | None:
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
        return _MergedHop(block, self.first, rows, self.outer_weights[0])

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
        ctx.hops, ctx.pool = hops, pool
        h = x = x.detach()
        for hop in hops:
            h = hop.forward(h, x, pool)
        return h.detach()

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        return _PropagateBack.apply(grad, ctx.hops, ctx.pool), None, None


class _PropagateBack(torch.autograd.Function):
    """The propagation is linear, so it and its gradient are each other's gradient."""

    @staticmethod
    def forward(ctx: Any, grad: Tensor, hops: list, pool: MemoryPool) -> Tensor:
        ctx.hops, ctx.pool = hops, pool
        return _table_gradient(grad.detach(), hops, pool).detach()

    @staticmethod
    def backward(ctx: Any, x: Tensor) -> tuple[Tensor | None, ...]:
        return _Propagate.apply(x, ctx.hops, ctx.pool), None, None


def _table_gradient(grad: Tensor, hops: list, pool: MemoryPool) -> Tensor:
    """The gradient of X: through all hops, and through each hop's own term in X."""
    first, *later = hops
    own_terms = []
    for hop in reversed(later):
        if hop.weight:
            own_terms.append((hop.rows, grad, hop.weight))
        grad = hop.transposed().matmul(grad, pool)
    total = first.transposed().matmul(grad.contiguous(), pool)
    for rows, term, weight in own_terms:
        if rows is None:
            total.add_(term, alpha=weight)
        else:
            total.index_add_(0, rows, term * weight)
    return total
