"""The weighted least squares of implicit ALS, for all rows at once."""

import torch
from torch import Tensor

from pyg_recdcl.nn.kernels.dense import linear
from pyg_recdcl.nn.kernels.sparse import SparseRows

_ELEMENTS_AT_ONCE = 1 << 21


def principal_axes(fixed: Tensor) -> tuple[Tensor, Tensor]:
    """The eigenvalues of ``fixed.T @ fixed``, and its eigenvectors as rows."""
    gram = linear(fixed.T, fixed.T).cpu().double()  # MPS has no eigh.
    values, vectors = torch.linalg.eigh(gram)
    return values.clamp(min=0).to(fixed), vectors.T.contiguous().to(fixed)


def solve_rows(
    observed: SparseRows,
    fixed: Tensor,
    diagonal: Tensor,
    confidence: float,
    start: Tensor,
    steps: int,
    targets: Tensor | None = None,
) -> Tensor:
    r"""For each row, improves :math:`x` towards the solution of

    .. math::
        \big( \operatorname{diag}(d) + (c - 1) \sum_j w_j q_j q_j^\top \big) x
        = c \sum_j w_j q_j

    by conjugate gradients, where :math:`j` runs over the row's observed entries.
    ``fixed`` must be on its principal axes. Its Gram matrix is then the diagonal
    :math:`d`, which leaves no dense product in a step and preconditions it too.
    ``targets`` take the place of the right-hand sides.
    """
    out = torch.empty_like(start)
    rows = torch.arange(observed.num_rows, device=start.device)
    for chunk in rows.split(max(1, _ELEMENTS_AT_ONCE // start.size(1))):
        part, x = observed.select(chunk), start[chunk]
        weight = (confidence - 1) * part.value
        pull = weight * _entry_products(part, x, fixed)
        if targets is None:
            residual = part.with_values(confidence * part.value - pull).matmul(fixed)
        else:
            residual = targets[chunk] - part.with_values(pull).matmul(fixed)
        residual.addcmul_(x, diagonal, value=-1)

        direction = residual / diagonal
        energy = torch.linalg.vecdot(residual, direction)
        for step in range(steps):
            image = part.with_values(weight * _entry_products(part, direction, fixed))
            moved = image.matmul(fixed).addcmul_(direction, diagonal)
            size = _ratio(energy, torch.linalg.vecdot(direction, moved))
            x.addcmul_(direction, size)
            if step < steps - 1:
                scaled = residual.addcmul_(moved, size, value=-1) / diagonal
                energy, before = torch.linalg.vecdot(residual, scaled), energy
                direction = scaled.addcmul_(direction, _ratio(energy, before))
        out[chunk] = x
    return out


def _ratio(above: Tensor, below: Tensor) -> Tensor:
    return torch.where(below > 1e-30, above / below, 0).unsqueeze(1)


def _entry_products(rows: SparseRows, x: Tensor, fixed: Tensor) -> Tensor:
    """``x[row] @ fixed[col]`` for each entry. It is the gradient of a bag of
    embeddings by its weights, whose kernel gathers nothing."""
    if x.device.type == 'mps' or not rows.num_entries:
        return torch.linalg.vecdot(x[rows.row], fixed[rows.col])
    return torch.ops.aten._embedding_bag_per_sample_weights_backward(
        x, fixed, rows.col, rows.ptr[:-1], rows.row, 0
    )
