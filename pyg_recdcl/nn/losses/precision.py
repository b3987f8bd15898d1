import torch
from torch import Tensor


def widen(x: Tensor) -> Tensor:
    """Half precision serves products; sums and logarithms need float32."""
    return x.to(torch.promote_types(x.dtype, torch.float32))
