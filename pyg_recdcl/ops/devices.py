"""What a device can compute, and how much of it at once."""

import torch
from torch import Tensor

# These have float64, QR, eigh, SVD and Cholesky factors. MPS lacks some of them.
_WITH_LINEAR_ALGEBRA = ('cpu', 'cuda')
# This is 256 MB of float32, so a few blocks fit beside a model on a card of 8 GB.
_ELEMENTS_IN_A_BLOCK = 1 << 26


def for_linalg(x: Tensor) -> Tensor:
    """``x`` where it can be factorised: on its own device, or else on the CPU."""
    return x if x.device.type in _WITH_LINEAR_ALGEBRA else x.cpu()


def as_float64(x: Tensor) -> Tensor:
    """``x`` in float64, on the device that :func:`for_linalg` chooses."""
    return for_linalg(x).double()


def block_size(on_cpu: int, device: torch.device, elements_each: int) -> int:
    """How many rows, columns or entries to work on at once. A block that stays in a
    CPU's cache would leave an accelerator idle, so there only memory bounds it.

    Args:
        on_cpu: The size on a CPU, which is also the least size elsewhere.
        device: Where the work is done.
        elements_each: About how many float32 numbers each member of a block needs.
    """
    if device.type == 'cpu':
        return on_cpu
    return max(on_cpu, _ELEMENTS_IN_A_BLOCK // max(1, elements_each))
