"""The baselines that learn from the pairs of a batch alone, without drawn negatives."""

import torch.nn.functional as F
from torch import Tensor

from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.losses.baselines import DirectAULoss, InfoNCELoss
from pyg_recdcl.nn.models.embedding import BY_POPULARITY, EmbeddingModel
from pyg_recdcl.nn.models.spec import PAPER_L2, ModelSpec
from pyg_recdcl.ops.dense import linear, widen


class DirectAU(EmbeddingModel):
    r"""`DirectAU <https://arxiv.org/abs/2206.12811>`_, trained by
    :class:`DirectAULoss`.

    Args:
        num_users: The number of users.
        num_items: The number of items.
        embedding_dim: The size of an embedding. (default: 64)
        num_layers: The number of graph convolutions. (default: 0)
        uniformity_weight: The weight of uniformity beside alignment. (default: 1)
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
        uniformity_weight: float = 1.0,
        *,
        propagation: str = 'auto',
    ) -> None:
        super().__init__(num_users, num_items, embedding_dim, num_layers)
        self.propagation = propagation
        self.direct_au = DirectAULoss(uniformity_weight)

    def loss_terms(self, graph: InteractionGraph, pairs: Tensor) -> dict[str, Tensor]:
        return {'loss': self.direct_au(*self.encoder.embed(graph, *pairs))}


class DCL(DirectAU):
    r"""DirectAU plus :math:`\lambda \sum_{m \ne n} C_{mn}^2`, where :math:`C_{mn}` is
    the cosine between feature :math:`m` of the batch's users and feature :math:`n` of
    its items, all at unit length. The RecDCL paper names this model but gives neither
    code nor settings, so this is our reconstruction.

    Args:
        redundancy_weight: :math:`\lambda`. (default: 0.005) The other arguments are
            those of :class:`DirectAU`.
    """

    has_static_step = True

    def __init__(
        self,
        num_users: int,
        num_items: int,
        embedding_dim: int = 64,
        num_layers: int = 0,
        uniformity_weight: float = 1.0,
        redundancy_weight: float = 0.005,
        *,
        propagation: str = 'auto',
    ) -> None:
        super().__init__(
            num_users, num_items, embedding_dim, num_layers, uniformity_weight
        )
        self.propagation = propagation
        self.redundancy_weight = redundancy_weight

    def loss_terms(self, graph: InteractionGraph, pairs: Tensor) -> dict[str, Tensor]:
        sides = self.encoder.embed(graph, *pairs)
        # Without unit rows, a few long ones lower every cosine, and spoil the scores.
        features = (F.normalize(F.normalize(side).T) for side in sides)
        squares = widen(linear(*features)).square()
        redundancy = squares.sum() - squares.diagonal().sum()
        loss = self.direct_au(*sides) + self.redundancy_weight * redundancy
        return {'loss': loss, 'redundancy': redundancy}


class CLRec(EmbeddingModel):
    r"""`CLRec <https://arxiv.org/abs/2005.12964>`_: each user picks their own item
    among the batch's, by :class:`InfoNCELoss`.

    Args:
        num_users: The number of users.
        num_items: The number of items.
        embedding_dim: The size of an embedding. (default: 64)
        num_layers: The number of graph convolutions. (default: 0)
        temperature: The temperature of the loss; lower values weigh hard negatives
            more. (default: 0.2)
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


SPECS = [
    ModelSpec('directau', DirectAU, PAPER_L2, fast=BY_POPULARITY),
    ModelSpec('dcl', DCL, PAPER_L2, fast=BY_POPULARITY),
    ModelSpec('clrec', CLRec, PAPER_L2, fast=BY_POPULARITY),
]
