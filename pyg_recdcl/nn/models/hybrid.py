"""RecDCL blended with other models. None of this is in the paper."""

from collections.abc import Callable
from typing import Any

from torch import Tensor

from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.kernels.sparse import SparseRows
from pyg_recdcl.nn.models.base import RankingModel
from pyg_recdcl.nn.models.fast import FastRecDCL
from pyg_recdcl.nn.models.sparse_ease import SparseEASE
from pyg_recdcl.nn.scorers import Explanation, Scorer, VectorScorer
from pyg_recdcl.nn.scorers.base import cannot
from pyg_recdcl.nn.scorers.items import ItemScorer
from pyg_recdcl.nn.scorers.mix import SideBySideScorer


class HybridRecDCL(FastRecDCL):
    r"""Scores by ``(1 - mix) * iALS + mix * RecDCL + item_weight * EASE``, with
    weights that the trainer chooses on validation data. It trains as
    :class:`FastRecDCL` does, and takes its arguments. Its memory is linear in the
    number of items, but its scores are no inner product of two vectors. Its EASE
    keeps each item's largest weights, and squares them.

    Args:
        neighbors: The number of weights that each item keeps. (default: 300)
    """

    _mix_class = SideBySideScorer
    calibration_grid = {  # noqa: RUF012
        **FastRecDCL.calibration_grid,
        'item_weight': (0.0, 0.1, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 5.0, 9.0),
    }

    def __init__(
        self, num_users: int, num_items: int, *, neighbors: int = 300, **settings: Any
    ) -> None:
        super().__init__(num_users, num_items, **settings)
        self.items = SparseEASE(num_users, num_items, neighbors, sharpness=2)
        self.register_calibration(mix=0.3, power=0.2, item_weight=1.0)

    def prepare(self, graph: InteractionGraph) -> None:
        self.items.solve(graph)
        super().prepare(graph)

    def inherit(self, previous: FastRecDCL, graph: InteractionGraph) -> None:
        super().inherit(previous, graph)
        self.items.solve(graph)

    def vectors(self, graph: InteractionGraph) -> tuple[Tensor, Tensor]:
        raise cannot('give vectors whose inner products are its scores')

    def score_pairs(self, graph: InteractionGraph, pairs: Tensor) -> Tensor:
        return RankingModel.score_pairs(self, graph, pairs)

    def scorer(self, graph: InteractionGraph) -> Scorer:  # type: ignore[override]
        items = self.items.scorer(graph)
        return _HybridScorer(self._mixed(graph), items, self.calibrated('item_weight'))

    def rescorer(
        self, graph: InteractionGraph, users: Tensor, items: Tensor
    ) -> Callable[[], Tensor]:
        mixed = super().rescorer(graph, users, items)
        links = self.items.scorer(graph).score_lists(users, items)
        return lambda: mixed().add_(links, alpha=self.calibrated('item_weight'))

    def working_bytes(self, num_edges: int, batch_size: int) -> int:
        own = super().working_bytes(num_edges, batch_size)
        return own + self.encoder.weight.nbytes + self.items.working_bytes(num_edges, 0)


class _HybridScorer(Scorer):
    def __init__(self, vectors: VectorScorer, items: ItemScorer, weight: float) -> None:
        self.vectors = vectors
        self.items = items
        self.weight = weight

    def __call__(self, users: Tensor) -> Tensor:
        return self.vectors(users).add_(self.items(users), alpha=self.weight)

    def score_histories(self, histories: SparseRows) -> Tensor:
        scores = self.vectors.score_histories(histories)
        return scores.add_(self.items.score_histories(histories), alpha=self.weight)

    def explain(self, user: int, item: int) -> Explanation:
        links = Explanation(self.weight * self.items.explain(user, item).parts)
        return self.vectors.explain(user, item) + links

    def similar_items(self, items: Tensor) -> Tensor:
        return self.vectors.similar_items(items)

    def embed_users(self) -> Tensor:
        return self.vectors.embed_users()

    def embed_histories(self, histories: SparseRows) -> Tensor:
        return self.vectors.embed_histories(histories)

    def similar_users(self, users: Tensor) -> Tensor:
        return self.vectors.similar_users(users)
