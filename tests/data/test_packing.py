import pytest
import torch

from pyg_recdcl.data.packing import LEAST_SIZE, pack, round_rows_, unpack

ROWS, WIDTH = 1024, 64


def table(rounded=True):
    """Its rows' sizes span many orders of magnitude."""
    values = torch.randn(ROWS, WIDTH) * torch.logspace(-12, 12, ROWS).unsqueeze(1)
    values[3] = 0
    if rounded:
        round_rows_(values)
    return values


def with_rows(values, rows, fill):
    values[rows] = fill
    return values


def ragged(values):
    return values * (torch.arange(WIDTH) < torch.arange(ROWS).unsqueeze(1) % WIDTH)


def integers(low, high, dtype=torch.int64):
    return torch.randint(low, high, (LEAST_SIZE,)).to(dtype)


# Each tensor, and the most bytes that a number of it may take.
CASES = {
    'floats': (lambda: table(rounded=False), 4),
    'rounded': (table, 2.1),
    'updated rows': (lambda: with_rows(table(), slice(50), torch.randn(WIDTH)), 2.3),
    'not finite': (lambda: with_rows(table(), 7, torch.nan), 2.1),
    'tiny': (lambda: with_rows(table(), 7, 1e-42), 2.1),
    'zeros': (lambda: torch.zeros(ROWS, WIDTH), 0.2),
    'ragged floats': (lambda: ragged(table(rounded=False)), 2.1),
    'ragged indices': (lambda: ragged(integers(0, 60_000).view(ROWS, -1)).int(), 1.1),
    'bytes': (lambda: integers(-300, -44), 1.01),
    'outliers': (lambda: with_rows(integers(0, 65_536), slice(9), 2**62), 2.01),
    'highest': (lambda: integers(2**31 - 9, 2**31, torch.int32), 4),
    'widest': (lambda: integers(-(2**31), 2**31, torch.int32), 4),
    'whole seconds': (lambda: integers(15 * 10**8, 16 * 10**8, torch.float64), 4.01),
    'fractions': (lambda: integers(0, 9, torch.float64) / 4, 8),
    'nanoseconds': (lambda: integers(0, 9, torch.float64) * 2**8 + 2**60, 8),
    'no time': (lambda: with_rows(integers(0, 9, torch.float64), 0, torch.nan), 8),
    'flags': (lambda: integers(0, 2, torch.bool), 1),
}


@pytest.mark.parametrize('name', CASES)
def test_packing_saves_space_and_loses_nothing(name):
    torch.manual_seed(0)
    make, most_bytes = CASES[name]
    tensors = {'a/b': make(), 'small#1': torch.arange(3)}
    stored, layouts = pack(tensors)
    restored = unpack(stored, layouts)
    torch.testing.assert_close(restored, tensors, rtol=0, atol=0, equal_nan=True)
    assert stored.pop('small#1') is tensors['small#1']
    assert sum(t.nbytes for t in stored.values()) <= most_bytes * LEAST_SIZE


def test_rounding_is_fine_in_each_row_and_does_not_add_up():
    torch.manual_seed(0)
    exact = table(rounded=False)
    exact[0, 0], exact[1, 0] = 1 - 2**-20, 2**-20 - 1  # These would round to 2 ** 15.
    rounded = exact.clone()
    round_rows_(rounded)
    error = (rounded - exact).abs().amax(1)
    assert error.any()
    assert (error <= 2**-14 * exact.abs().amax(1)).all()
    again = rounded.clone()
    round_rows_(again)
    assert torch.equal(again, rounded)
