"""Rough inner products with a known error, from a quarter of the memory."""

import numpy as np
import torch
from torch import Tensor

_LARGEST = 127
_ROWS_AT_ONCE = 512  # So many stay in cache.
_MOST_ROWS_ONE_BY_ONE = 8  # The kernel for one row does not repack the table first.


def has_byte_products() -> bool:
    """Whether torch multiplies bytes quickly here. It does so only with VNNI."""
    is_supported = getattr(torch.cpu, '_is_vnni_supported', bool)
    return torch.backends.mkldnn.is_available() and is_supported()


def to_bytes(x: np.ndarray, widths: np.ndarray) -> tuple[np.ndarray, ...]:
    """Rounds each row in parts of the given ``widths``.

    Returns:
        The bytes, what 1 stands for in each part, and the norm of each part's error.
    """
    starts = widths.cumsum() - widths
    step = np.maximum.reduceat(np.abs(x), starts, axis=1) / _LARGEST + 1e-30
    exact = x / step.repeat(widths, axis=1)
    rounded = np.rint(exact)
    exact -= rounded
    error = np.sqrt(np.add.reduceat(exact * exact, starts, axis=1))
    return rounded.astype(np.int8), step, error * step


class ByteTable:
    """A table's rows, each rounded to bytes. One product with a large table takes as
    long as reading the table does, so this one takes a quarter of the time.

    Attributes:
        exact: The table itself.
        norm: That of each row.
        step: What 1 stands for in each row.
        error: The norm of each row's difference from its bytes.
    """

    def __init__(self, table: Tensor) -> None:
        # NumPy asks for huge pages, which are quicker to read through.
        self._bytes = torch.from_numpy(np.empty(table.shape, np.int8))
        self.exact, self.norm = table.numpy(), table.norm(dim=1).numpy()
        steps, errors = [], []
        for rows, out in zip(*(t.split(_ROWS_AT_ONCE) for t in (table, self._bytes))):
            step = rows.abs().amax(1, keepdim=True) / _LARGEST + 1e-30
            exact = rows / step
            rounded = exact.round()
            out.copy_(rounded)
            steps.append(step[:, 0])
            errors.append(exact.sub_(rounded).norm(dim=1) * step[:, 0])
        self.step, self.error = torch.cat(steps).numpy(), torch.cat(errors).numpy()

    def products(self, x: np.ndarray) -> np.ndarray:
        """The products of some rows of bytes with all of these."""
        rows = torch.from_numpy(np.ascontiguousarray(x))
        if len(x) > _MOST_ROWS_ONE_BY_ONE:
            return torch._int_mm(rows, self._bytes.T).numpy().astype(np.float32)
        columns = (torch._int_mm(self._bytes, row.view(-1, 1)) for row in rows.unbind())
        return np.array([column.numpy()[:, 0] for column in columns], np.float32)
