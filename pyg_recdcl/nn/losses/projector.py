"""What the feature-wise losses read: embeddings with standardised features."""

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
        """Takes ``[B, F]``, or ``[G, B, F]`` for groups with their own statistics."""
        # Interleaved rows read as [2BG, F] for one product over all, and as [B, 2GF]
        # for statistics per side and group, without a copy.
        sides = torch.stack(
            [emb.movedim(-2, 0) for emb in (user_emb, item_emb)], dim=-2
        )
        x, size = F.normalize(sides.flatten(0, -2)), len(sides)
        count = len(x) // size
        *hidden, last = self.linears
        for linear, scale, shift in zip(hidden, self.scale, self.shift):
            x = _standardize(
                linear(x), size, scale.repeat(count), shift.repeat(count)
            ).relu()
        user_z, item_z = _standardize(last(x), size).view(sides.shape).unbind(-2)
        return user_z.movedim(0, -2).contiguous(), item_z.movedim(0, -2).contiguous()


def standardize_directions(user_emb: Tensor, item_emb: Tensor) -> tuple[Tensor, Tensor]:
    """Like :class:`Projector`, without its layers."""

    def one_side(emb: Tensor) -> Tensor:
        unit = F.normalize(emb, dim=-1).movedim(-2, 0).contiguous()
        return _standardize(unit, len(unit)).movedim(0, -2).contiguous()

    return one_side(user_emb), one_side(item_emb)


def _standardize(
    x: Tensor, batch_size: int, scale: Tensor | None = None, shift: Tensor | None = None
) -> Tensor:
    sides = x.view(batch_size, -1)
    return F.batch_norm(sides, None, None, scale, shift, training=True).view_as(x)
