"""Sparse EASE and the graph filter as signals, for data without times."""

import math
from dataclasses import replace
from typing import Self

from torch import Tensor

from pyg_recdcl.models.hooks import Changes
from pyg_recdcl.models.signals.base import Signal, SignalConfig
from pyg_recdcl.models.signals.history import History
from pyg_recdcl.models.signals.terms import NeighborTerm, Terms, long_history, weighted
from pyg_recdcl.models.solved.ease import ROUGH_STEPS, SparseEASE
from pyg_recdcl.models.solved.graph_filter import GraphFilter
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models.calibrated import HeldOut

_USERS_TO_FIT = 2000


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
        self.ease.solve(self._root_weighted(graph))

    def update_rows(
        self, previous: Self, graph: InteractionGraph, changes: Changes
    ) -> None:
        self.ease.update_rows(previous.ease, self._root_weighted(graph), changes)

    def terms(self, graph: InteractionGraph, earlier: Terms) -> Terms:
        return {'ease': weighted(self.ease.weight_matrix(), long_history)}

    def working_bytes(self, num_edges: int, batch_size: int) -> int:
        return self.ease.working_bytes(0, 0)

    def _root_weighted(self, graph: InteractionGraph) -> InteractionGraph:
        """Takes the roots of the weights, since the Gram matrix squares them."""
        return graph.with_weights(self.faded(graph).weights.sqrt())


class Filter(Signal):
    """:class:`GraphFilter`, which reaches rarer items than factors do."""

    name = 'graph-filter'
    has_neighbor_terms = True

    def __init__(self, config: SignalConfig) -> None:
        super().__init__(config)
        self.priors = {'graph_filter': 0.5}
        self.model = GraphFilter(
            config.num_users, config.num_items, config.embedding_dim
        )

    def reset_parameters(self) -> None:
        self.model.blend_weights = self.model._first_blend_weights

    def solve(self, graph: InteractionGraph) -> None:
        self.model.solve(self.faded(graph))

    def warm_start(self, previous: Self, graph: InteractionGraph) -> None:
        self.model.warm_start(previous.model, self.faded(graph))

    def update_rows(
        self, previous: Self, graph: InteractionGraph, changes: Changes
    ) -> None:
        self.model.update_rows(previous.model, self.faded(graph), changes)

    def fit(self, graph: InteractionGraph, held_out: HeldOut) -> None:
        step = max(1, math.ceil(len(held_out.users) / _USERS_TO_FIT))
        users = held_out.users[::step]
        self.model.fit_blend(self.faded(graph), replace(held_out, users=users))

    def terms(self, graph: InteractionGraph, earlier: Terms) -> Terms:
        scorer = self.model.scorer(self.faded(graph))

        def score(history: History) -> Tensor:
            scores = scorer.score_few(history.long)
            return scorer.score_histories(history.long) if scores is None else scores

        def split(history: History, item: int) -> Tensor:
            return scorer.parts(history.long, item)

        return {'graph_filter': NeighborTerm(score, split)}

    def working_bytes(self, num_edges: int, batch_size: int) -> int:
        return self.model.working_bytes(num_edges, batch_size)


SIGNALS = [Ease, Filter]
