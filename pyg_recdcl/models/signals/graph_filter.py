"""The graph filter."""

import math
from dataclasses import replace
from typing import Self

import numpy as np
import torch
from torch import Tensor

from pyg_recdcl.models.signals.base import Signal, SignalConfig
from pyg_recdcl.models.signals.history import History, faded_graph
from pyg_recdcl.models.signals.terms import NeighborTerm, Terms
from pyg_recdcl.models.solved.graph_filter import FilterScorer, GraphFilter
from pyg_recdcl.nn.changes import Changes
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.held_out import HeldOut
from pyg_recdcl.ops.few_rows import are_few, path_sums
from pyg_recdcl.ops.sparse import SparseRows

_USERS_TO_FIT = 2000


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
        self.model.solve(self._weighted(graph))

    def warm_start(self, previous: Self, graph: InteractionGraph) -> None:
        self.model.warm_start(previous.model, self._weighted(graph))

    def update_rows(
        self, previous: Self, graph: InteractionGraph, changes: Changes
    ) -> None:
        self.model.update_rows(previous.model, self._weighted(graph), changes)

    def fit(self, graph: InteractionGraph, held_out: HeldOut) -> None:
        step = max(1, math.ceil(len(held_out.users) / _USERS_TO_FIT))
        users = held_out.users[::step]
        self.model.fit_blend(self._weighted(graph), replace(held_out, users=users))

    def terms(self, graph: InteractionGraph, earlier: Terms) -> Terms:
        scorer = self.model.scorer(self._weighted(graph))

        def score(history: History) -> Tensor:
            scores = _by_paths(scorer, history.long)
            return scorer.score_histories(history.long) if scores is None else scores

        def split(history: History, item: int) -> Tensor:
            return scorer.parts(history.long, item)

        return {'graph_filter': NeighborTerm(score, split)}

    def working_bytes(self, num_edges: int, batch_size: int) -> int:
        return self.model.working_bytes(num_edges, batch_size)

    def _weighted(self, graph: InteractionGraph) -> InteractionGraph:
        return faded_graph(graph, self.config.half_life)


def _by_paths(scorer: FilterScorer, rows: SparseRows) -> Tensor | None:
    """The scorer's scores for a few histories whose hop reaches few of the edges.
    Only those are read, and only the eigenvectors that were solved."""
    if not are_few(rows):
        return None
    rows = rows.with_values(rows.value * scorer.input_scale[rows.col])
    hop = path_sums(rows, scorer.by_item, scorer.by_user)
    if hop is None or scorer.gains is None:
        return None
    mixed = (rows.matmul(scorer.eigenvectors) * scorer.gains).numpy()
    rank = mixed.nonzero()[1].max(initial=-1) + 1
    vectors = scorer.eigenvectors.numpy()[:, :rank]
    scores = scorer.hop * hop + np.array([vectors @ own[:rank] for own in mixed])
    return torch.from_numpy(scores * scorer.output_scale.numpy())


SIGNALS = [Filter]
