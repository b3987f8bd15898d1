"""A user's own purchases, as a list."""

from functools import partial

import torch
from torch import Tensor

from pyg_recdcl.models.search import SearchContext
from pyg_recdcl.models.solved.base import GraphModel
from pyg_recdcl.models.solved.recent_pop import (
    TREND_SHARE,
    ItemTermScorer,
    recent_counts,
)
from pyg_recdcl.models.topics import LATELY
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models.spec import FastPreset, ModelSpec
from pyg_recdcl.nn.scorers import Explanation, Scorer
from pyg_recdcl.nn.scorers.blend import BlendScorer
from pyg_recdcl.ops.sparse import SparseRows
from pyg_recdcl.tuning.search import Values

_UNSEEN_COUNT = 0.05  # What an item that the user never had is taken to have.
_TIE_BREAK = 0.01
REPEAT_SHARE = 0.5  # The first half-life to try covers this share of the edges.


def _log_count(count: Tensor) -> Tensor:
    return (count / _UNSEEN_COUNT).log1p()


class OwnItemScorer(Scorer):
    """A value for each edge, and 0 for any other pair.

    Args:
        graph: The graph.
        values: The score of each edge.
        value_of_new: For each item, its score in a new user's history. (default:
            by the history's value, which is a count)
    """

    def __init__(
        self,
        graph: InteractionGraph,
        values: Tensor,
        value_of_new: Tensor | None = None,
    ) -> None:
        self.rows, self.value_of_new = graph.by_user(values), value_of_new
        self.counts = graph.by_user(graph.timeline.count)

    def __call__(self, users: Tensor) -> Tensor:
        return self.rows.select(users).to_dense()

    def score_histories(self, histories: SparseRows) -> Tensor:
        if self.value_of_new is None:
            return _log_count(histories.to_dense())
        return histories.with_values(self.value_of_new[histories.col]).to_dense()

    def explain(self, user: int, item: int) -> Explanation:
        users = self.rows.col.new_tensor([user])
        row, counts = self.rows.select(users), self.counts.select(users)
        count = int(counts.value[counts.col == item].sum())
        reason = f'bought {"once" if count == 1 else f"{count} times"} before'
        reasons = {reason: float(row.value[row.col == item].sum())} if count else {}
        return Explanation(torch.zeros_like(row.value), reasons=reasons)


def count_scorer(graph: InteractionGraph, half_life: float | None) -> OwnItemScorer:
    counts = graph.timeline.decayed_count(half_life)
    return OwnItemScorer(graph, _log_count(counts))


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
        recent = recent_counts(graph, graph.timeline.age_at(TREND_SHARE))
        signals = {
            'own': count_scorer(graph, self.repeat_half_life),
            'recent': ItemTermScorer(graph, recent / recent.max(), LATELY),
        }
        return BlendScorer(signals, {'recent': _TIE_BREAK})


def _tune(context: SearchContext) -> Values:
    to_settings = partial(context.half_lives, {'repeat_half_life': REPEAT_SHARE})
    score = partial(context.solve_and_validate, SPECS[0])
    return context.find([{'repeat_half_life': range(-8, 5)}], to_settings, score)


SPECS = [
    ModelSpec(
        'own-purchases',
        OwnPurchases,
        {'metric': 'both@20'},
        presets=('fast',),
        fast=FastPreset(searched=('repeat_half_life',), tune=_tune),
        baseline_for={'times', 'repeats'},
    )
]
