"""The leading eigenvectors of a sparse Gram matrix, by subspace iteration."""

import torch
import torch.nn.functional as F
from torch import Tensor

from pyg_recdcl.ops.dense import linear
from pyg_recdcl.ops.devices import block_size
from pyg_recdcl.ops.least_squares import orthonormal, principal_axes
from pyg_recdcl.ops.sparse import CACHED_COLUMNS, SparseRows

_ROUNDS, _PRODUCTS_IN_A_ROUND = 4, 3
_NULL = 1e-6  # Below this share of the largest, an eigenvalue is rounding.


def leading_eigenvectors(
    rows: SparseRows, transposed: SparseRows, count: int, start: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """The ``count`` largest eigenvalues of ``transposed @ rows``, and their vectors as
    columns. Both are 0 past the matrix's rank. The result is the same each time.
    From the ``start`` vectors of a like matrix, which may have fewer rows, one round
    is enough."""

    def times_gram(basis: Tensor, times: int) -> Tensor:
        size = block_size(CACHED_COLUMNS, basis.device, rows.num_rows + rows.num_cols)
        blocks = list(basis.split(size, dim=1))
        for place, block in enumerate(blocks):
            for _ in range(times):
                block = transposed.matmul(rows.matmul(block))
            blocks[place] = block
        return torch.cat(blocks, dim=1)

    shape = rows.num_cols, min(rows.num_cols, count + max(8, count // 8))
    generator = torch.Generator().manual_seed(0)
    basis = torch.randn(shape, generator=generator, device='cpu').to(rows.value)
    if start is not None:
        known = start[:, start.any(0)][:, :count]
        basis[:, : known.size(1)] = F.pad(known, (0, 0, 0, len(basis) - len(known)))
    for _ in range(_ROUNDS if start is None else 1):
        basis = orthonormal(times_gram(basis, _PRODUCTS_IN_A_ROUND))
    squares, axes = principal_axes(times_gram(basis, 1))
    values, axes = squares.flip(0)[:count].sqrt(), axes.flip(0)[:count]
    is_real = values.square() > _NULL * squares.max()
    padding = 0, count - len(values)
    return F.pad(values * is_real, padding), F.pad(
        linear(basis, axes) * is_real, padding
    )
