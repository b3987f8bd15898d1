"""The graph filter, in which recent pairs weigh more."""

from typing import Self

from pyg_recdcl.models.earlier.blend import LogScorer
from pyg_recdcl.models.earlier.signals.base import Signal
from pyg_recdcl.models.earlier.signals.factors import recency_weights
from pyg_recdcl.models.earlier.signals.neighbors import query_graph
from pyg_recdcl.models.solved.graph_filter import GraphFilter
from pyg_recdcl.nn.changes import Changes
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.held_out import HeldOut
from pyg_recdcl.nn.scorers import Scorer
from pyg_recdcl.ops.sparse import SparseRows


class Filter(Signal):
    """The logarithm of :class:`GraphFilter`. It reaches rarer items than factors do."""

    name = 'graph-filter'
    terms = {'graph_filter': 0.4}  # noqa: RUF012

    def __init__(
        self,
        num_users: int,
        num_items: int,
        embedding_dim: int,
        half_life: float | None,
        history_half_life: float | None,
    ) -> None:
        super().__init__(num_users, num_items)
        self.half_life, self.history_half_life = half_life, history_half_life
        self.model = GraphFilter(num_users, num_items, embedding_dim)

    def solve(self, graph: InteractionGraph) -> None:
        self.model.solve(self._weighted(graph))

    def warm_start(self, previous: Self, graph: InteractionGraph) -> None:
        self.model.warm_start(previous.model, self._weighted(graph))

    def update_rows(
        self, previous: Self, graph: InteractionGraph, changes: Changes
    ) -> None:
        self.model.update_rows(previous.model, self._weighted(graph), changes)

    def fit(self, graph: InteractionGraph, held_out: HeldOut) -> None:
        self.model.fit_blend(self._weighted(graph), held_out, self._histories(graph))

    def scorers(self, graph: InteractionGraph) -> dict[str, Scorer]:
        scorer = self.model.scorer(self._weighted(graph), self._histories(graph))
        return {'graph_filter': LogScorer(scorer, graph, unit_histories=True)}

    def working_bytes(self, num_edges: int, batch_size: int) -> int:
        return self.model.working_bytes(num_edges, batch_size)

    def _weighted(self, graph: InteractionGraph) -> InteractionGraph:
        return graph.with_weights(recency_weights(graph, self.half_life))

    def _histories(self, graph: InteractionGraph) -> SparseRows:
        return query_graph(graph, self.history_half_life).user_items


SIGNALS = [Filter]
