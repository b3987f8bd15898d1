"""The last resort of stage two: a simple list that held-out pairs preferred."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from pyg_recdcl.models.ranking.scorer import RankingScorer
from pyg_recdcl.models.solved.own_purchases import OwnPurchases
from pyg_recdcl.models.solved.recent_pop import RecentPop
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.scorers import Explanation, Scorer
from pyg_recdcl.ops.sparse import SparseRows

# Each list's model, and the setting that holds its half-life, which 'pop' leaves unset.
# A stored model knows its list by the place here, so add new ones at the end.
_LISTS = {
    'pop': (RecentPop, 'trend_half_life'),
    'recent-pop': (RecentPop, 'trend_half_life'),
    'own-purchases': (OwnPurchases, 'repeat_half_life'),
}


def simple_scorer(
    name: str, graph: InteractionGraph, half_life: float | None
) -> Scorer:
    return _LISTS[name][0](graph.num_users, graph.num_items, half_life).scorer(graph)


def half_life_among(settings: Mapping[str, Any], name: str) -> float | None:
    return settings.get(_LISTS[name][1])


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
        return None if int(self.place) < 0 else list(_LISTS)[int(self.place)]

    def choose(self, name: str, half_life: float | None) -> None:
        self.place.fill_(list(_LISTS).index(name))
        self.half_life.fill_(half_life or 0)

    def forward(self, ranking: RankingScorer) -> Scorer:
        if self.name is None:
            return ranking
        graph = ranking.evidence.graph.with_weights(None)
        simple = simple_scorer(self.name, graph, float(self.half_life) or None)
        return _ListScorer(simple, ranking)


class _ListScorer(Scorer):
    """A simple list's scores. The signals still say what is alike."""

    not_in_vectors = ('the simple list that is served',)

    def __init__(self, simple: Scorer, ranking: RankingScorer) -> None:
        self.simple, self.ranking = simple, ranking

    def __call__(self, users: Tensor) -> Tensor:
        return self.simple(users)

    def score_histories(self, histories: SparseRows) -> Tensor:
        return self.simple.score_histories(histories)

    def explain(self, user: int, item: int) -> Explanation:
        return self.simple.explain(user, item)

    def similar_items(self, items: Tensor) -> Tensor:
        return self.ranking.similar_items(items)

    def similar_users(self, users: Tensor) -> Tensor:
        return self.ranking.similar_users(users)

    def embed_users(self) -> Tensor:
        return self.ranking.embed_users()

    def embed_histories(self, histories: SparseRows) -> Tensor:
        return self.ranking.embed_histories(histories)

    def item_vectors(self) -> Tensor:
        return self.ranking.item_vectors()
