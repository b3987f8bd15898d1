"""Items that are described like the user's own."""

from typing import Self

import torch
import torch.nn.functional as F
from torch import Tensor

from pyg_recdcl.models.earlier.blend import LogScorer
from pyg_recdcl.models.earlier.signals.base import Signal
from pyg_recdcl.models.earlier.signals.neighbors import query_graph
from pyg_recdcl.models.solved.text_neighbors import TextNeighbors
from pyg_recdcl.nn.changes import Changes
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.scorers import Scorer
from pyg_recdcl.nn.scorers.vectors import HistoryScorer
from pyg_recdcl.ops.dense import linear
from pyg_recdcl.ops.least_squares import orthonormal, principal_axes
from pyg_recdcl.ops.nearest_rows import nearest_to

_NEIGHBORS = 200
_MAX_RANK = 256
_ITERATIONS = 2


class Text(Signal):
    """The logarithm of :class:`TextNeighbors`."""

    name = 'text'
    terms = {'text': 0.8}  # noqa: RUF012
    least_weight = 0.05

    def __init__(
        self, num_users: int, num_items: int, history_half_life: float | None
    ) -> None:
        super().__init__(num_users, num_items)
        self.history_half_life = history_half_life
        self.neighbors = TextNeighbors(num_users, num_items, _NEIGHBORS)

    def solve(self, graph: InteractionGraph) -> None:
        self.neighbors.solve(graph)

    def update_rows(
        self, previous: Self, graph: InteractionGraph, changes: Changes
    ) -> None:
        self.neighbors.update_rows(previous.neighbors, graph, changes)

    def scorers(self, graph: InteractionGraph) -> dict[str, Scorer]:
        scorer = self.neighbors.scorer(query_graph(graph, self.history_half_life))
        return {'text': LogScorer(scorer, graph, unit_histories=True)}

    def working_bytes(self, num_edges: int, batch_size: int) -> int:
        return self.neighbors.working_bytes(num_edges, batch_size)


class LowRankText(Signal):
    """The cosine of the leading singular vectors of all users' scores by
    :class:`TextNeighbors`. It loses a little, and is an inner product."""

    name = 'low-rank-text'
    terms = {'low_rank_text': 2.5}  # noqa: RUF012
    least_weight = 0.2
    item_emb: Tensor
    messages: Tensor

    def __init__(
        self,
        num_users: int,
        num_items: int,
        embedding_dim: int,
        history_half_life: float | None,
    ) -> None:
        super().__init__(num_users, num_items)
        self.history_half_life = history_half_life
        for name in ('item_emb', 'messages'):
            self.register_buffer(
                name, torch.zeros(num_items, min(embedding_dim, _MAX_RANK))
            )

    def solve(self, graph: InteractionGraph) -> None:
        neighbors = TextNeighbors(graph.num_users, graph.num_items, _NEIGHBORS).to(
            self.item_emb.device
        )
        neighbors.solve(graph)
        weights, queries = (
            neighbors.weight_matrix(),
            query_graph(graph, self.history_half_life),
        )
        transposed = weights.transpose()

        # Subspace iteration, from the same start whatever the caller's random state.
        generator = torch.Generator().manual_seed(0)
        basis = torch.randn(self.item_emb.shape, generator=generator, device='cpu').to(
            self.item_emb
        )
        for _ in range(_ITERATIONS + 1):
            scores = queries.user_items.matmul(weights.matmul(basis))
            basis = orthonormal(transposed.matmul(queries.item_users.matmul(scores)))
        squares, axes = principal_axes(queries.user_items.matmul(weights.matmul(basis)))
        # Users and items each take the root of a singular value, as in iALS.
        basis = linear(basis, axes) * (squares > 1e-6 * squares.max())
        roots = squares.clamp(min=1e-24) ** 0.25
        padding = (0, self.item_emb.size(1) - basis.size(1))
        self.item_emb.copy_(F.pad(basis * roots, padding))
        self.messages.copy_(F.pad(weights.matmul(basis / roots), padding))

    def update_rows(
        self, previous: Self, graph: InteractionGraph, changes: Changes
    ) -> None:
        """A newly described item gets the mean of those that are described like it."""
        known = len(previous.item_emb)
        self.item_emb[:known], self.messages[:known] = (
            previous.item_emb,
            previous.messages,
        )
        items, features = changes.described, graph.item_inputs.matrix
        if features is not None and len(items):
            count = min(_NEIGHBORS, graph.num_items)
            neighbors, cosines = nearest_to(features, items, count)
            shares = F.normalize(cosines.square() * (neighbors < known), p=1)
            for table in (self.item_emb, self.messages):
                table[items] = F.embedding_bag(
                    neighbors, table, mode='sum', per_sample_weights=shares
                )

    def scorers(self, graph: InteractionGraph) -> dict[str, Scorer]:
        histories = query_graph(graph, self.history_half_life).user_items
        return {
            'low_rank_text': HistoryScorer(
                graph, histories, self.messages, self.item_emb
            )
        }

    def working_bytes(self, num_edges: int, batch_size: int) -> int:
        return 4 * self.item_emb.nbytes + 60 * _NEIGHBORS * len(self.item_emb)


SIGNALS = [Text, LowRankText]
