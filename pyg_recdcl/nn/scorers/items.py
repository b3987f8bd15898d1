import torch
from torch import Tensor

from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.scorers.base import Explanation, Scorer
from pyg_recdcl.ops.sparse import SparseRows


class ItemScorer(Scorer):
    """Scores by ``histories @ weight``, for a dense or sparse item-by-item matrix."""

    def __init__(self, graph: InteractionGraph, weight: Tensor | SparseRows) -> None:
        self.graph = graph
        self.weight = weight

    def __call__(self, users: Tensor) -> Tensor:
        return self.score_histories(self.graph.user_items.select(users))

    def score_histories(self, histories: SparseRows) -> Tensor:
        if isinstance(self.weight, SparseRows):
            return histories.matmul_sparse(self.weight)
        return histories.matmul(self.weight)

    def explain(self, user: int, item: int) -> Explanation:
        history = self.graph.history(user)
        if not isinstance(self.weight, SparseRows):
            return Explanation(history.value * self.weight[history.col, item])
        rows = self.weight.select(history.col)
        hits = rows.value * (rows.col == item)
        links = torch.zeros_like(history.value).index_add_(0, rows.row, hits)
        return Explanation(history.value * links)

    def similar_items(self, items: Tensor) -> Tensor:
        if isinstance(self.weight, SparseRows):
            return self.weight.select(items).to_dense()
        return self.weight[items]
