"""Writes a safetensors file, and reads it into the process's own memory or maps it.

A product's last digit depends on where its tensors begin. So each begins at a cache
line, as those that torch allocates do, and a loaded model scores as the saved one did.
"""

import json
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np
import torch
from safetensors.torch import load_file
from torch import Tensor

_CAN_REPLACE_MAPPED_FILES = os.name != 'nt'
_KINDS = {'F': 'f', 'I': 'i', 'U': 'u', 'C': 'c'}
_LINE = 64


def write_tensors(path: Path, tensors: Mapping[str, Tensor]) -> None:
    """Tensors that fill whole cache lines come first, so that they can be mapped as
    they lie. safetensors' own writer gives no say in the order."""
    arrays = sorted(
        ((name, tensor.numpy()) for name, tensor in tensors.items()),
        key=lambda entry: (entry[1].nbytes % _LINE > 0, -entry[1].itemsize, entry[0]),
    )
    entries, start = {}, 0
    for name, array in arrays:
        entries[name] = {
            'dtype': _name_of(array.dtype),
            'shape': array.shape,
            'data_offsets': [start, start := start + array.nbytes],
        }
    header = json.dumps(entries, separators=(',', ':')).encode()
    header += b' ' * (-(8 + len(header)) % _LINE)
    with path.open('wb') as file:
        file.write(len(header).to_bytes(8, 'little') + header)
        for _, array in arrays:
            file.write(array.reshape(-1).view(np.uint8).data)


def aligned_empty(shape: Sequence[int], dtype: np.dtype | str) -> np.ndarray:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    block = np.empty(size + _LINE, np.uint8)
    return block[-block.ctypes.data % _LINE :][:size].view(dtype).reshape(shape)


def read_tensors(path: Path, mapped: bool = False) -> dict[str, Tensor]:
    """Returns a file's tensors. Writing to them never changes the file.

    Mapped tensors cost no copy, and outlast the file's removal or replacement. But a
    program that overwrites the file in place, as ``cp`` does, changes them or ends the
    process with a bus error. So only a command that ends in a moment should map.

    Raises:
        ValueError: If the file is damaged. When it is mapped, safetensors raises its
            own errors.
    """
    if mapped and _CAN_REPLACE_MAPPED_FILES:
        return {
            name: tensor.clone() if tensor.data_ptr() % _LINE else tensor
            for name, tensor in load_file(path).items()
        }
    with path.open('rb') as file:
        try:
            return _read(file)
        except (KeyError, TypeError, AttributeError, RecursionError):
            raise ValueError('its header is not valid') from None


def _read(file: BinaryIO) -> dict[str, Tensor]:
    """safetensors would map the file even to copy from it."""
    header_size = int.from_bytes(file.read(8), 'little')
    left = os.fstat(file.fileno()).st_size - 8 - header_size
    if left < 0:
        raise ValueError('it is cut short')
    entries = json.loads(file.read(header_size))
    entries.pop('__metadata__', None)
    tensors, start = {}, 0
    for name, entry in sorted(entries.items(), key=lambda e: e[1]['data_offsets']):
        dtype, shape = _dtype(entry['dtype']), entry['shape']
        size = math.prod(shape) * dtype.itemsize
        if entry['data_offsets'] != [start, start + size] or start + size > left:
            raise ValueError('it is cut short, or its header is not valid')
        array = aligned_empty(shape, dtype)
        if file.readinto(array.reshape(-1).view(np.uint8).data) != size:  # type: ignore[attr-defined]
            raise ValueError('it is cut short')
        tensors[name], start = torch.from_numpy(array), start + size
    if start != left:
        raise ValueError('it is longer than its header says')
    return tensors


def _name_of(dtype: np.dtype) -> str:
    return 'BOOL' if dtype.kind == 'b' else f'{dtype.kind.upper()}{8 * dtype.itemsize}'


def _dtype(name: str) -> np.dtype:
    """That of a name such as ``F32``."""
    if name == 'BOOL':
        return np.dtype(bool)
    return np.dtype(f'<{_KINDS[name[:1]]}{int(name[1:]) // 8}')
