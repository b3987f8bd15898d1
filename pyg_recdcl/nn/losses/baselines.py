"""The losses of the models that RecDCL is compared with."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from pyg_recdcl.ops.dense import linear, widen


class BPRLoss(torch.nn.Module):
    r"""`Bayesian personalised ranking <https://arxiv.org/abs/1205.2618>`_: the mean
    of :math:`-\log \sigma(\mathbf{u}^\top \mathbf{v}^+ - \mathbf{u}^\top
    \mathbf{v}^-)` over embeddings of shape :math:`(B, F)`."""

    def forward(self, user_emb: Tensor, positive: Tensor, negative: Tensor) -> Tensor:
        return F.softplus((user_emb * (negative - positive)).sum(1)).mean()


def norm_penalty(*embeddings: Tensor) -> Tensor:
    """The sum of Frobenius norms, which are not squared, over the batch size."""
    norms = [torch.linalg.vector_norm(emb) for emb in embeddings]
    return torch.stack(norms).sum() / len(embeddings[0])


def alignment(user_emb: Tensor, item_emb: Tensor) -> Tensor:
    r"""The mean of :math:`\| \bar{u} - \bar{v} \|^2` over rows of unit length."""
    return (F.normalize(user_emb) - F.normalize(item_emb)).square().sum(1).mean()


def uniformity(emb: Tensor) -> Tensor:
    r""":math:`\log \operatorname{mean}_{a \ne b} \exp(-2 \| \bar{v}_a - \bar{v}_b
    \|^2)` over rows of unit length. A single row gives 0."""
    if len(emb) < 2:
        return emb.sum() * 0
    unit = F.normalize(emb)
    # Between unit vectors, -2 times the squared distance is 4 cos - 4.
    kernel = widen(linear(4 * unit, unit)).exp()
    total = kernel.sum() - kernel.diagonal().sum()
    return total.log() - 4 - math.log(len(emb) * (len(emb) - 1))


class DirectAULoss(torch.nn.Module):
    r"""The loss of `DirectAU <https://arxiv.org/abs/2206.12811>`_: :func:`alignment`
    plus the weighted mean of the two sides' :func:`uniformity`.

    Args:
        uniformity_weight: DirectAU's :math:`\gamma`. (default: 1)
    """

    def __init__(self, uniformity_weight: float = 1.0) -> None:
        super().__init__()
        self.uniformity_weight = uniformity_weight

    def forward(self, user_emb: Tensor, item_emb: Tensor) -> Tensor:
        spread = (uniformity(user_emb) + uniformity(item_emb)) / 2
        return alignment(user_emb, item_emb) + self.uniformity_weight * spread


class InfoNCELoss(torch.nn.Module):
    r"""The mean cross-entropy of picking each anchor's partner among the candidates,
    with cosines over a temperature as logits.

    Args:
        temperature: The divisor of the cosines. (default: 0.2)
    """

    def __init__(self, temperature: float = 0.2) -> None:
        super().__init__()
        self.temperature = temperature

    def forward(
        self, anchors: Tensor, candidates: Tensor, partners: Tensor | None = None
    ) -> Tensor:
        r"""``partners`` are rows of ``candidates``. (default: the anchors' own)"""
        if partners is None:
            partners = torch.arange(len(anchors), device=anchors.device)
        # Half precision would blur logits that the temperature then magnifies.
        with torch.autocast(anchors.device.type, enabled=False):
            logits = linear(
                F.normalize(anchors) / self.temperature, F.normalize(candidates)
            )
            return F.cross_entropy(logits, partners)
