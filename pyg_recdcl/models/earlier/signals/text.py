"""Items that are described like the user's own."""

from typing import Self

import torch
from torch import Tensor

from pyg_recdcl.models.earlier.blend import LogScorer
from pyg_recdcl.models.earlier.signals.base import Signal
from pyg_recdcl.models.earlier.signals.neighbors import query_graph
from pyg_recdcl.models.solved.text_neighbors import (
    NEIGHBORS,
    TextNeighbors,
    solve_low_rank,
    update_low_rank,
)
from pyg_recdcl.nn.changes import Changes
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.scorers import Scorer
from pyg_recdcl.nn.scorers.vectors import HistoryScorer

_MAX_RANK = 256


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
        self.neighbors = TextNeighbors(num_users, num_items, NEIGHBORS)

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
        queries = query_graph(graph, self.history_half_life).user_items
        solve_low_rank(self, graph, queries)

    def update_rows(
        self, previous: Self, graph: InteractionGraph, changes: Changes
    ) -> None:
        update_low_rank(self, previous, graph, changes)

    def scorers(self, graph: InteractionGraph) -> dict[str, Scorer]:
        histories = query_graph(graph, self.history_half_life).user_items
        return {
            'low_rank_text': HistoryScorer(
                graph, histories, self.messages, self.item_emb
            )
        }

    def working_bytes(self, num_edges: int, batch_size: int) -> int:
        return 4 * self.item_emb.nbytes + 60 * NEIGHBORS * len(self.item_emb)


SIGNALS = [Text, LowRankText]
