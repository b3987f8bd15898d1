"""A blend as one inner product, and the logarithm of a signal."""

import math
from collections.abc import Mapping

import torch
from torch import Tensor

from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.scorers import Explanation, Scorer, VectorScorer
from pyg_recdcl.nn.scorers.blend import BlendScorer
from pyg_recdcl.ops.ranking import rank_items
from pyg_recdcl.ops.sparse import SparseRows

_SCALE_USERS = 256


class LinearBlendScorer(BlendScorer):
    """A blend whose signals' vectors, side by side, give its scores. Signals without
    vectors are ``not_in_vectors``."""

    def __init__(
        self,
        signals: Mapping[str, Scorer],
        weights: Mapping[str, float],
        compared_by: str | None = None,
    ) -> None:
        super().__init__(signals, weights, compared_by)
        self._linear = {n: s for n, s in signals.items() if isinstance(s, VectorScorer)}
        self.not_in_vectors = [name for name in signals if name not in self._linear]

    def embed_users(self) -> Tensor:
        return torch.cat([signal.user_emb for signal in self._linear.values()], dim=1)

    def embed_histories(self, histories: SparseRows) -> Tensor:
        parts = [signal.embed_histories(histories) for signal in self._linear.values()]
        return torch.cat(parts, dim=1)

    def item_vectors(self) -> Tensor:
        parts = [self.weights[name] * s.item_emb for name, s in self._linear.items()]
        return torch.cat(parts, dim=1)


class LogScorer(Scorer):
    """``log(1 + max(score, 0) / scale)``. Raw scores have heavy tails, under which one
    weight suits either the top of a list or the rest. The scale is a tenth of a usual
    top-20 score.

    Args:
        base: The raw scores.
        graph: The users to take the scale from.
        unit_histories: Whether a new user's items are scaled to unit norm.
    """

    def __init__(
        self, base: Scorer, graph: InteractionGraph, unit_histories: bool = False
    ) -> None:
        self.base, self.unit_histories = base, unit_histories
        step = max(1, graph.num_users // _SCALE_USERS)
        users = torch.arange(0, graph.num_users, step, device=graph.edge_index.device)
        lists = rank_items(base, users, graph.num_items, 20, exclude=graph.user_items)
        best = torch.cat([scores for _, _, scores in lists]).clamp(min=0)
        self.scale = 0.1 * float(best.mean()) or 1.0

    def __call__(self, users: Tensor) -> Tensor:
        return self._compress(self.base(users))

    def score_histories(self, histories: SparseRows) -> Tensor:
        if self.unit_histories:
            squares = histories.with_values(histories.value.square()).row_sums()
            scale = squares.clamp(min=1e-24).rsqrt()[histories.row]
            histories = histories.with_values(histories.value * scale)
        return self._compress(self.base.score_histories(histories))

    def explain(self, user: int, item: int) -> Explanation:
        """The logarithm is shared out in proportion to the raw parts."""
        raw = self.base.explain(user, item)
        total = raw.total()
        return raw * (math.log1p(total / self.scale) / total if total > 0 else 0.0)

    def similar_items(self, items: Tensor) -> Tensor:
        return self.base.similar_items(items)

    def _compress(self, scores: Tensor) -> Tensor:
        return scores.relu_().div_(self.scale).log1p_()
