"""The last resort of stage two: a simple list that held-out pairs preferred."""

from typing import NamedTuple

import torch
from torch import Tensor

from pyg_recdcl.models.ranking.scorer import RankingScorer
from pyg_recdcl.models.solved.own_purchases import OwnPurchases
from pyg_recdcl.models.solved.recent_pop import RecentPop
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.scorers import Explanation, Scorer
from pyg_recdcl.ops.sparse import SparseRows


class ListKind(NamedTuple):
    """A simple list.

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


# A stored model knows its list by the place here, so add new ones at the end.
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


class SimpleList(torch.nn.Module):
    """Stands in for the ranker's scores once :meth:`choose` has named a list."""

    place: Tensor
    half_life: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer('place', torch.tensor(-1))
        self.register_buffer('half_life', torch.tensor(0.0))

    def reset_parameters(self) -> None:
        self.place.fill_(-1)
        self.half_life.zero_()

    @property
    def name(self) -> str | None:
        return None if int(self.place) < 0 else list(LISTS)[int(self.place)]

    def choose(self, name: str, half_life: float | None) -> None:
        self.place.fill_(list(LISTS).index(name))
        self.half_life.fill_(half_life or 0)

    def forward(self, ranking: RankingScorer) -> Scorer:
        if self.name is None:
            return ranking
        graph = ranking.term_set.graph.with_weights(None)
        simple = LISTS[self.name].scorer(graph, float(self.half_life) or None)
        return _SimpleListScorer(ranking, simple)


class _SimpleListScorer(RankingScorer):
    """Scores by a simple list. Similarities and vectors still come from the signals."""

    def __init__(self, ranking: RankingScorer, simple: Scorer) -> None:
        super().__init__(ranking, ranking.ranker, ranking.gives_vectors)
        self.simple, self.not_in_vectors = simple, ['the simple list that is served']

    def __call__(self, users: Tensor) -> Tensor:
        return self.simple(users)

    def score_histories(self, histories: SparseRows) -> Tensor:
        return self.simple.score_histories(histories)

    def explain(self, user: int, item: int) -> Explanation:
        return self.simple.explain(user, item)

    def prepare_shortcut(self) -> None:
        """The screen bounds the signals' scores, so a simple list has none."""
