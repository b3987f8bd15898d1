from torch import Tensor, zeros

from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.kernels.sparse import SparseRows
from pyg_recdcl.nn.models.solved import SolvedModel
from pyg_recdcl.nn.scorers import Scorer


class Pop(SolvedModel):
    r"""Scores an item by its number of interactions, for every user alike."""

    counts: Tensor

    def __init__(self, num_users: int, num_items: int) -> None:
        super().__init__(num_users, num_items)
        self.register_buffer('counts', zeros(num_items))

    def solve(self, graph: InteractionGraph) -> None:
        self.counts.copy_(graph.item_degree)

    def scorer(self, graph: InteractionGraph) -> Scorer:
        return _PopScorer(self.counts)


class _PopScorer(Scorer):
    def __init__(self, counts: Tensor) -> None:
        self.counts = counts

    def __call__(self, users: Tensor) -> Tensor:
        return self.counts.repeat(len(users), 1)

    def score_histories(self, histories: SparseRows) -> Tensor:
        return self.counts.repeat(histories.num_rows, 1)
