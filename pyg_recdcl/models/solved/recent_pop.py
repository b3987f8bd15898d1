"""Recent best-sellers."""

from functools import partial

import torch
from torch import Tensor

from pyg_recdcl.models.search import SearchContext
from pyg_recdcl.models.solved.base import GraphModel
from pyg_recdcl.models.topics import USUAL_ITEM, trend_reason, usual_value
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models.spec import FastPreset, ModelSpec
from pyg_recdcl.nn.scorers import Explanation, Scorer, VectorScorer
from pyg_recdcl.ops.sparse import SparseRows
from pyg_recdcl.tuning.search import Values

TREND_SHARE = 0.03  # The first half-life to try covers this share of the edges.


def recent_counts(graph: InteractionGraph, half_life: float | None) -> Tensor:
    """Each item's buyers, each counted by the recency of their last purchase."""
    weight = graph.weights * graph.timeline.recency(half_life)
    return weight.new_zeros(graph.num_items).index_add_(0, graph.edge_index[1], weight)


class ItemTermScorer(VectorScorer):
    """The same scores for every user, as vectors of one feature."""

    def __init__(self, graph: InteractionGraph, scores: Tensor, reason: str) -> None:
        super().__init__(
            graph, scores.new_ones(graph.num_users, 1), scores.unsqueeze(1)
        )
        self.reason = reason

    def __call__(self, users: Tensor) -> Tensor:
        return self.item_emb.T.repeat(len(users), 1)

    def embed_histories(self, histories: SparseRows) -> Tensor:
        return self.item_emb.new_ones(histories.num_rows, 1)

    def explain(self, user: int, item: int) -> Explanation:
        no_parts = torch.zeros_like(self.graph.history(user).value)
        usual = float(usual_value(self.graph, self.item_emb))
        reasons = {self.reason: float(self.item_emb[item]) - usual, USUAL_ITEM: usual}
        return Explanation(no_parts, reasons=reasons)

    similar_items, similar_users = Scorer.similar_items, Scorer.similar_users


class RecentPop(GraphModel):
    r"""Recent best-sellers: an item's buyers, each counted by how recently they bought.

    Args:
        num_users: The number of users.
        num_items: The number of items.
        trend_half_life: The age at which a purchase counts half, in the times' unit.
            (default: none fades)
    """

    def __init__(
        self, num_users: int, num_items: int, trend_half_life: float | None = None
    ) -> None:
        super().__init__(num_users, num_items)
        self.trend_half_life = trend_half_life

    def scorer(self, graph: InteractionGraph) -> Scorer:
        counts = recent_counts(graph, self.trend_half_life)
        return ItemTermScorer(graph, counts, trend_reason(graph, self.trend_half_life))


def _tune(context: SearchContext) -> Values:
    to_settings = partial(context.half_lives, {'trend_half_life': TREND_SHARE})
    score = partial(context.solve_and_validate, SPECS[0])
    return context.find([{'trend_half_life': range(-8, 9)}], to_settings, score)


SPECS = [
    ModelSpec(
        'recent-pop',
        RecentPop,
        {'metric': 'both@20'},
        presets=('fast',),
        fast=FastPreset(searched=('trend_half_life',), tune=_tune),
        baseline_for={'times'},
    )
]
