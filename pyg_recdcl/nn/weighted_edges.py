"""The edges of one convolution, in each form that it may be given."""

import warnings
from functools import cached_property

import torch
from torch import Tensor

from pyg_recdcl.ops.sparse import SparseRows


class WeightedEdges:
    """Edges from sources to targets. Each other form is built when first used.

    Args:
        edge_index: Sources above targets, ``[2, num_edges]``.
        weight: The weight of each edge.
        shape: The numbers of targets and of sources.
    """

    def __init__(
        self, edge_index: Tensor, weight: Tensor, shape: tuple[int, int]
    ) -> None:
        self.edge_index, self.weight, self.shape = edge_index, weight, shape

    @classmethod
    def from_rows(cls, rows: SparseRows) -> 'WeightedEdges':
        """The entries of a matrix that has a row for each target."""
        shape = rows.num_rows, rows.num_cols
        edges = cls(torch.stack([rows.col, rows.row]), rows.value, shape)
        edges.rows = rows
        return edges

    @cached_property
    def rows(self) -> SparseRows:
        """For the fused kernel."""
        source, target = self.edge_index
        return SparseRows.from_entries(target, source, self.weight, self.shape)

    @cached_property
    def transposed(self) -> SparseRows:
        """For the fused kernel's backward pass."""
        return self.rows.transpose()

    @cached_property
    def reversed(self) -> 'WeightedEdges':
        """For the backward pass of ``LGConv``, which would sort the edges each time."""
        return WeightedEdges(self.edge_index.flip(0), self.weight, self.shape[::-1])

    @cached_property
    def adj_t(self) -> Tensor:
        """For PyG, which multiplies by it without a message for each edge."""
        with warnings.catch_warnings():
            warnings.filterwarnings('ignore', 'Sparse (CSR|invariant)')
            entries = torch.sparse_coo_tensor(
                self.edge_index.flip(0), self.weight, self.shape, check_invariants=False
            )
            return entries.coalesce().to_sparse_csr()
