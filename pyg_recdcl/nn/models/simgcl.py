import torch
import torch.nn.functional as F
from torch import Tensor

from pyg_recdcl.errors import InputError
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.losses.baselines import InfoNCELoss, norm_penalty
from pyg_recdcl.nn.models.embedding import BY_POPULARITY
from pyg_recdcl.nn.models.lightgcn import LightGCN
from pyg_recdcl.nn.models.shared import sample_negatives
from pyg_recdcl.nn.models.spec import ModelSpec


class SimGCL(LightGCN):
    r"""`SimGCL <https://arxiv.org/abs/2112.08679>`_: LightGCN without layer 0 in its
    mean, and with a contrast between two passes that add noise after each layer.

    Args:
        num_users: The number of users.
        num_items: The number of items.
        embedding_dim: The size of an embedding. (default: 64)
        num_layers: The number of graph convolutions. (default: 2)
        penalty: The weight of the norms of the batch's embeddings. (default: 1e-4)
        contrast_weight: The weight of the contrast. (default: 0.5)
        temperature: The temperature of the contrastive loss. (default: 0.2)
        noise: The length of the noise. (default: 0.1)
        propagation: As in :class:`LightGCNEncoder`. (default: ``'auto'``)
    """

    def __init__(
        self,
        num_users: int,
        num_items: int,
        embedding_dim: int = 64,
        num_layers: int = 2,
        penalty: float = 1e-4,
        contrast_weight: float = 0.5,
        temperature: float = 0.2,
        noise: float = 0.1,
        *,
        propagation: str = 'auto',
    ) -> None:
        if num_layers < 1:
            raise InputError(
                'SimGCL leaves out layer 0, so num_layers must be 1 or more.'
            )
        weights = [0.0] + [1 / num_layers] * num_layers
        super().__init__(
            num_users, num_items, embedding_dim, num_layers, penalty, weights
        )
        self.propagation = propagation
        self.contrast_weight = contrast_weight
        self.noise = noise
        self.contrast = InfoNCELoss(temperature)

    def loss_terms(self, graph: InteractionGraph, pairs: Tensor) -> dict[str, Tensor]:
        items = torch.cat([pairs[1], sample_negatives(graph, pairs[0])])
        user_emb, item_emb = self.encoder.embed(graph, pairs[0], items)
        positive, negative = item_emb.chunk(2)
        bpr = self.bpr(user_emb, positive, negative)

        sides = [pairs[0].unique(), pairs[1].unique() + self.num_users]
        # Noise comes after a layer, so the two views share their first product.
        once = self.encoder.convolve(self.encoder.weight, graph)
        first, second = (
            self._noisy_view(graph, once, torch.cat(sides)).split([*map(len, sides)])
            for _ in range(2)
        )
        contrast = self.contrast(first[0], second[0]) + self.contrast(
            first[1], second[1]
        )
        penalty = self.penalty * norm_penalty(user_emb, positive)
        loss = bpr + penalty + self.contrast_weight * contrast
        return {'loss': loss, 'bpr': bpr, 'contrast': contrast}

    def working_bytes(self, num_edges: int, batch_size: int) -> int:
        layers = 6 * self.num_layers * self.encoder.weight.nbytes
        return super().working_bytes(num_edges, batch_size) + layers

    def _noisy_view(
        self, graph: InteractionGraph, layer: Tensor, rows: Tensor
    ) -> Tensor:
        kept = []
        for _ in range(self.num_layers - 1):
            noisy = self._perturb(layer)
            kept.append(noisy.index_select(0, rows))
            layer = self.encoder.convolve(noisy, graph)
        kept.append(self._perturb(layer.index_select(0, rows)))
        return torch.stack(kept).mean(0)

    def _perturb(self, x: Tensor) -> Tensor:
        return x + self.noise * x.detach().sign() * F.normalize(torch.rand_like(x))


SPECS = [
    ModelSpec(
        'simgcl', SimGCL, {'batch_size': 2048, 'weight_decay': 0}, fast=BY_POPULARITY
    )
]
