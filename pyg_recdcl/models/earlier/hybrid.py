"""RecDCL blended with other models. None of this is in the paper."""

from collections.abc import Callable
from typing import Any

from torch import Tensor

from pyg_recdcl.models.earlier.default import FastRecDCL
from pyg_recdcl.models.earlier.mix import SideBySideScorer
from pyg_recdcl.models.solved.sparse_ease import SparseEASE
from pyg_recdcl.nn.changes import Changes
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models.base import RankingModel
from pyg_recdcl.nn.scorers import Scorer
from pyg_recdcl.nn.scorers.base import cannot
from pyg_recdcl.nn.scorers.blend import BlendScorer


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
    _default_blend = {**FastRecDCL._default_blend, 'item_weight': 1.0}  # noqa: RUF012
    blend_grid = {  # noqa: RUF012
        **FastRecDCL.blend_grid,
        'item_weight': (0.0, 0.1, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 5.0, 9.0),
    }

    def __init__(
        self, num_users: int, num_items: int, *, neighbors: int = 300, **settings: Any
    ) -> None:
        super().__init__(num_users, num_items, **settings)
        self.items = SparseEASE(num_users, num_items, neighbors, sharpness=2)

    def prepare(self, graph: InteractionGraph) -> None:
        self.items.solve(graph)
        super().prepare(graph)

    def warm_start(self, previous: FastRecDCL, graph: InteractionGraph) -> None:
        super().warm_start(previous, graph)
        self.items.solve(graph)

    def update_rows(
        self, previous: Any, graph: InteractionGraph, changes: Changes
    ) -> None:
        super().update_rows(previous, graph, changes)
        self.items.update_rows(previous.items, graph, changes)

    def vectors(self, graph: InteractionGraph) -> tuple[Tensor, Tensor]:
        raise cannot('give vectors whose inner products are its scores')

    def score_pairs(self, graph: InteractionGraph, pairs: Tensor) -> Tensor:
        return RankingModel.score_pairs(self, graph, pairs)

    def scorer(self, graph: InteractionGraph) -> Scorer:  # type: ignore[override]
        signals = {'vectors': self._mixed(graph), 'items': self.items.scorer(graph)}
        return BlendScorer(signals, {'items': self.blend_weights['item_weight']})

    def rescorer(
        self, graph: InteractionGraph, users: Tensor, items: Tensor
    ) -> Callable[[], Tensor]:
        mixed = super().rescorer(graph, users, items)
        neighbors = self.items.scorer(graph).score_lists(users, items)
        return lambda: mixed().add_(neighbors, alpha=self.blend_weights['item_weight'])

    def working_bytes(self, num_edges: int, batch_size: int) -> int:
        own = super().working_bytes(num_edges, batch_size)
        return own + self.encoder.weight.nbytes + self.items.working_bytes(num_edges, 0)
