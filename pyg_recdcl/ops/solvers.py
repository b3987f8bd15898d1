"""Least squares by conjugate gradients, and eigenvectors by subspace iteration."""

import warnings
from collections.abc import Callable, Iterator
from functools import cached_property, partial

import torch
import torch.nn.functional as F
from torch import Tensor

from pyg_recdcl.ops.dense import linear
from pyg_recdcl.ops.devices import as_float64, block_size, for_linalg
from pyg_recdcl.ops.sparse import CACHED_COLUMNS, SparseRows

# On a CPU, a chunk stays in cache through all its steps.
_ELEMENTS_ON_CPU, _ELEMENTS_ELSEWHERE = 1 << 17, 1 << 23
_CACHED_ROWS, _COPIED_ELEMENTS = 30_000, 1 << 20

# torch says once that CSR is in beta. Silencing that later would not be thread-safe.
with warnings.catch_warnings(action='ignore'):
    torch.zeros(1, 1, device='cpu').to_sparse_csr()


def principal_axes(fixed: Tensor) -> tuple[Tensor, Tensor]:
    """The eigenvalues of ``fixed.T @ fixed``, and its eigenvectors as rows."""
    values, vectors = torch.linalg.eigh(as_float64(linear(fixed.T, fixed.T)))
    return values.clamp(min=0).to(fixed), vectors.T.contiguous().to(fixed)


def orthonormal(x: Tensor) -> Tensor:
    return torch.linalg.qr(for_linalg(x))[0].to(x.device).contiguous()


def regression(x: Tensor, y: Tensor) -> Tensor:
    """The matrix ``w`` that brings ``x @ w`` closest to ``y``, with a slight ridge."""
    spectrum, axes = principal_axes(x)
    ridged = spectrum + 1e-3 * spectrum.mean().clamp(min=1e-30)
    return (axes.T / ridged) @ (axes @ linear(x.T, y.T))


def solve_rows(
    observed: SparseRows,
    fixed: Tensor,
    spectrum: Tensor,
    ridge: Tensor,
    confidence: float,
    start: Tensor,
    steps: int,
    targets: Tensor | None = None,
) -> Tensor:
    r"""For each row, improves :math:`x` towards the solution of

    .. math::
        \big( \operatorname{diag}(s) + \lambda I +
        (c - 1) \sum_j w_j q_j q_j^\top \big) x = \sum_j c_j q_j, \qquad
        c_j = 1 + (c - 1) w_j

    by conjugate gradients, where :math:`j` runs over the row's observed entries.
    ``fixed`` must be on its principal axes. Its Gram matrix is then the diagonal
    ``spectrum``, which leaves no dense product in a step and preconditions it too.
    ``ridge`` is a column of each row's :math:`\lambda`.
    ``targets`` take the place of the right-hand sides.
    """
    out = torch.empty_like(start)
    for chunk, part, table in _chunks(observed, fixed):
        x, diagonal = out[chunk].copy_(start[chunk]), spectrum + ridge[chunk]
        system = partial(_apply_system, part, table, diagonal, confidence)
        if targets is None:
            shares = part.with_values(confidence_shares(part.value, confidence))
            wanted = confidence * shares.matmul(table)
        else:
            wanted = targets[chunk].clone()
        conjugate_gradients(system, x, wanted.sub_(system(x)), diagonal, steps, dim=1)
    return out


def _chunks(
    observed: SparseRows, fixed: Tensor
) -> Iterator[tuple[slice, SparseRows, Tensor]]:
    """Some rows, their entries, and the table that those point into.

    A product for each entry waits for memory at every row of a large table, which
    takes ten times as long as the product. So a chunk's rows of such a table are
    first copied side by side, by a kernel that fetches ahead.
    """
    width, ptr = fixed.size(1), observed.ptr
    size = max(1, (_ELEMENTS_ON_CPU if fixed.is_cpu else _ELEMENTS_ELSEWHERE) // width)
    is_copied = fixed.is_cpu and len(fixed) > _CACHED_ROWS
    first = 0
    while first < observed.num_rows:
        last = min(first + size, observed.num_rows)
        if is_copied:
            end = torch.searchsorted(ptr, ptr[first] + _COPIED_ELEMENTS // width)
            last = min(last, max(first + 1, int(end)))
        part, table = observed.row_range(slice(first, last)), fixed
        if is_copied:
            places = torch.arange(part.num_entries, device=ptr.device)
            table = F.embedding_bag(part.col, fixed, places, mode='sum')
            part = _AdjacentEntries(part.ptr, places, part.value.to(table), len(places))
        yield slice(first, last), part, table
        first = last


class _AdjacentEntries(SparseRows):
    """Each entry has a column of its own, in order. That is valid CSR, so torch's
    kernel for it applies, which takes half the time of the general one."""

    @cached_property
    def _pattern(self) -> Tensor:
        shape = self.num_rows, self.num_cols
        return torch.sparse_csr_tensor(
            self.ptr, self.col, self.value, shape, check_invariants=False
        )

    def entry_products(self, x: Tensor, y: Tensor) -> Tensor:
        return torch.sparse.sampled_addmm(self._pattern, x, y.T, beta=0).values()


def confidence_shares(weight: Tensor, confidence: float) -> Tensor:
    """Each entry's confidence over that of a weight of 1. A weight of 0 is no entry."""
    return torch.where(weight > 0, weight + (1 - weight) / confidence, 0)


def conjugate_gradients(
    system: Callable[[Tensor], Tensor],
    x: Tensor,
    residual: Tensor,
    preconditioner: Tensor,
    steps: int,
    dim: int,
) -> None:
    """Improves, in place, many solutions at once; each lies along ``dim``."""

    def dot(one: Tensor, other: Tensor) -> Tensor:
        return (one * other).sum(dim, keepdim=True)

    direction = residual / preconditioner
    energy = dot(residual, direction)
    for step in range(steps):
        moved = system(direction)
        size = _ratio(energy, dot(direction, moved))
        x.addcmul_(direction, size)
        if step < steps - 1:
            scaled = residual.addcmul_(moved, size, value=-1) / preconditioner
            energy, before = dot(residual, scaled), energy
            direction = scaled.addcmul_(direction, _ratio(energy, before))


def _apply_system(
    rows: SparseRows, fixed: Tensor, diagonal: Tensor, confidence: float, x: Tensor
) -> Tensor:
    pull = (confidence - 1) * rows.value * rows.entry_products(x, fixed)
    return rows.with_values(pull).matmul(fixed).addcmul_(x, diagonal)


def _ratio(above: Tensor, below: Tensor) -> Tensor:
    return torch.where(below > 1e-30, above / below, 0)


_ROUNDS, _PRODUCTS_IN_A_ROUND = 4, 3
_NULL = 1e-6  # Below this share of the largest, an eigenvalue is noise.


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
