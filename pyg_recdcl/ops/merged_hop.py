"""Two hops of propagation as one sparse matrix, for wide tables on a CPU.

A hop over a wide table is bound by memory. Merged, there are more entries, but the
backward pass reads only the batch's gradient, and the forward pass reads the table
once, a tile at a time. Both then stay in cache.
"""

import torch
import torch.nn.functional as F
from torch import Tensor

from pyg_recdcl.ops.memory import MemoryPool
from pyg_recdcl.ops.sparse import SparseRows

_TILE_SIZE = 1 << 22


class MergedHop:
    """``outer @ inner @ x + weight * x[rows]``."""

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

    def backward(self, grad: Tensor, pool: MemoryPool) -> tuple[SparseRows, Tensor]:
        return self._by_source, grad
