"""Evaluation against a graph on disk, whose edges are read a few users at a time."""

from typing import Any, cast

import torch
from torch import Tensor
from torch_geometric.data import HeteroData

from pyg_recdcl.data.edges import contains
from pyg_recdcl.evaluation.evaluator import Evaluator, Score
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.mapped_graph import MappedGraph
from pyg_recdcl.nn.models import RankingModel

_TARGETS_AT_ONCE = 4096


class StoredEvaluator(Evaluator):
    """``data`` has the targets. The edges of ``graph`` carry the messages, and are left
    out of the ranking."""

    def __init__(self, graph: MappedGraph, data: HeteroData, **options: Any) -> None:
        super().__init__(data, **options)
        self._graph = graph

    def graph_for(self, model: RankingModel) -> InteractionGraph:
        return cast(InteractionGraph, self._graph)

    def has_stored_targets(self) -> bool:
        for targets in self.targets.split(_TARGETS_AT_ONCE, dim=1):
            users = targets[0].unique()
            rows = self._graph.user_items.select(users)
            stored = torch.stack([users[rows.row.cpu()], rows.col.cpu()])
            if contains(stored, targets).any():
                return True
        return False

    def _scorer(self, model: RankingModel | Score) -> Score:
        score = super()._scorer(model)

        def score_new_items(users: Tensor) -> Tensor:
            scores, known = score(users), self._graph.user_items.select(users)
            scores[known.row, known.col] = -torch.inf
            return scores

        return score if self.allows_repeats else score_new_items
