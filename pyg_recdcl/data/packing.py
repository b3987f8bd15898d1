"""Large tensors in fewer bytes. Unpacking gives back the same values.

A packed tensor is stored as parts, named ``NAME#PART``. Each step of packing is taken
only where it saves space, and adds its own parts:

- Rows that are 16-bit whole numbers times a power of two are stored as those numbers
  and a ``scale``. The other ``rows`` of such a table are stored ``exact``.
- The zeros at the ends of rows are left out, and the ``lengths`` are stored.
- Whole numbers are stored less an ``offset``, in the narrowest type that holds most of
  them. The ``outliers`` are stored with their ``places``.

What remains are the ``values``.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import TypedDict

import numpy as np
import torch
from torch import Tensor

from pyg_recdcl.data.tensor_file import aligned_empty

LEAST_SIZE = 1 << 16  # A tensor with fewer numbers is stored as it is.
_BITS, _LEAST_EXPONENT = 15, -100
_SAMPLED_ROWS = 256
_MOST_EXACT_ROWS = 0.4  # Beyond this share, storing them twice saves too little.
_LEAST_TRIMMED = 0.1

Parts = dict[str, np.ndarray]


class Layout(TypedDict):
    """What a packed tensor was."""

    dtype: str
    shape: list[int]


def pack(tensors: Mapping[str, Tensor]) -> tuple[dict[str, Tensor], dict[str, Layout]]:
    """Returns the tensors to store, and the layouts of those that were packed."""
    stored: dict[str, Tensor] = {}
    layouts = {}
    for name, tensor in tensors.items():
        array = tensor.detach().cpu().numpy()
        parts = _parts_of(array) if array.size >= LEAST_SIZE else {}
        if len(parts) > 1:
            layouts[name] = Layout(dtype=array.dtype.name, shape=list(array.shape))
            stored |= {f'{name}#{k}': torch.from_numpy(v) for k, v in parts.items()}
        else:
            stored[name] = tensor
    return stored, layouts


def unpack(
    stored: Mapping[str, Tensor], layouts: Mapping[str, Layout]
) -> dict[str, Tensor]:
    """Undoes :func:`pack`, for all of its tensors or for some."""
    tensors = {}
    packed: dict[str, Parts] = defaultdict(dict)
    for key, tensor in stored.items():
        name, _, part = key.rpartition('#')
        if name in layouts:
            packed[name][part] = tensor.numpy()
        else:
            tensors[key] = tensor
    for name, parts in packed.items():
        tensors[name] = torch.from_numpy(_restored(parts, layouts[name]))
    return tensors


def round_rows_(table: Tensor) -> None:
    """Rounds a table in place, so that it packs into 16 bits a number. No number moves
    by more than ``2 ** -14`` of its row's largest, and rounding again moves none."""
    whole, scale = _scaled(table.detach().cpu().numpy())
    table.detach().copy_(torch.from_numpy(whole * scale))


def _parts_of(values: np.ndarray) -> Parts:
    parts: Parts = {}
    if values.ndim == 2 and values.dtype == np.float32:
        values = _without_scale(values, parts)
    if values.ndim == 2:
        values = _without_trailing_zeros(values, parts)
    if values.size and _are_whole(values):
        values = _narrowed(values.reshape(-1), parts)
    return parts | {'values': values}


def _restored(parts: Parts, layout: Layout) -> np.ndarray:
    values, shape = (
        aligned_empty(parts['values'].shape, layout['dtype']),
        layout['shape'],
    )
    values[...] = parts['values']
    if 'offset' in parts:
        values += parts['offset'].astype(values.dtype)
        values[parts['places']] = parts['outliers']
    if 'lengths' in parts:
        kept, values = values, aligned_empty(shape, values.dtype)
        values.fill(0)
        values[_is_within(parts['lengths'], shape[1])] = kept
    values = values.reshape(shape)
    if 'scale' in parts:
        values *= parts['scale']
        values[parts['rows']] = parts['exact']
    return values


def _scaled(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nearest whole numbers of 16 bits, and a power of two for each row."""
    largest = np.maximum(table.max(1, keepdims=True), -table.min(1, keepdims=True))
    exponent = np.frexp(largest)[1].clip(min=_LEAST_EXPONENT)
    scale, most = np.ldexp(np.float32(1), exponent - _BITS), 2**_BITS - 1
    with np.errstate(invalid='ignore', over='ignore'):  # A row may not be finite.
        whole = table / scale
        whole.round(out=whole).clip(-most, most, out=whole)
        return whole.astype(np.int16), scale


def _without_scale(table: np.ndarray, parts: Parts) -> np.ndarray:
    # A sample goes first, since it is quick to rule out a table that was not rounded.
    for rows in table[:: max(1, len(table) // _SAMPLED_ROWS)], table:
        whole, scale = _scaled(rows)
        differs = (whole * scale != rows).any(1)
        if differs.mean() > _MOST_EXACT_ROWS:
            return table
    parts.update(scale=scale, rows=np.flatnonzero(differs), exact=table[differs])
    return whole


def _without_trailing_zeros(table: np.ndarray, parts: Parts) -> np.ndarray:
    if (table[:, -1] == 0).mean() < _LEAST_TRIMMED:
        return table
    is_set, width = table != 0, table.shape[1]
    lengths = (width - is_set[:, ::-1].argmax(1)) * is_set.any(1)
    if lengths.mean() + 1 > (1 - _LEAST_TRIMMED) * width:
        return table
    parts['lengths'] = lengths.astype(np.int32)
    return table[_is_within(parts['lengths'], width)]


def _is_within(lengths: np.ndarray, width: int) -> np.ndarray:
    return np.arange(width, dtype=lengths.dtype) < lengths[:, None]


def _are_whole(values: np.ndarray) -> bool:
    """Whether they are whole numbers that a narrower type may hold."""
    if values.dtype == np.float64:  # Times often are.
        return bool(np.abs(values).max() < 2**52 and (values == values.round()).all())
    return values.dtype in (np.int32, np.int64)


def _narrowed(values: np.ndarray, parts: Parts) -> np.ndarray:
    low, best, least_bytes = int(values.min()), None, values.nbytes
    for kind in np.iinfo('int8'), np.iinfo('int16'), np.iinfo('int32'):
        highest = low + kind.max - kind.min
        size = values.size * kind.bits // 8
        if size < least_bytes and highest <= _largest(values.dtype):
            size += int(np.count_nonzero(values > highest)) * (8 + values.itemsize)
            if size < least_bytes:
                best, least_bytes = kind, size
    if best is None:
        return values
    offset = low - best.min
    places = np.flatnonzero(values > offset + best.max)
    parts.update(offset=np.array([offset]), places=places, outliers=values[places])
    return (values - offset).clip(best.min, best.max).astype(best.dtype)


def _largest(dtype: np.dtype) -> int:
    """The largest whole number that the type holds exactly."""
    return 2**53 if dtype == np.float64 else np.iinfo(dtype).max
