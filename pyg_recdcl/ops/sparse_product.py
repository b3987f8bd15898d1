"""Linear maps whose gradient is worked out by their transpose."""

from collections.abc import Callable
from typing import Any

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
