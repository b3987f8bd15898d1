"""A weighted sum of named scorers."""

from collections.abc import Callable, Mapping
from types import MappingProxyType

from torch import Tensor

from pyg_recdcl.nn.scorers.base import Explanation, Scorer
from pyg_recdcl.nn.timeline import DatedRows
from pyg_recdcl.ops.sparse import SparseRows

Weigher = Callable[[DatedRows], Tensor]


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
        compare_items: Gives the scores of :meth:`similar_items`.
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
        self.compare_items: Callable[[Tensor], Tensor] = self._comparer.similar_items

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
        return self.compare_items(items)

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
