"""The lists that a shop has without a model: best-sellers and own purchases."""

from typing import NamedTuple

import torch
from torch import Tensor

from pyg_recdcl.models.solved.base import Axis, GraphModel, SolvedModel, with_search
from pyg_recdcl.models.topics import (
    LATELY,
    USUAL_ITEM,
    repeat_reason,
    trend_reason,
    usual_value,
)
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models.spec import ModelSpec
from pyg_recdcl.nn.scorers import Explanation, Scorer, VectorScorer
from pyg_recdcl.ops.sparse import SparseRows

# The search starts from half-lives that cover these shares of the edges.
TREND_SHARE, _REPEAT_SHARE = 0.03, 0.5
_UNSEEN_COUNT = 0.05  # The assumed count of an item that the user never had.
_TIE_BREAK = 0.01


def recent_counts(graph: InteractionGraph, half_life: float | None) -> Tensor:
    """Each item's buyers, each counted by the recency of their last purchase."""
    weight = graph.weights * graph.timeline.recency(half_life)
    return weight.new_zeros(graph.num_items).index_add_(0, graph.edge_index[1], weight)


class Pop(SolvedModel):
    r"""Scores an item by its number of interactions, for every user alike."""

    counts: Tensor

    def __init__(self, num_users: int, num_items: int) -> None:
        super().__init__(num_users, num_items)
        self.register_buffer('counts', torch.zeros(num_items))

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
        return _BestSellerScorer(
            graph, counts, trend_reason(graph, self.trend_half_life)
        )


class _BestSellerScorer(VectorScorer):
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
        return self.explain_history(self.graph.history(user), item)

    def explain_history(self, history: SparseRows, item: int) -> Explanation:
        no_parts = torch.zeros_like(history.value)
        usual = float(usual_value(self.graph, self.item_emb))
        reasons = {self.reason: float(self.item_emb[item]) - usual, USUAL_ITEM: usual}
        return Explanation(no_parts, reasons=reasons)

    similar_items, similar_users = Scorer.similar_items, Scorer.similar_users


class OwnPurchases(GraphModel):
    r"""A user's own items, by decayed count. Recent best-sellers break ties, and fill
    the rest of a list.

    Args:
        num_users: The number of users.
        num_items: The number of items.
        repeat_half_life: The age at which a purchase counts half, in the times' unit.
            (default: none fades)
    """

    def __init__(
        self, num_users: int, num_items: int, repeat_half_life: float | None = None
    ) -> None:
        super().__init__(num_users, num_items)
        self.repeat_half_life = repeat_half_life

    def scorer(self, graph: InteractionGraph) -> Scorer:
        return _OwnPurchasesScorer(graph, self.repeat_half_life)


class _OwnPurchasesScorer(Scorer):
    def __init__(self, graph: InteractionGraph, half_life: float | None) -> None:
        timeline = graph.timeline
        self.decayed_counts = graph.by_user(timeline.decayed_count(half_life))
        self.counts = graph.by_user(timeline.count)
        recent = recent_counts(graph, timeline.age_at(TREND_SHARE))
        self.tie_break = _BestSellerScorer(graph, recent / recent.max(), LATELY)

    def __call__(self, users: Tensor) -> Tensor:
        rows = self.decayed_counts.select(users)
        return self._with_tie_break(rows.with_values(_log_count(rows.value)).to_dense())

    def score_histories(self, histories: SparseRows) -> Tensor:
        return self._with_tie_break(_log_count(histories.to_dense()))

    def explain(self, user: int, item: int) -> Explanation:
        found, row = (
            self.tie_break.explain(user, item) * _TIE_BREAK,
            slice(user, user + 1),
        )
        count, decayed = (
            rows.row_range(row).to_dense()[0, item]
            for rows in (self.counts, self.decayed_counts)
        )
        if count:
            found.reasons[repeat_reason(int(count))] = float(_log_count(decayed))
        return found

    def _with_tie_break(self, scores: Tensor) -> Tensor:
        return scores.add_(self.tie_break.item_emb.T, alpha=_TIE_BREAK)


def _log_count(count: Tensor) -> Tensor:
    return (count / _UNSEEN_COUNT).log1p()


class ListKind(NamedTuple):
    """A simple list that reports show beside a model, and that a ranker must beat.

    Attributes:
        title: What a shop would call it.
        model: Its class.
        setting: The setting that holds its half-life.
        needs: The traits that the data must have.
        half_lives: Those that are worth trying, as shares of the log's span. The first
            is the usual one.
    """

    title: str
    model: type[RecentPop | OwnPurchases]
    setting: str
    needs: set[str]
    half_lives: list[float | None]

    def scorer(self, graph: InteractionGraph, half_life: float | None) -> Scorer:
        return self.model(graph.num_users, graph.num_items, half_life).scorer(graph)


# A stored model names its list by its position here, so add new ones at the end.
LISTS = {
    'pop': ListKind(
        'all-time best-sellers', RecentPop, 'trend_half_life', set(), [None]
    ),
    'recent-pop': ListKind(
        'recent best-sellers',
        RecentPop,
        'trend_half_life',
        {'times'},
        [3.0**-n for n in (4, 2, 3, 5, 6, 7)],
    ),
    'own-purchases': ListKind(
        "each customer's own purchases",
        OwnPurchases,
        'repeat_half_life',
        {'times', 'repeats'},
        [3.0**-n for n in (2, 1, 3)],
    ),
}


def _spec(name: str, steps: range, first_share: float) -> ModelSpec:
    """Each step of the search doubles or halves the list's half-life."""
    kind = LISTS[name]
    axis = Axis(
        steps, lambda graph, step: graph.timeline.age_at(first_share) * 2.0**step
    )
    spec = ModelSpec(name, kind.model, {'metric': 'both@20'}, presets=('fast',))
    return with_search(spec, {kind.setting: axis})


SPECS = [
    _spec('own-purchases', range(-8, 5), _REPEAT_SHARE),
    ModelSpec('pop', Pop),
    _spec('recent-pop', range(-8, 9), TREND_SHARE),
]
