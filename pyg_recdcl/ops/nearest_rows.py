"""The most similar rows of a sparse matrix, at a cost linear in its entries."""

from itertools import pairwise

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from pyg_recdcl.ops.ranking import top_k
from pyg_recdcl.ops.sparse import SparseRows

_ROWS_AT_ONCE = 256


def nearest_rows(
    matrix: SparseRows, k: int, block_size: int = 200
) -> tuple[Tensor, Tensor]:
    """Returns, for each row, ``k`` other rows and its exact inner products with them.
    A place without a neighbour has the product 0.

    A column that many rows share would make the search quadratic. So a row meets only
    the ``block_size`` rows beside it in each column, and the best of those are then
    scored on all columns. If no column is longer, the result is exact.
    """
    ptr, col, value = (t.cpu().numpy() for t in (matrix.ptr, matrix.col, matrix.value))
    exact = scipy.sparse.csr_array(
        (value, col, ptr), (matrix.num_rows, matrix.num_cols)
    )
    blocked = _in_blocks(exact, block_size)
    transposed = blocked.T.tocsr()
    neighbors = np.zeros((matrix.num_rows, k), dtype=np.int64)
    products = np.zeros((matrix.num_rows, k), dtype=np.float32)
    for start in range(0, matrix.num_rows, _ROWS_AT_ONCE):
        rows = slice(start, min(start + _ROWS_AT_ONCE, matrix.num_rows))
        partial = blocked[rows] @ transposed
        for row, (low, high) in enumerate(pairwise(partial.indptr), start):
            others = partial.indices[low:high]
            scores = np.where(others == row, -np.inf, partial.data[low:high])
            best = (
                np.argpartition(-scores, min(k, len(scores)) - 1)[:k]
                if high > low
                else slice(0)
            )
            others = others[best][scores[best] > 0]
            neighbors[row, : len(others)] = others
            products[row, : len(others)] = 1
        products[rows] *= _products(exact[rows], exact, neighbors[rows])
    device = matrix.col.device
    return torch.from_numpy(neighbors).to(device), torch.from_numpy(products).to(device)


def nearest_to(matrix: SparseRows, rows: Tensor, k: int) -> tuple[Tensor, Tensor]:
    """Like :func:`nearest_rows` for a few ``rows``, and exact."""
    transposed, found = matrix.transpose(), []
    for chunk in rows.split(_ROWS_AT_ONCE):
        products = matrix.select(chunk).matmul_sparse(transposed)
        found.append(top_k(products.scatter_(1, chunk.unsqueeze(1), 0), k))
    products, neighbors = map(torch.cat, zip(*found))
    return neighbors, products


def _in_blocks(matrix: scipy.sparse.csr_array, size: int) -> scipy.sparse.csr_array:
    """Cuts each column into columns of at most ``size`` entries. Rows are ordered by
    their largest entry's column, so that a block holds rows that are alike."""
    entries = matrix.tocoo()
    strongest = np.asarray(matrix.argmax(axis=1)).ravel()
    order = np.lexsort([strongest[entries.row], entries.col])
    col, counts = (
        entries.col[order],
        np.bincount(entries.col, minlength=matrix.shape[1]),
    )
    blocks = -(-counts // size)
    place = np.arange(len(col)) - (counts.cumsum() - counts)[col]
    block = (blocks.cumsum() - blocks)[col] + place * blocks[col] // counts[col]
    shape = matrix.shape[0], max(1, int(blocks.sum()))
    return scipy.sparse.csr_array(
        (entries.data[order], (entries.row[order], block)), shape
    )


def _products(
    rows: scipy.sparse.csr_array, matrix: scipy.sparse.csr_array, others: np.ndarray
) -> np.ndarray:
    """Each row's products with the rows of ``matrix`` that ``others`` lists for it."""
    used = np.unique(rows.indices)
    local = np.full(matrix.shape[1], len(used))  # Any other column is a last one of 0.
    local[used] = np.arange(len(used))
    dense = np.pad(rows[:, used].toarray(), ((0, 0), (0, 1)))
    picked = matrix[others.ravel()]
    place = np.repeat(np.arange(others.size), np.diff(picked.indptr))
    terms = dense[place // others.shape[1], local[picked.indices]] * picked.data
    return np.bincount(place, terms, others.size).reshape(others.shape)
