"""LightGCN's propagation of the factors, without training."""

import torch
import torch.nn.functional as F
from torch import Tensor

from pyg_recdcl.models.signals.base import Signal, SignalConfig
from pyg_recdcl.models.signals.factors import Factors
from pyg_recdcl.models.signals.history import History
from pyg_recdcl.models.signals.terms import Terms, VectorTerm
from pyg_recdcl.nn.graph import InteractionGraph


class Propagation(Signal):
    """The cosine of the projection's vectors, or else iALS's, after two layers of
    LightGCN. It helps the users and items that have few pairs."""

    name, builds_on, follows = 'propagation', 'ials', 'projection'

    def __init__(self, config: SignalConfig, base: Factors) -> None:
        super().__init__(config, base)
        self.priors = {'propagation': 1.0}

    def terms(self, graph: InteractionGraph, earlier: Terms) -> Terms:
        factors = earlier.get('projection_product', earlier['ials_product'])
        assert isinstance(factors, VectorTerm)
        everyone = torch.arange(graph.num_users, device=graph.device)
        users = factors.embed(History(graph.dated_rows, graph, None, everyone))
        items = factors.item_emb
        to_users = graph.normalize(graph.user_items)
        to_items = to_users.transpose()
        # One layer of these messages gives a user the sum of both layers.
        messages = items + to_items.matmul(users)
        item_emb = F.normalize(messages + to_items.matmul(to_users.matmul(items)))

        def embed(history: History) -> Tensor:
            layers = history.normalized.matmul(messages)
            return layers.add_(history.derived(factors.embed))

        def split(history: History, target: Tensor) -> Tensor:
            rows = history.normalized
            layers = rows.value * (messages[rows.col] @ target)
            return layers + factors.split(history, target)

        return {'propagation': VectorTerm(item_emb, embed, split).unit(item_emb)}


SIGNALS = [Propagation]
