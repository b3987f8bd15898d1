from collections.abc import Sequence

import torch
from torch import Tensor

from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.losses.baselines import BPRLoss, norm_penalty
from pyg_recdcl.nn.models.embedding import EmbeddingModel
from pyg_recdcl.nn.models.shared import sample_negatives
from pyg_recdcl.nn.models.spec import PAPER_L2, ModelSpec


class BPRMF(EmbeddingModel):
    r"""Matrix factorisation, without biases, trained by :class:`BPRLoss`.

    Args:
        num_users: The number of users.
        num_items: The number of items.
        embedding_dim: The size of an embedding. (default: 64)
    """

    has_static_step = True

    def __init__(self, num_users: int, num_items: int, embedding_dim: int = 64) -> None:
        super().__init__(num_users, num_items, embedding_dim, num_layers=0)
        self.bpr = BPRLoss()

    def loss_terms(self, graph: InteractionGraph, pairs: Tensor) -> dict[str, Tensor]:
        items = torch.cat([pairs[1], sample_negatives(graph, pairs[0])])
        user_emb, item_emb = self.encoder.embed(graph, pairs[0], items)
        return {'loss': self.bpr(user_emb, *item_emb.chunk(2))}


class LightGCN(EmbeddingModel):
    r"""`LightGCN <https://arxiv.org/abs/2002.02126>`_, trained by :class:`BPRLoss`.

    Args:
        num_users: The number of users.
        num_items: The number of items.
        embedding_dim: The size of an embedding. (default: 64)
        num_layers: The number of graph convolutions. (default: 2)
        penalty: The weight of the norms of the batch's rows of the table.
            (default: 1e-5)
        layer_weights: As in :class:`LightGCNEncoder`.
        propagation: As in :class:`LightGCNEncoder`. (default: ``'auto'``)
    """

    has_static_step = True

    def __init__(
        self,
        num_users: int,
        num_items: int,
        embedding_dim: int = 64,
        num_layers: int = 2,
        penalty: float = 1e-5,
        layer_weights: Sequence[float] | None = None,
        *,
        propagation: str = 'auto',
    ) -> None:
        super().__init__(num_users, num_items, embedding_dim, num_layers, layer_weights)
        self.propagation = propagation
        self.penalty = penalty
        self.bpr = BPRLoss()
        self.reset_parameters()

    def reset_parameters(self) -> None:
        for table in self.encoder.split(self.encoder.weight.detach()):
            torch.nn.init.xavier_uniform_(table)

    def loss_terms(self, graph: InteractionGraph, pairs: Tensor) -> dict[str, Tensor]:
        users, items = (
            pairs[0],
            torch.cat([pairs[1], sample_negatives(graph, pairs[0])]),
        )
        user_emb, item_emb = self.encoder.embed(graph, users, items)
        bpr = self.bpr(user_emb, *item_emb.chunk(2))
        rows = torch.cat([users, items + self.num_users])
        norms = norm_penalty(*self.encoder.table_rows(graph, rows).chunk(3))
        return {'loss': bpr + self.penalty * norms, 'bpr': bpr}


SPECS = [
    ModelSpec('bpr-mf', BPRMF, PAPER_L2),
    ModelSpec('lightgcn', LightGCN, PAPER_L2),
]
