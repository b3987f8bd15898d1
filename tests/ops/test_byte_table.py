import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

from pyg_recdcl.ops.byte_table import ByteTable, to_bytes


@pytest.mark.parametrize('count', [1, 3, 20])
def test_rough_products_are_within_their_bound(count):
    table = torch.randn(700, 24) * torch.randn(700, 1).exp()
    table[5] = 0
    rows, x = ByteTable(table), torch.randn(count, 30).numpy()
    rounded, steps, errors = to_bytes(x, np.array([6, 24]))
    part, step, error = x[:, 6:], steps[:, 1:], errors[:, 1:]
    assert_allclose(
        np.linalg.norm(part - rounded[:, 6:] * step, axis=1), error[:, 0], 1e-3
    )
    rough = rows.products(rounded[:, 6:]) * step * rows.step
    norm = np.linalg.norm(part, axis=1, keepdims=True)
    bound = error * (rows.norm + rows.error) + norm * rows.error
    assert (abs(rough - part @ table.numpy().T) <= bound).all()
    assert (bound <= 0.03 * norm * rows.norm).all()
