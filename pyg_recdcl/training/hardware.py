"""Devices and precision."""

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
