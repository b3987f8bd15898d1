from typing import Any

import torch
from torch import Tensor

from pyg_recdcl.ops.memory import MemoryPool
from pyg_recdcl.ops.sparse import SparseRows


def sparse_product(
    rows: SparseRows,
    x: Tensor,
    transposed: SparseRows | None = None,
    pool: MemoryPool | None = None,
) -> Tensor:
    """``rows @ x``, with a gradient for ``x``. Autograd's own way back through a bag
    of embeddings is several times slower."""
    return _Product.apply(x, rows, transposed, pool)


class _Product(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any,
        x: Tensor,
        rows: SparseRows,
        transposed: SparseRows | None,
        pool: MemoryPool | None,
    ) -> Tensor:
        ctx.rows, ctx.transposed, ctx.pool = rows, transposed, pool
        return rows.matmul(x.detach(), pool).detach()

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        transposed = ctx.transposed or ctx.rows.transpose()
        return sparse_product(transposed, grad, ctx.rows, ctx.pool), None, None, None
