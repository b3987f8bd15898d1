"""Who takes an item now. An item's vector says who took it over all time, and that
changes as it ages. A new item has hardly any vector, but it has buyers."""

import torch.nn.functional as F
from torch import Tensor

from pyg_recdcl.models.signals.base import Signal, SignalConfig
from pyg_recdcl.models.signals.history import History
from pyg_recdcl.models.signals.terms import Terms, VectorTerm
from pyg_recdcl.nn.graph import InteractionGraph

_OLDEST_WEIGHT = 0.02
_UNKNOWN_BUYERS = 0.5  # So many buyers without any taste are added to each item's.


class Buyers(Signal):
    """The mean cosine of a user's taste with the tastes of an item's recent buyers. A
    taste is the sum of a user's items, as unit vectors of iALS."""

    name, builds_on = 'buyers', 'ials'

    def __init__(self, config: SignalConfig, base: Signal) -> None:
        super().__init__(config, base)
        self.priors = {self.name: 1.0}

    def terms(self, graph: InteractionGraph, earlier: Terms) -> Terms:
        cosine = earlier['ials']
        assert isinstance(cosine, VectorTerm)
        items, timeline = cosine.item_emb, graph.timeline
        half_life = self.config.history_half_life
        own_recency = 0.1 + timeline.recency_for_user(half_life)
        tastes = F.normalize(graph.by_user(graph.weights * own_recency).matmul(items))
        recency = _OLDEST_WEIGHT + timeline.recency(half_life and half_life / 2)
        buyers = graph.by_item(recency)
        count = buyers.row_sums() + _UNKNOWN_BUYERS
        item_emb = buyers.matmul(tastes) / count.unsqueeze(1)

        def embed(history: History) -> Tensor:
            return F.normalize(history.long.matmul(items))

        def split(history: History, target: Tensor) -> Tensor:
            rows = history.long
            norm = rows.matmul(items).norm().clamp(min=1e-12)
            return rows.value * (items[rows.col] @ target) / norm

        return {self.name: VectorTerm(item_emb, embed, split)}


SIGNALS = [Buyers]
