"""Sparse EASE, in which recent pairs weigh more."""

from typing import Self

from pyg_recdcl.models.earlier.blend import LogScorer
from pyg_recdcl.models.earlier.signals.base import Signal
from pyg_recdcl.models.earlier.signals.factors import root_weighted
from pyg_recdcl.models.solved.sparse_ease import ROUGH_STEPS, SparseEASE
from pyg_recdcl.nn.changes import Changes
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.histories import OLDEST_WEIGHT
from pyg_recdcl.nn.scorers import Scorer


def query_graph(graph: InteractionGraph, half_life: float | None) -> InteractionGraph:
    """Each user's items, weighted towards the user's own latest, at unit norm."""
    recency = graph.timeline.recency_for_user(half_life)
    weight = graph.weights * (OLDEST_WEIGHT + recency)
    norm = graph.by_user(weight.square()).row_sums().sqrt().clamp(min=1e-12)
    return graph.with_weights(weight / norm[graph.edge_index[0]])


class Neighbors(Signal):
    """The few strong ties between items, which factors miss."""

    name = 'ease'
    terms = {'ease': 0.2}  # noqa: RUF012

    def __init__(
        self,
        num_users: int,
        num_items: int,
        neighbors: int,
        half_life: float | None,
        history_half_life: float | None,
    ) -> None:
        super().__init__(num_users, num_items)
        self.half_life, self.history_half_life = half_life, history_half_life
        self.ease = SparseEASE(
            num_users, num_items, neighbors, sharpness=2, steps=ROUGH_STEPS
        )

    def solve(self, graph: InteractionGraph) -> None:
        self.ease.solve(root_weighted(graph, self.half_life))

    def update_rows(
        self, previous: Self, graph: InteractionGraph, changes: Changes
    ) -> None:
        self.ease.update_rows(
            previous.ease, root_weighted(graph, self.half_life), changes
        )

    def scorers(self, graph: InteractionGraph) -> dict[str, Scorer]:
        scorer = self.ease.scorer(query_graph(graph, self.history_half_life))
        return {'ease': LogScorer(scorer, graph, unit_histories=True)}

    def working_bytes(self, num_edges: int, batch_size: int) -> int:
        return self.ease.working_bytes(0, 0)


SIGNALS = [Neighbors]
