from torch import Tensor

from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.losses.baselines import InfoNCELoss
from pyg_recdcl.nn.models.embedding import BY_POPULARITY, EmbeddingModel
from pyg_recdcl.nn.models.spec import PAPER_L2, ModelSpec


class CLRec(EmbeddingModel):
    r"""`CLRec <https://arxiv.org/abs/2005.12964>`_: each user picks their own item
    among the batch's, by :class:`InfoNCELoss`.

    Args:
        num_users: The number of users.
        num_items: The number of items.
        embedding_dim: The size of an embedding. (default: 64)
        num_layers: The number of graph convolutions. (default: 0)
        temperature: That of the loss. (default: 0.2)
        propagation: As in :class:`LightGCNEncoder`. (default: ``'auto'``)
    """

    reads_only_pairs = True
    has_static_step = True

    def __init__(
        self,
        num_users: int,
        num_items: int,
        embedding_dim: int = 64,
        num_layers: int = 0,
        temperature: float = 0.2,
        *,
        propagation: str = 'auto',
    ) -> None:
        super().__init__(num_users, num_items, embedding_dim, num_layers)
        self.propagation = propagation
        self.contrast = InfoNCELoss(temperature)

    def loss_terms(self, graph: InteractionGraph, pairs: Tensor) -> dict[str, Tensor]:
        return {'loss': self.contrast(*self.encoder.embed(graph, *pairs))}


SPECS = [ModelSpec('clrec', CLRec, PAPER_L2, fast=BY_POPULARITY)]
