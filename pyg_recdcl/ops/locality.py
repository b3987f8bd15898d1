"""An order of a graph's rows in which a product finds more of its input in cache.

A product over a whole graph reads a row of the table for each edge, and mostly waits
for memory. Nodes of one community read the same rows, so they should follow one
another. Each row is still summed as before, so the order changes no bit of a result.
"""

from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor

from pyg_recdcl.ops.memory import MemoryPool
from pyg_recdcl.ops.sparse import SparseRows

# More steps than these find the large communities alone, and lose the small ones.
_WALK_STEPS, _WALK_WIDTH = 4, 32
_SMALLEST_GROUP = 64
# The entries whose rows stay in cache together, and how many such spans are sampled.
_SPAN, _NUM_SPANS = 8192, 32
# An order must save this share of the reads to pay for putting the rows back.
_LEAST_SAVING = 0.2


@dataclass
class OrderedHop:
    """A hop by a symmetric matrix whose row ``n`` is kept as the row ``place[n]`` of
    ``block``. The forward pass leaves the rows of its result in that order."""

    block: SparseRows
    place: Tensor

    def forward(self, h: Tensor, x: Tensor, pool: MemoryPool) -> Tensor:
        return self.block.matmul(h, pool)

    def backward(self, grad: Tensor, pool: MemoryPool) -> tuple[SparseRows, Tensor]:
        # A product puts the rows back faster than index_select, since it reads ahead.
        size = len(self.place)
        back = SparseRows(torch.arange(size + 1), self.place, grad.new_ones(size), size)
        return back, self.block.matmul(grad, pool)


def ordered_hop(matrix: SparseRows) -> OrderedHop | None:
    """The hop by ``matrix`` in a better order, or nothing if none is found."""
    order = _community_order(matrix)
    block = matrix.select(order)
    if _distinct_reads(block) > (1 - _LEAST_SAVING) * _distinct_reads(matrix):
        return None
    return OrderedHop(block, order.argsort())


def _community_order(matrix: SparseRows) -> Tensor:
    """Averages noise over neighbours until the nodes of a community hold like
    vectors, and then halves the nodes again and again along their main axis."""
    mean = matrix.with_values(matrix.counts.float().reciprocal()[matrix.row])
    generator = torch.Generator().manual_seed(0)
    z = torch.randn(
        matrix.num_rows, _WALK_WIDTH, generator=generator, dtype=torch.float
    )
    for _ in range(_WALK_STEPS):
        z = mean.matmul(z)
        z -= z.mean(0)
    z = F.normalize(z)
    groups, waiting = [], [torch.arange(len(z))]
    while waiting:
        nodes = waiting.pop()
        halves = _halves(nodes, z[nodes]) if len(nodes) > _SMALLEST_GROUP else []
        if halves:
            waiting += halves
        else:
            groups.append(nodes)
    return torch.cat(groups)


def _halves(nodes: Tensor, z: Tensor) -> list[Tensor]:
    """The nodes on each side of their mean, or nothing if all lie on one."""
    z = (z - z.mean(0)).double()  # Autocast leaves this type alone.
    is_above = z @ torch.linalg.eigh(z.T @ z).eigenvectors[:, -1] > 0
    halves = [nodes[is_above], nodes[~is_above]]
    return halves if all(map(len, halves)) else []


def _distinct_reads(matrix: SparseRows) -> int:
    spans = matrix.col.split(_SPAN)
    return sum(len(span.unique()) for span in spans[:: -(-len(spans) // _NUM_SPANS)])
