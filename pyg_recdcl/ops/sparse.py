"""A sparse matrix whose product with a dense one holds no message per edge."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, reduce

import torch
import torch.nn.functional as F
from scipy.sparse import csr_array
from torch import Tensor

from pyg_recdcl.ops.devices import block_size
from pyg_recdcl.ops.memory import MemoryPool

# A piece of output this small stays in cache and in the allocator's free list.
_PIECE_SIZE = 1 << 20
# A dense factor this narrow stays in cache, and each column takes half the time.
CACHED_COLUMNS = 64
# On CUDA, embedding_bag's gradient by its weights gives each entry 32 threads, and
# numbers those in 32 bits, which overflows at twice this many entries.
_MOST_ENTRIES_IN_A_BAG_CALL = 1 << 25


@dataclass(frozen=True, eq=False)
class SparseRows:
    """Compressed sparse rows. Entries that share a place add up.

    torch's own sparse tensors cannot select rows, are missing on MPS, and multiply
    several times more slowly on a CPU than ``embedding_bag`` does.
    """

    ptr: Tensor
    col: Tensor
    value: Tensor
    num_cols: int

    @classmethod
    def from_entries(
        cls, row: Tensor, col: Tensor, value: Tensor, shape: tuple[int, int]
    ) -> 'SparseRows':
        row, order = row.int().sort(stable=True)  # 32 bits sort faster.
        counts = row.new_zeros(shape[0]).index_add_(0, row, torch.ones_like(row))
        return cls(
            _pointers(counts),
            col.index_select(0, order),
            value.index_select(0, order),
            shape[1],
        )

    @classmethod
    def from_pairs(cls, pairs: Tensor, shape: tuple[int, int]) -> 'SparseRows':
        """Ones at the places ``[2, num_pairs]``."""
        ones = torch.ones(pairs.size(1), device=pairs.device)
        return cls.from_entries(pairs[0], pairs[1], ones, shape)

    @property
    def num_rows(self) -> int:
        return self.ptr.numel() - 1

    @property
    def num_entries(self) -> int:
        return self.col.numel()

    @cached_property
    def counts(self) -> Tensor:
        """The number of entries in each row."""
        return self.ptr.diff()

    @cached_property
    def row(self) -> Tensor:
        """The row of each entry."""
        return torch.repeat_interleave(self.counts, output_size=self.num_entries)

    def row_sums(self) -> Tensor:
        return self.value.new_zeros(self.num_rows).index_add_(0, self.row, self.value)

    def select(self, rows: Tensor, num_entries: int | None = None) -> 'SparseRows':
        """The given rows. Knowing ``num_entries`` saves a wait for the device."""
        ptr, entry = self.places_of(rows, num_entries)
        col, value = self.col.index_select(0, entry), self.value.index_select(0, entry)
        return SparseRows(ptr, col, value, self.num_cols)

    def select_chunks(self, rows: Tensor, size: int) -> Iterator['SparseRows']:
        """The given rows, ``size`` at a time, after one wait for the device."""
        counts = F.pad(self.counts[rows], (0, -len(rows) % size if len(rows) else size))
        totals = counts.view(-1, size).sum(1).tolist()
        return map(self.select, rows.split(size), totals)

    def places_of(self, rows: Tensor, num_entries: int | None) -> tuple[Tensor, Tensor]:
        """The pointers of the given rows alone, and where their entries are here."""
        counts = self.counts[rows]
        ptr = _pointers(counts)
        size = int(ptr[-1]) if num_entries is None else num_entries
        shift = (self.ptr[rows] - ptr[:-1]).repeat_interleave(counts, output_size=size)
        return ptr, shift.add_(torch.arange(size, device=rows.device))

    def row_range(self, rows: slice) -> 'SparseRows':
        """Adjacent rows, without a copy of their entries."""
        ptr = self.ptr[rows.start : rows.stop + 1]
        if len(ptr) == len(self.ptr):  # Taking all rows needs no wait for the device.
            return SparseRows(self.ptr, self.col, self.value, self.num_cols)
        entries = slice(int(ptr[0]), int(ptr[-1]))
        return SparseRows(
            ptr - entries.start, self.col[entries], self.value[entries], self.num_cols
        )

    def without_empty_columns(self) -> tuple[Tensor, 'SparseRows']:
        """The columns that have entries, and the matrix of those alone."""
        used, col = self.col.unique(return_inverse=True)
        return used, SparseRows(self.ptr, col, self.value, len(used))

    def places_where(self, is_kept: Tensor) -> tuple[Tensor, Tensor]:
        """The row pointers of some of the entries alone, and their places."""
        return _pointers(is_kept)[self.ptr], is_kept.nonzero().flatten()

    def without_zeros(self) -> 'SparseRows':
        ptr, kept = self.places_where(self.value != 0)
        return SparseRows(ptr, self.col[kept], self.value[kept], self.num_cols)

    def thinned(self) -> 'SparseRows':
        """The same matrix, for products. A CPU drops the zeros to save their work,
        while an accelerator keeps them to save a wait."""
        return self.without_zeros() if self.value.is_cpu else self

    def to_scipy(self) -> csr_array:
        """A copy on the CPU."""
        parts = tuple(
            t.cpu().numpy() for t in (self.value, self.col.int(), self.ptr.int())
        )
        return csr_array(parts, (self.num_rows, self.num_cols), copy=True)

    def transpose(self) -> 'SparseRows':
        shape = (self.num_cols, self.num_rows)
        return SparseRows.from_entries(self.col, self.row, self.value, shape)

    def with_values(self, value: Tensor) -> 'SparseRows':
        return SparseRows(self.ptr, self.col, value, self.num_cols)

    def to_dense(self) -> Tensor:
        out = self.value.new_zeros(self.num_rows, self.num_cols)
        return out.index_put_((self.row, self.col), self.value, accumulate=True)

    def matmul(self, x: Tensor, pool: MemoryPool | None = None) -> Tensor:
        """``self @ x``. A large result on a CPU is written to memory from
        ``pool``, piece by piece, and then carries no gradient."""
        if pool is None or not x.is_cpu or self.num_rows * x.size(1) <= _PIECE_SIZE:
            x = x.contiguous()
            sums = (_weighted_sums(x, p.ptr, p.col, p.value) for p in self._bag_parts())
            return reduce(torch.add, sums)
        out = pool.empty((self.num_rows, x.size(1)), like=x)
        x, step = x.detach().contiguous(), max(1, _PIECE_SIZE // x.size(1))
        for start in range(0, self.num_rows, step):
            rows = slice(start, start + step)
            out[rows] = self.row_range(rows).matmul(x)
        return out

    def entry_products(self, x: Tensor, y: Tensor) -> Tensor:
        """``x[row] @ y[col]`` for each entry. It is the gradient of a bag of
        embeddings by its weights, whose kernel gathers nothing."""
        if self.num_entries and not x.is_mps:
            with suppress(
                AttributeError, NotImplementedError, RuntimeError
            ):  # Private.
                kernel = torch.ops.aten._embedding_bag_per_sample_weights_backward
                parts = [
                    kernel(x, y, part.col, part.ptr[:-1], part.row, 0)
                    for part in self._bag_parts()
                ]
                return parts[0] if len(parts) == 1 else torch.cat(parts)
        step = max(1, 4 * _PIECE_SIZE // max(1, x.size(1)))
        pieces = zip(self.row.split(step), self.col.split(step))
        return torch.cat([torch.linalg.vecdot(x[row], y[col]) for row, col in pieces])

    def _bag_parts(self) -> Iterator['SparseRows']:
        """Matrices of this shape that add up to this one, each with few enough entries
        for ``embedding_bag``. A row may be cut between two of them."""
        most = _MOST_ENTRIES_IN_A_BAG_CALL
        if self.col.is_cpu or self.num_entries <= most:
            yield self
            return
        for start in range(0, self.num_entries, most):
            col, value = (t[start : start + most] for t in (self.col, self.value))
            ptr = (self.ptr - start).clamp_(0, len(col))
            yield SparseRows(ptr, col, value, self.num_cols)

    def matmul_sparse(self, other: 'SparseRows') -> Tensor:
        """``self @ other`` as a dense matrix, a bounded number of paths at a time."""
        out = self.value.new_zeros(self.num_rows * other.num_cols)
        paths_at_once = block_size(_PIECE_SIZE, out.device, 8)
        piece = other.counts[self.col].cumsum(0) // paths_at_once
        sizes = piece.unique_consecutive(return_counts=True)[1].tolist()
        for row, col, value in zip(
            *(t.split(sizes) for t in (self.row, self.col, self.value))
        ):
            paths = other.select(col)
            place = (row * other.num_cols).index_select(0, paths.row).add_(paths.col)
            out.index_add_(0, place, value.index_select(0, paths.row).mul_(paths.value))
        return out.view(self.num_rows, other.num_cols)


def list_products(x: Tensor, y: Tensor, lists: Tensor) -> Tensor:
    """``x[n] @ y[lists[n, m]]`` for each place of ``lists``."""
    col = lists.flatten().contiguous()
    ptr = torch.arange(len(lists) + 1, device=col.device) * lists.size(1)
    rows = SparseRows(ptr, col, x.new_ones(len(col)), len(y))
    return rows.entry_products(x, y).view_as(lists)


def _pointers(counts: Tensor) -> Tensor:
    return F.pad(counts.cumsum(0), (1, 0))


def _weighted_sums(x: Tensor, ptr: Tensor, col: Tensor, value: Tensor) -> Tensor:
    if x.is_mps:  # Older releases of torch have no embedding_bag there.
        return weighted_sums_by_messages(x, ptr, col, value)
    return F.embedding_bag(
        col,
        x,
        ptr,
        mode='sum',
        per_sample_weights=value.to(x.dtype),
        include_last_offset=True,
    )


def weighted_sums_by_messages(
    x: Tensor, ptr: Tensor, col: Tensor, value: Tensor
) -> Tensor:
    out, step = (
        x.new_zeros(len(ptr) - 1, x.size(1)),
        max(1, 16 * _PIECE_SIZE // x.size(1)),
    )
    row = torch.repeat_interleave(ptr.diff(), output_size=len(col))
    for rows, cols, values in zip(*(t.split(step) for t in (row, col, value))):
        out.index_add_(0, rows, x[cols] * values.unsqueeze(1))
    return out
