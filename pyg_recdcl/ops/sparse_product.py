"""Products of sparse rows: with a gradient by the transpose, and for a few rows in
NumPy, which then takes a fraction of torch's time."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pyg_recdcl.ops.memory import MemoryPool
from pyg_recdcl.ops.sparse import SparseRows

Product = Callable[[Tensor], Tensor]


def linear_map(x: Tensor, product: Product, transposed: Product) -> Tensor:
    """``product(x)``, whose gradient is ``transposed(grad)``. Autograd keeps nothing
    of what happens inside, so both may work in place."""
    return _LinearMap.apply(x, product, transposed)


def sparse_product(
    rows: SparseRows,
    x: Tensor,
    transposed: SparseRows | None = None,
    pool: MemoryPool | None = None,
) -> Tensor:
    """``rows @ x``, with a gradient for ``x``. Autograd's own way back through a bag
    of embeddings is several times slower."""
    return linear_map(
        x,
        lambda x: rows.matmul(x, pool),
        lambda grad: (transposed or rows.transpose()).matmul(grad, pool),
    )


class _LinearMap(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, product: Product, transposed: Product) -> Tensor:
        ctx.product, ctx.transposed = product, transposed
        return product(x.detach()).detach()

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        return linear_map(grad, ctx.transposed, ctx.product), None, None


_MOST_ROWS, _MOST_PATHS = 8, 50_000


def are_few(rows: SparseRows) -> bool:
    value = rows.value
    return 0 < rows.num_rows <= _MOST_ROWS and value.is_cpu and not value.requires_grad


def entries_of(ptr: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pointers of some compressed rows alone, and where their entries are."""
    if len(rows) == 1:
        start, end = ptr[rows[0]], ptr[rows[0] + 1]
        return np.array([0, end - start]), np.arange(start, end)
    starts = ptr[rows]
    counts = ptr[rows + 1] - starts
    own = np.zeros(len(rows) + 1, dtype=np.int64)
    counts.cumsum(out=own[1:])
    return own, (starts - own[:-1]).repeat(counts) + np.arange(own[-1])


def path_sums(rows: SparseRows, *matrices: SparseRows) -> np.ndarray | None:
    """The product of ``rows`` and all the matrices, as a dense one. It follows each
    path, and is :obj:`None` where the rows or the paths are too many for that."""
    if not are_few(rows):
        return None
    ptr, col, value = rows.ptr.numpy(), rows.col.numpy(), rows.value.numpy()
    for matrix in matrices:
        starts = matrix.ptr.numpy()
        if (starts[col + 1] - starts[col]).sum() > _MOST_PATHS:
            return None
        ends, entries = entries_of(starts, col)
        value = value.repeat(ends[1:] - ends[:-1]) * matrix.value.numpy()[entries]
        ptr, col = ends[ptr], matrix.col.numpy()[entries]
    size, width = rows.num_rows, matrices[-1].num_cols
    place = np.arange(0, size * width, width).repeat(ptr[1:] - ptr[:-1]) + col
    sums = np.bincount(place, value, size * width)
    return sums.astype(value.dtype).reshape(size, width)
