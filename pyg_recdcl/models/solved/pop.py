from torch import Tensor, zeros

from pyg_recdcl.models.solved.base import SolvedModel
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models.spec import ModelSpec
from pyg_recdcl.nn.scorers import Scorer
from pyg_recdcl.ops.sparse import SparseRows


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


SPECS = [
    ModelSpec(
        'pop',
        Pop,
        baseline_for=set(),
        reported={'pop': {'beauty': (3.25, 1.31), 'yelp': (1.58, 0.96)}},
    )
]
