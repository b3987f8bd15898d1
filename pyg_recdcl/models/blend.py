"""A weighted sum of named signals."""

from collections.abc import Callable, Mapping

from torch import Tensor

from pyg_recdcl.nn.scorers import Explanation, Scorer
from pyg_recdcl.ops.sparse import SparseRows


class BlendScorer(Scorer):
    """Adds up the scores of signals. It can serve new users, and explain, if all of
    them can. Users and items are compared by the first.

    Args:
        signals: Each signal's scorer.
        weights: Each signal's weight. (default: 1)
    """

    def __init__(
        self, signals: Mapping[str, Scorer], weights: Mapping[str, float]
    ) -> None:
        self.signals = dict(signals)
        self.weights = {name: weights.get(name, 1.0) for name in signals}
        self._first = next(iter(signals.values()))

    def __call__(self, users: Tensor) -> Tensor:
        return self._add_up(lambda signal: signal(users))

    def score_histories(self, histories: SparseRows) -> Tensor:
        return self._add_up(lambda signal: signal.score_histories(histories))

    def explain(self, user: int, item: int) -> Explanation:
        first, *others = (
            signal.explain(user, item) * self.weights[name]
            for name, signal in self.signals.items()
        )
        return sum(others, first)

    def similar_items(self, items: Tensor) -> Tensor:
        return self._first.similar_items(items)

    def similar_users(self, users: Tensor) -> Tensor:
        return self._first.similar_users(users)

    def embed_users(self) -> Tensor:
        return self._first.embed_users()

    def embed_histories(self, histories: SparseRows) -> Tensor:
        return self._first.embed_histories(histories)

    def _add_up(self, score: Callable[[Scorer], Tensor]) -> Tensor:
        (name, first), *others = self.signals.items()
        total = score(first).mul_(self.weights[name])
        for name, signal in others:
            total.add_(score(signal), alpha=self.weights[name])
        return total
