"""What a user has bought before, and may buy again."""

from functools import partial

import torch
from torch import Tensor

from pyg_recdcl.models.blend import BlendScorer, Weigher
from pyg_recdcl.models.search import SearchContext
from pyg_recdcl.models.signals.base import Signal
from pyg_recdcl.models.signals.trend import TREND_SHARE, ItemTermScorer, recent_counts
from pyg_recdcl.models.solved import GraphModel
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models.spec import FastPreset, ModelSpec
from pyg_recdcl.nn.scorers import Explanation, Scorer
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


def _count_scorer(graph: InteractionGraph, half_life: float | None) -> OwnItemScorer:
    counts = graph.timeline.decayed_count(half_life)
    return OwnItemScorer(graph, _log_count(counts))


class Repeats(Signal):
    """The logarithm of the user's decayed count of an item. Two more terms let the
    user's own items have a level, and a regard for popularity, of their own."""

    name = 'repeats'
    terms = {'repeats': 0.5, 'own_item': 0.0, 'own_popularity': 0.0}  # noqa: RUF012

    def __init__(
        self, num_users: int, num_items: int, repeat_half_life: float | None
    ) -> None:
        super().__init__(num_users, num_items)
        self.half_life = repeat_half_life

    def scorers(self, graph: InteractionGraph) -> dict[str, Scorer]:
        popularity, items = graph.item_degree.log1p(), graph.edge_index[1]
        ones = torch.ones_like(popularity)
        return {
            'repeats': _count_scorer(graph, self.half_life),
            'own_item': OwnItemScorer(graph, ones[items], ones),
            'own_popularity': OwnItemScorer(graph, popularity[items], popularity),
        }

    def weigher(self, graph: InteractionGraph) -> Weigher:
        return lambda histories: (
            histories.count
            * graph.timeline.fade(histories.age.clamp(min=0), self.half_life)
        )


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
            'own': _count_scorer(graph, self.repeat_half_life),
            'recent': ItemTermScorer(graph, recent / recent.max(), 'popular lately'),
        }
        return BlendScorer(signals, {'recent': _TIE_BREAK})


def _tune(context: SearchContext) -> Values:
    to_settings = partial(context.half_lives, {'repeat_half_life': REPEAT_SHARE})
    score = partial(context.solve_and_validate, SPECS[0])
    return context.find([{'repeat_half_life': range(-8, 5)}], to_settings, score)


SIGNALS = [Repeats]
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
