"""Devices, precision and random state."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch

from pyg_recdcl.errors import InputError


def choose_device(name: str | torch.device) -> torch.device:
    available = {
        'cuda': torch.cuda.device_count() if torch.cuda.is_available() else 0,
        'mps': int(torch.backends.mps.is_available()),
        'cpu': 1,
    }
    kinds = [kind for kind, count in available.items() if count]
    try:
        device = torch.device(kinds[0] if name == 'auto' else name)
    except RuntimeError:
        device = None
    if device is None or (device.index or 0) >= available.get(device.type, 0):
        raise InputError(
            f'The device {str(name)!r} is not available. Choose auto or one of: '
            f'{", ".join(kinds)}.'
        )
    return device


def choose_precision(name: str, device: torch.device) -> str:
    """``auto`` goes by what the hardware has and not by a timing, so that one seed
    gives one result. Where bfloat16 is emulated, it is slower than float32."""
    if name != 'auto':
        return name
    if device.type == 'cuda':
        native = torch.cuda.get_device_capability(device)[0] >= 8
    else:
        probe = getattr(torch.cpu, '_is_avx512_bf16_supported', bool)
        native = (
            device.type == 'cpu' and torch.backends.mkldnn.is_available() and probe()
        )
    return 'bf16' if native else 'fp32'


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
