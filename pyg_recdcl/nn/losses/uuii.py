import math

import torch
from torch import Tensor

from pyg_recdcl.errors import InputError
from pyg_recdcl.ops.dense import widen
from pyg_recdcl.ops.loss_sums import off_diagonal_power_sum


class UUIILoss(torch.nn.Module):
    r"""RecDCL's feature-wise uniformity loss, within users and within items. With
    :math:`S = Z^\top Z`, it is the mean over the two sides of

    .. math::
        \log \operatorname{mean}_{m,n} \, (a S_{mn} + c)^e

    Args:
        scale: :math:`a`. (default: 1)
        shift: :math:`c`. (default: 1e-7)
        exponent: :math:`e`. (default: 4)
        include_diagonal: Whether the mean includes :math:`m = n`, as in the paper's
            algorithm and its authors' code. The paper's equation leaves it out.
            (default: :obj:`True`)

    Shapes:
        - **input:** standardised user and item projections, each :math:`(B, F)`,
          or :math:`(G, B, F)` for the mean over groups
    """

    def __init__(
        self,
        scale: float = 1.0,
        shift: float = 1e-7,
        exponent: int = 4,
        include_diagonal: bool = True,
    ) -> None:
        super().__init__()
        if exponent < 2 or exponent % 2:
            raise InputError(
                f'exponent must be even and positive, not {exponent}: the logarithm '
                'needs a positive mean.'
            )
        self.scale = scale
        self.shift = shift
        self.exponent = exponent
        self.include_diagonal = include_diagonal

    def forward(self, user_z: Tensor, item_z: Tensor) -> Tensor:
        return (self._one_side(user_z) + self._one_side(item_z)) / 2

    def _one_side(self, z: Tensor) -> Tensor:
        batch_size, width = z.shape[-2:]
        # The kernel is divided by B so that its powers fit in half precision.
        scale, shift = self.scale / batch_size, self.shift / batch_size
        total = off_diagonal_power_sum(z, scale, shift, self.exponent)
        count = max(1, width * (width - 1))
        if self.include_diagonal:
            # Apart and in float32: it is so large that it would round the rest away.
            diagonal = scale * widen(z).square().sum(-2) + shift
            total, count = total + diagonal.pow(self.exponent).sum(-1), width * width
        mean = (total / count).clamp(min=1e-30)  # A batch of equal rows gives 0.
        return mean.log().mean() + self.exponent * math.log(batch_size)

    def extra_repr(self) -> str:
        return f'exponent={self.exponent}, include_diagonal={self.include_diagonal}'
