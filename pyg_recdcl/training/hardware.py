"""Devices and precision."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import torch

from pyg_recdcl.errors import InputError
from pyg_recdcl.ops.memory import available_bytes

_AUTOMATIC = ('cuda',)
_LEAST_TORCH_FOR_MPS = '2.9'  # Earlier ones lack operations that a step needs there.
_SHARE_FOR_COPIES = 0.1  # Of a card's free memory; the steps need the rest more.


def choose_device(name: str | torch.device) -> torch.device:
    """``auto`` is CUDA if there is any, and else the CPU. MPS must be asked for."""
    kinds = [kind for kind in (*_AUTOMATIC, 'cpu', 'mps') if _count(kind)]
    try:
        device = torch.device(kinds[0] if name == 'auto' else name)
    except RuntimeError:
        device = None
    if device is None or (device.index or 0) >= _count(device.type):
        raise InputError(
            f'The device {str(name)!r} is not available. Choose auto or one of: '
            f'{", ".join(kinds)}.'
        )
    if device.type == 'mps' and torch.__version__ < _LEAST_TORCH_FOR_MPS:
        raise InputError(
            f'The device mps needs torch {_LEAST_TORCH_FOR_MPS} or later, and this is '
            f'{torch.__version__}. Upgrade torch, or choose cpu.'
        )
    return device


def _count(kind: str) -> int:
    if kind == 'mps':
        return int(torch.backends.mps.is_available())
    backend: Any = getattr(torch, kind, None)
    is_there = hasattr(backend, 'device_count') and backend.is_available()
    return backend.device_count() if is_there else 0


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


@contextmanager
def keeping_precision(name: str) -> Iterator[None]:
    """``fp32`` means full float32, also in a process that has turned TF32 on."""
    matmul = torch.backends.cuda.matmul
    if hasattr(matmul, 'fp32_precision'):  # From torch 2.9 on.
        is_rounded = name == 'fp32' and matmul.fp32_precision == 'tf32'
    else:
        is_rounded = name == 'fp32' and matmul.allow_tf32
    if is_rounded:
        matmul.allow_tf32 = False
    try:
        yield
    finally:
        if is_rounded:
            matmul.allow_tf32 = True


def spare_copy(
    state: dict[str, torch.Tensor], device: torch.device
) -> dict[str, torch.Tensor]:
    """A copy of a model's state. It stays on a card that has room to spare, where
    refreshing it takes a millisecond and no wait, and else goes to the host."""
    size = sum(value.nbytes for value in state.values())
    if device.type != 'cpu' and size > _SHARE_FOR_COPIES * available_bytes(device):
        device = torch.device('cpu')
    return {name: value.to(device, copy=True) for name, value in state.items()}


@cache
def survive_forks() -> None:
    """A child of a process that has used OpenMP's threads would wait for them forever,
    so it gets one thread, as a DataLoader's workers do."""
    if hasattr(os, 'register_at_fork'):
        os.register_at_fork(after_in_child=lambda: torch.set_num_threads(1))
