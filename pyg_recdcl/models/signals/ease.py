"""Sparse EASE."""

from typing import Self

from pyg_recdcl.models.signals.base import Signal, SignalConfig
from pyg_recdcl.models.signals.history import faded_graph
from pyg_recdcl.models.signals.terms import Terms, long_history, weighted
from pyg_recdcl.models.solved.sparse_ease import ROUGH_STEPS, SparseEASE
from pyg_recdcl.nn.changes import Changes
from pyg_recdcl.nn.graph import InteractionGraph


class Ease(Signal):
    """The few strong ties between items that remain when all others are known."""

    name = 'ease'
    has_neighbor_terms = True

    def __init__(self, config: SignalConfig) -> None:
        super().__init__(config)
        self.priors = {'ease': 0.3}
        sizes = config.num_users, config.num_items, config.neighbors
        self.ease = SparseEASE(*sizes, sharpness=2, steps=ROUGH_STEPS)

    def solve(self, graph: InteractionGraph) -> None:
        self.ease.solve(self._weighted(graph))

    def update_rows(
        self, previous: Self, graph: InteractionGraph, changes: Changes
    ) -> None:
        self.ease.update_rows(previous.ease, self._weighted(graph), changes)

    def terms(self, graph: InteractionGraph, earlier: Terms) -> Terms:
        return {'ease': weighted(self.ease.weight_matrix(), long_history)}

    def working_bytes(self, num_edges: int, batch_size: int) -> int:
        return self.ease.working_bytes(0, 0)

    def _weighted(self, graph: InteractionGraph) -> InteractionGraph:
        """Takes the roots of the weights, since the Gram matrix squares them."""
        weight = faded_graph(graph, self.config.half_life).weights
        return graph.with_weights(weight.sqrt())


SIGNALS = [Ease]
