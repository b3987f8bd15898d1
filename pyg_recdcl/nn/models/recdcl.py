from typing import Any

from torch import Tensor

from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.losses import RecDCLLoss
from pyg_recdcl.nn.models.embedding import EmbeddingModel


class RecDCL(EmbeddingModel):
    r"""The model of `"RecDCL: Dual Contrastive Learning for Recommendation"
    <https://arxiv.org/abs/2401.15635>`_: a :class:`LightGCNEncoder` trained by
    :class:`RecDCLLoss`. The defaults are the paper's for Beauty.

    Args:
        num_users: The number of users.
        num_items: The number of items.
        embedding_dim: The size of an embedding. (default: 2048)
        num_layers: The number of graph convolutions. (default: 2)
        **loss_settings: The keyword arguments of :class:`RecDCLLoss`.

    Examples:
        >>> import torch
        >>> edge_index = torch.tensor([[0, 0, 1, 2], [0, 1, 1, 2]])
        >>> model = RecDCL(num_users=3, num_items=3, embedding_dim=8)
        >>> model.loss(edge_index, edge_label_index=edge_index).backward()
        >>> model.recommend(edge_index, src_index=torch.tensor([0]), k=2)
        tensor([[ 2, -1]])
    """

    loss_class = RecDCLLoss
    reads_only_pairs = True

    def __init__(
        self,
        num_users: int,
        num_items: int,
        embedding_dim: int = 2048,
        num_layers: int = 2,
        **loss_settings: Any,
    ) -> None:
        super().__init__(num_users, num_items, embedding_dim, num_layers)
        self.head = RecDCLLoss(embedding_dim, num_users, num_items, **loss_settings)

    def loss_terms(self, graph: InteractionGraph, pairs: Tensor) -> dict[str, Tensor]:
        return self.head.terms(*self.encoder.embed(graph, *pairs), *pairs)
