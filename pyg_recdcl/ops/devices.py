"""What a device can compute, how much of it at once, and its random state."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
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


def derive_seed(*numbers: int) -> int:
    return int(np.random.SeedSequence(numbers).generate_state(1)[0])


def get_random_state(device: torch.device) -> dict[str, torch.Tensor]:
    state = {'cpu': torch.get_rng_state()}
    if device.type != 'cpu':
        state[device.type] = torch.get_device_module(device).get_rng_state(device)
    return state


def set_random_state(device: torch.device, state: dict[str, torch.Tensor]) -> None:
    torch.set_rng_state(state['cpu'])
    if device.type != 'cpu' and device.type in state:
        torch.get_device_module(device).set_rng_state(state[device.type], device)


@contextmanager
def seeded(device: torch.device, *numbers: int) -> Iterator[None]:
    """Seeds torch for a while, and then gives the caller's random state back."""
    before = get_random_state(device)
    seed = derive_seed(*numbers)
    if device.type == 'cpu':
        torch.default_generator.manual_seed(seed)
    else:
        torch.manual_seed(seed)
    try:
        yield
    finally:
        set_random_state(device, before)
