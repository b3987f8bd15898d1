import torch
import torch.nn.functional as F
from torch import Tensor

from pyg_recdcl.ops.dense import linear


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
