"""Items that are described alike, as weights and as vectors."""

from typing import Protocol, Self

import torch
import torch.nn.functional as F
from torch import Tensor

from pyg_recdcl.models.solved.base import NeighborModel
from pyg_recdcl.nn.changes import Changes
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.ops.dense import linear
from pyg_recdcl.ops.least_squares import orthonormal, principal_axes
from pyg_recdcl.ops.nearest_rows import nearest_rows, nearest_to
from pyg_recdcl.ops.sparse import SparseRows

NEIGHBORS = 200
_ITERATIONS = 2


class TextNeighbors(NeighborModel):
    """An item's score is the sum of its squared TF-IDF cosines with those of the
    user's items that are among its nearest."""

    reads_features = True

    def solve(self, graph: InteractionGraph) -> None:
        if (features := graph.item_inputs.matrix) is not None:
            neighbors, cosines = nearest_rows(features, self.weight.size(1))
            self.sources.copy_(neighbors)
            self.weight.copy_(cosines.square())

    def update_rows(
        self, previous: Self, graph: InteractionGraph, changes: Changes
    ) -> None:
        self.copy_rows(previous)
        items, features = changes.described, graph.item_inputs.matrix
        if features is not None and len(items):
            neighbors, cosines = nearest_to(features, items, self.weight.size(1))
            self.sources[items], self.weight[items] = neighbors.int(), cosines.square()


class LowRank(Protocol):
    """An item's vector as a target, and the one that it sends as part of a history."""

    item_emb: Tensor
    messages: Tensor


def solve_low_rank(
    vectors: LowRank, graph: InteractionGraph, queries: SparseRows
) -> None:
    """Fills in the leading singular vectors of the scores that :class:`TextNeighbors`
    gives to the ``queries``, which are all users' histories."""
    neighbors = TextNeighbors(graph.num_users, graph.num_items, NEIGHBORS)
    neighbors.to(graph.device).solve(graph)
    weights = neighbors.weight_matrix()
    transposed, by_item = weights.transpose(), queries.transpose()

    # Subspace iteration, from the same start whatever the caller's random state.
    generator = torch.Generator().manual_seed(0)
    basis = torch.randn(vectors.item_emb.shape, generator=generator, device='cpu')
    basis = basis.to(vectors.item_emb)
    for _ in range(_ITERATIONS + 1):
        scores = queries.matmul(weights.matmul(basis))
        basis = orthonormal(transposed.matmul(by_item.matmul(scores)))
    squares, axes = principal_axes(queries.matmul(weights.matmul(basis)))
    # Users and items each take the root of a singular value, as in iALS.
    basis = linear(basis, axes) * (squares > 1e-6 * squares.max())
    roots = squares.clamp(min=1e-24) ** 0.25
    padding = (0, vectors.item_emb.size(1) - basis.size(1))
    vectors.item_emb.copy_(F.pad(basis * roots, padding))
    vectors.messages.copy_(F.pad(weights.matmul(basis / roots), padding))


def update_low_rank(
    vectors: LowRank, previous: LowRank, graph: InteractionGraph, changes: Changes
) -> None:
    """A newly described item gets the mean of those that are described like it."""
    known = len(previous.item_emb)
    vectors.item_emb[:known] = previous.item_emb
    vectors.messages[:known] = previous.messages
    items, features = changes.described, graph.item_inputs.matrix
    if features is not None and len(items):
        count = min(NEIGHBORS, graph.num_items)
        neighbors, cosines = nearest_to(features, items, count)
        shares = F.normalize(cosines.square() * (neighbors < known), p=1)
        for table in (vectors.item_emb, vectors.messages):
            table[items] = F.embedding_bag(
                neighbors, table, mode='sum', per_sample_weights=shares
            )
