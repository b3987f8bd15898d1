import torch
import torch.nn.functional as F
from torch import Tensor

from pyg_recdcl.ops.dense import Linear


class Projector(torch.nn.Module):
    r"""RecDCL's projector: three linear maps with batch normalisation and ReLU
    between them, then a standardisation. Users and items share the weights but not
    the batch statistics. It serves training only, so it keeps no running ones.

    Args:
        embedding_dim: The width of the input and of every layer.
    """

    def __init__(self, embedding_dim: int) -> None:
        super().__init__()
        self.linears = torch.nn.ModuleList(
            Linear(embedding_dim, embedding_dim, bias=False) for _ in range(3)
        )
        self.scale = torch.nn.Parameter(torch.empty(2, embedding_dim))
        self.shift = torch.nn.Parameter(torch.empty(2, embedding_dim))
        self.reset_parameters()

    def reset_parameters(self) -> None:
        for weight in self.linears.parameters():
            torch.nn.init.xavier_normal_(weight)
        torch.nn.init.ones_(self.scale)
        torch.nn.init.zeros_(self.shift)

    def forward(self, user_emb: Tensor, item_emb: Tensor) -> tuple[Tensor, Tensor]:
        # Interleaved rows read as [2B, F] for one product over both sides, and as
        # [B, 2F] for statistics per side, without a copy.
        x = F.normalize(torch.stack([user_emb, item_emb], dim=1).flatten(0, 1))
        *hidden, last = self.linears
        for linear, scale, shift in zip(hidden, self.scale, self.shift):
            x = _normalize_sides(linear(x), scale.repeat(2), shift.repeat(2)).relu()
        user_z, item_z = _normalize_sides(last(x)).unflatten(0, (-1, 2)).unbind(1)
        return user_z.contiguous(), item_z.contiguous()


def _normalize_sides(
    x: Tensor, scale: Tensor | None = None, shift: Tensor | None = None
) -> Tensor:
    sides = x.view(-1, 2 * x.size(1))
    return F.batch_norm(sides, None, None, scale, shift, training=True).view_as(x)
