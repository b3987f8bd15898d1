"""A weighted sum of named signals."""

import math
from collections.abc import Callable, Mapping
from types import MappingProxyType

import torch
from torch import Tensor

from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.scorers import Explanation, Scorer, VectorScorer
from pyg_recdcl.nn.timeline import DatedRows
from pyg_recdcl.ops.ranking import rank_items
from pyg_recdcl.ops.sparse import SparseRows

Weigher = Callable[[DatedRows], Tensor]

_SCALE_USERS = 256


class BlendScorer(Scorer):
    """Adds up the scores of signals. It can serve new users, and explain, if all of
    them can.

    Args:
        signals: Each signal's scorer.
        weights: Each signal's weight. (default: 1)
        compared_by: The signal that says which users or items are alike. (default:
            the first)

    Attributes:
        weighers: For some signals, the weights that a new user's dated items get.
    """

    weighers: Mapping[str, Weigher] = MappingProxyType({})

    def __init__(
        self,
        signals: Mapping[str, Scorer],
        weights: Mapping[str, float],
        compared_by: str | None = None,
    ) -> None:
        self.signals = dict(signals)
        self.weights = {name: weights.get(name, 1.0) for name in signals}
        self._comparer = self.signals.get(compared_by or '') or next(
            iter(signals.values())
        )

    def __call__(self, users: Tensor) -> Tensor:
        return self._add_up(lambda name: self.signals[name](users))

    def score_histories(self, histories: SparseRows) -> Tensor:
        def score(name: str) -> Tensor:
            rows = histories
            if isinstance(rows, DatedRows) and name in self.weighers:
                rows = rows.with_values(self.weighers[name](rows))
            return self.signals[name].score_histories(rows)

        return self._add_up(score)

    def explain(self, user: int, item: int) -> Explanation:
        first, *others = (
            signal.explain(user, item) * self.weights[name]
            for name, signal in self.signals.items()
        )
        return sum(others, first)

    def similar_items(self, items: Tensor) -> Tensor:
        return self._comparer.similar_items(items)

    def similar_users(self, users: Tensor) -> Tensor:
        return self._comparer.similar_users(users)

    def embed_users(self) -> Tensor:
        return self._comparer.embed_users()

    def embed_histories(self, histories: SparseRows) -> Tensor:
        return self._comparer.embed_histories(histories)

    def _add_up(self, score: Callable[[str], Tensor]) -> Tensor:
        first, *others = self.signals
        total = score(first).mul_(self.weights[first])
        for name in others:
            if self.weights[name]:
                total.add_(score(name), alpha=self.weights[name])
        return total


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
