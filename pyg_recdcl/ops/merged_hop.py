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
        source = torch.cat([paths.col, rows])
        target = torch.cat([outer.row[paths.row], torch.arange(count)])
        value = F.pad(paths.value * outer.value[paths.row], (0, count), value=weight)
        keys, order = (source * count + target).sort(stable=True)
        keys, place = keys.unique_consecutive(return_inverse=True)
        value = value.new_zeros(len(keys)).index_add_(0, place, value[order])
        ends = (keys // count).bincount(minlength=inner.num_cols).cumsum(0)
        self._by_source = SparseRows(F.pad(ends, (1, 0)), keys % count, value, count)

    def forward(self, h: Tensor, x: Tensor, pool: MemoryPool) -> Tensor:
        entries, count = self._by_source, self._by_source.num_cols
        tile = entries.row // max(1, _TILE_SIZE // x.size(1))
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
