import torch
from torch import Tensor

from pyg_recdcl.ops.dense import linear, widen


class UIBTLoss(torch.nn.Module):
    r"""RecDCL's feature-wise loss between users and items (Barlow Twins on the two
    sides of an interaction). With :math:`C = Z_u^\top Z_v / B`:

    .. math::
        \frac{1}{F} \Big( \sum_m (1 - C_{mm})^2
        + \gamma \sum_{m \ne n} C_{mn}^2 \Big)

    Args:
        gamma: The weight of the redundancy between features. (default: 0.01)

    Shapes:
        - **input:** standardised user and item projections, each :math:`(B, F)`,
          or :math:`(G, B, F)` for the mean over groups
    """

    def __init__(self, gamma: float = 0.01) -> None:
        super().__init__()
        self.gamma = gamma

    def forward(self, user_z: Tensor, item_z: Tensor) -> Tensor:
        diagonal = (widen(user_z) * widen(item_z)).mean(-2)
        redundancy = cross_moment_norm(user_z, item_z) - diagonal.square().sum(-1)
        invariance = (1 - diagonal).square().sum(-1)
        return (invariance + self.gamma * redundancy).mean() / user_z.size(-1)

    def extra_repr(self) -> str:
        return f'gamma={self.gamma}'


def cross_moment_norm(x: Tensor, y: Tensor) -> Tensor:
    r""":math:`\| X^\top Y / B \|_F^2`, through the smaller of the two ways."""
    batch_size, width = x.shape[-2:]
    if 2 * batch_size < width:
        x, y = x / width**0.5, y / width**0.5  # Keeps float16 in range.
        total = (widen(linear(x, x)) * widen(linear(y, y))).sum((-2, -1))
        return total * (width / batch_size) ** 2
    return widen(linear(x.mT / batch_size, y.mT)).square().sum((-2, -1))
