import torch
import torch.nn.functional as F
from torch import Tensor, nn

from pyg_recdcl.nn.encoders import LightGCNEncoder
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models.base import RankingModel
from pyg_recdcl.nn.models.shared import sample_negatives
from pyg_recdcl.nn.models.spec import PAPER_L2, ModelSpec
from pyg_recdcl.nn.scorers import Scorer
from pyg_recdcl.ops.dense import Linear, linear, widen

_ITEMS_AT_ONCE = 4096


class NeuMF(RankingModel):
    r"""`Neural matrix factorisation <https://arxiv.org/abs/1708.05031>`_: an
    element-wise product beside a two-layer perceptron, each on its own half of the
    table, trained by binary cross-entropy with one negative for each pair. Its scores
    are logits.

    Args:
        num_users: The number of users.
        num_items: The number of items.
        embedding_dim: The size of each half. (default: 64)
        dropout: That before each layer of the perceptron. (default: 0.1)
    """

    def __init__(
        self,
        num_users: int,
        num_items: int,
        embedding_dim: int = 64,
        dropout: float = 0.1,
    ) -> None:
        super().__init__(num_users, num_items)
        self.dropout = dropout
        self.encoder = LightGCNEncoder(num_users, num_items, 2 * embedding_dim, 0)
        self.first = Linear(2 * embedding_dim, 2 * embedding_dim)
        self.second = Linear(2 * embedding_dim, embedding_dim)
        self.output = Linear(2 * embedding_dim, 1)
        nn.init.normal_(self.encoder.weight, std=0.01)

    def reset_parameters(self) -> None:
        r"""Resets all learnable parameters."""
        for layer in (self.first, self.second, self.output):
            layer.reset_parameters()
        nn.init.normal_(self.encoder.weight, std=0.01)

    def score_pairs(self, graph: InteractionGraph, pairs: Tensor) -> Tensor:
        user, item = (emb.chunk(2, dim=1) for emb in self.encoder.embed(graph, *pairs))
        hidden = torch.cat([user[1], item[1]], dim=1)
        for layer in (self.first, self.second):
            hidden = layer(F.dropout(hidden, self.dropout, self.training)).relu()
        return widen(
            self.output(torch.cat([user[0] * item[0], hidden], dim=1))
        ).squeeze(1)

    def loss_terms(self, graph: InteractionGraph, pairs: Tensor) -> dict[str, Tensor]:
        negatives = torch.stack([pairs[0], sample_negatives(graph, pairs[0])])
        positive, negative = self.score_pairs(
            graph, torch.cat([pairs, negatives], 1)
        ).chunk(2)
        return {'loss': F.softplus(torch.cat([-positive, negative])).mean()}

    def scorer(self, graph: InteractionGraph) -> Scorer:
        return _NeuMFScorer(self)


class _NeuMFScorer(Scorer):
    """The first layer is linear in each side, so each item's share is kept."""

    def __init__(self, model: NeuMF) -> None:
        self.model = model
        self.users, items = model.encoder.split(model.encoder.weight)
        self.item_factors, item_inputs = (
            half.contiguous() for half in items.chunk(2, dim=1)
        )
        self.from_user, from_item = model.first.weight.chunk(2, dim=1)
        self.item_shares = linear(item_inputs, from_item, model.first.bias)

    def __call__(self, users: Tensor) -> Tensor:
        factors, inputs = self.users[users].chunk(2, dim=1)
        of_product, of_hidden = self.model.output.weight[0].chunk(2)
        scores = linear(factors * of_product, self.item_factors, self.model.output.bias)
        for row, share in zip(scores, linear(inputs, self.from_user)):
            for part, items in zip(
                row.split(_ITEMS_AT_ONCE), self.item_shares.split(_ITEMS_AT_ONCE)
            ):
                part.addmv_(
                    self.model.second((items + share).relu_()).relu_(), of_hidden
                )
        return scores


SPECS = [ModelSpec('neumf', NeuMF, PAPER_L2 | {'batch_size': 128})]
