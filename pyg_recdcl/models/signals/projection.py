"""Item-item weights within an inner product."""

from typing import Self

import torch.nn.functional as F
from torch import Tensor

from pyg_recdcl.models.signals.base import Signal, SignalConfig
from pyg_recdcl.models.signals.factors import Factors
from pyg_recdcl.models.signals.history import History
from pyg_recdcl.models.signals.terms import Terms, VectorTerm
from pyg_recdcl.models.solved.projection import LowRankProjection
from pyg_recdcl.nn.changes import Changes
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.ops.dense import linear

_LINK_WEIGHT = 4.0


class Projection(Signal):
    """The cosine and the product of :class:`LowRankProjection`, whose vectors hold
    iALS's scores and the few strong ties between items that factors miss."""

    name, builds_on = 'projection', 'ials'

    def __init__(self, config: SignalConfig, base: Factors) -> None:
        super().__init__(config, base)
        self.priors = {'projection': 1.0, 'projection_product': 1.0}
        weight = _LINK_WEIGHT if config.link_weight is None else config.link_weight
        self.projection = LowRankProjection(
            config.num_items, config.embedding_dim, weight
        )

    def reset_parameters(self) -> None:
        self.projection.reset_parameters()

    def solve(self, graph: InteractionGraph) -> None:
        self.projection.fit(self.base.ials.scorer(graph))

    def update_rows(
        self, previous: Self, graph: InteractionGraph, changes: Changes
    ) -> None:
        for new, old in zip(self.buffers(), previous.buffers()):
            new[: len(old)] = old
        before, after = (s.base.ials.vectors(graph)[1] for s in (previous, self))
        self.projection.follow(before, after, changes.items)

    def terms(self, graph: InteractionGraph, earlier: Terms) -> Terms:
        factors, projection = earlier['ials_product'], self.projection
        assert isinstance(factors, VectorTerm)

        def embed(history: History) -> Tensor:
            user_emb = history.derived(factors.embed)
            of_factors = linear(user_emb, projection.from_vectors.T)
            return of_factors.add_(history.rows.matmul(projection.from_items))

        def split(history: History, target: Tensor) -> Tensor:
            rows = history.rows
            of_items = rows.value * (projection.from_items[rows.col] @ target)
            return of_items + factors.split(history, projection.from_vectors @ target)

        product = VectorTerm(projection.item_emb, embed, split)
        cosine = product.unit(F.normalize(projection.item_emb))
        return {'projection': cosine, 'projection_product': product}


SIGNALS = [Projection]
