"""Restores the tensors that release 0.3 stored as parts, named ``NAME#PART``."""

from collections import defaultdict
from typing import Any

import torch
from torch import Tensor


def unpack_tensors(
    stored: dict[str, Tensor], layouts: dict[str, dict[str, Any]]
) -> dict[str, Tensor]:
    """``layouts`` has the ``dtype`` and the ``shape`` of each packed tensor."""
    tensors = {}
    packed: dict[str, dict[str, Tensor]] = defaultdict(dict)
    for key, tensor in stored.items():
        name, _, part = key.rpartition('#')
        if name in layouts:
            packed[name][part] = tensor
        else:
            tensors[key] = tensor
    return tensors | {n: _join_parts(p, **layouts[n]) for n, p in packed.items()}


def _join_parts(parts: dict[str, Tensor], dtype: str, shape: list[int]) -> Tensor:
    """Takes the steps that docs/formats.md lists under "Packed tensors"."""
    values = parts['values'].to(getattr(torch, dtype))
    if 'offset' in parts:
        values = values + parts['offset'].to(values.dtype)
        values[parts['places']] = parts['outliers']
    if 'lengths' in parts:
        is_stored = torch.arange(shape[1]) < parts['lengths'][:, None]
        values = values.new_zeros(shape).masked_scatter_(is_stored, values)
    values = values.reshape(shape)
    if 'scale' in parts:
        values *= parts['scale']
        values[parts['rows']] = parts['exact']
    return values
