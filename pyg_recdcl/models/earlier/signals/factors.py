"""iALS, in which recent pairs weigh more."""

from typing import Self

import torch.nn.functional as F
from torch import Tensor

from pyg_recdcl.models.earlier.blend import LogScorer
from pyg_recdcl.models.earlier.signals.base import Signal
from pyg_recdcl.models.solved.ials import IALS
from pyg_recdcl.nn.changes import Changes
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.scorers import Explanation, Scorer, VectorScorer
from pyg_recdcl.nn.scorers.blend import Weigher
from pyg_recdcl.nn.timeline import DatedRows
from pyg_recdcl.ops.sparse import SparseRows

_COLD_ITERATIONS, _WARM_ITERATIONS = 5, 2
_OLDEST_WEIGHT = 0.1


def recency_weights(graph: InteractionGraph, half_life: float | None) -> Tensor:
    """Their mean is 1, so a half-life moves weight and leaves the total alone."""
    weight = _faded_weights(graph, half_life)
    return weight / weight.mean().clamp(min=1e-30)


def _faded_weights(graph: InteractionGraph, half_life: float | None) -> Tensor:
    return graph.weights * (_OLDEST_WEIGHT + graph.timeline.recency(half_life))


def root_weighted(graph: InteractionGraph, half_life: float | None) -> InteractionGraph:
    """For the models of a Gram matrix, which has each weight twice."""
    return graph.with_weights(recency_weights(graph, half_life).sqrt())


class Factors(Signal):
    """The cosine of iALS factors. It has light tails, and leaves popularity to other
    signals. A second term is their product or, if the blend need not be linear, its
    logarithm."""

    name = 'ials'

    def __init__(
        self,
        num_users: int,
        num_items: int,
        embedding_dim: int,
        regularization: float,
        confidence: float,
        frequency_power: float,
        activity_power: float,
        half_life: float | None,
        linear: bool,
    ) -> None:
        super().__init__(num_users, num_items)
        self.half_life = half_life
        self.terms = {'ials': 5.0} | (
            {'ials_product': 1.0} if linear else {'log_ials': 0.5}
        )
        self.ials = IALS(
            num_users,
            num_items,
            embedding_dim,
            regularization,
            confidence,
            frequency_power,
            activity_power,
        )

    def solve(self, graph: InteractionGraph) -> None:
        self._iterate(self._weighted(graph), _COLD_ITERATIONS)

    def warm_start(self, previous: Self, graph: InteractionGraph) -> None:
        graph = self._weighted(graph)
        self.ials.encoder.warm_start(previous.ials.encoder, graph)
        self._iterate(graph, _WARM_ITERATIONS)

    def update_rows(
        self, previous: Self, graph: InteractionGraph, changes: Changes
    ) -> None:
        self.ials.update_rows(previous.ials, self._weighted(graph), changes)
        self._clear_empty_rows(graph)

    def scorers(self, graph: InteractionGraph) -> dict[str, Scorer]:
        products = self.ials.scorer(self._weighted(graph))
        scorers: dict[str, Scorer] = {'ials': CosineScorer(products)}
        if 'log_ials' in self.terms:
            return scorers | {'log_ials': LogScorer(products, graph)}
        return scorers | {'ials_product': products}

    def weigher(self, graph: InteractionGraph) -> Weigher:
        mean = _faded_weights(graph, self.half_life).mean()

        def weigh(histories: DatedRows) -> Tensor:
            recency = graph.timeline.fade(histories.age.clamp(min=0), self.half_life)
            return histories.value * (_OLDEST_WEIGHT + recency) / mean

        return weigh

    def working_bytes(self, num_edges: int, batch_size: int) -> int:
        return 3 * self.ials.encoder.weight.nbytes

    def _weighted(self, graph: InteractionGraph) -> InteractionGraph:
        return graph.with_weights(recency_weights(graph, self.half_life))

    def _iterate(self, graph: InteractionGraph, count: int) -> None:
        self.ials.solve(graph, count)
        self._clear_empty_rows(graph)

    def _clear_empty_rows(self, graph: InteractionGraph) -> None:
        """The solver leaves a trace of noise where the solution is 0, and a cosine
        would magnify it."""
        for table, degree in zip(
            self.ials.vectors(graph), (graph.user_degree, graph.item_degree)
        ):
            table *= (degree > 0).unsqueeze(1)


class CosineScorer(VectorScorer):
    """Another scorer's vectors, at unit norm."""

    def __init__(self, base: VectorScorer) -> None:
        super().__init__(
            base.graph, F.normalize(base.user_emb), F.normalize(base.item_emb)
        )
        self.base = base

    def embed_histories(self, histories: SparseRows) -> Tensor:
        return F.normalize(self.base.embed_histories(histories))

    def explain_product(self, user: int, target: Tensor) -> Explanation:
        norm = self.base.user_emb[user].norm().clamp(min=1e-12)
        return self.base.explain_product(user, target / norm)


SIGNALS = [Factors]
