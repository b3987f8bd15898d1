import pytest
import torch
from torch.testing import assert_close

from pyg_recdcl.ops.sparse import SparseRows
from pyg_recdcl.ops.sparse_product import entries_of, path_sums


def random_rows(size, width, count):
    row, col = torch.randint(size, (count,)), torch.randint(width, (count,))
    return SparseRows.from_entries(row, col, torch.randn(count), (size, width))


@pytest.mark.parametrize('rows', [[], [3], [4, 0, 4, 19]])
def test_entries_are_those_that_select_takes(rows):
    matrix, rows = random_rows(20, 9, 25), torch.tensor(rows, dtype=torch.long)
    found = entries_of(matrix.ptr.numpy(), rows.numpy())
    assert [a.tolist() for a in found] == [
        t.tolist() for t in matrix.places_of(rows, None)
    ]


@pytest.mark.parametrize(('size', 'count'), [(1, 4), (5, 6), (2, 0)])
def test_path_sums_are_the_product(size, count):
    a, b, c = random_rows(size, 9, count), random_rows(9, 7, 20), random_rows(7, 11, 20)
    expected = a.to_dense() @ b.to_dense() @ c.to_dense()
    assert_close(torch.from_numpy(path_sums(a, b, c)), expected)


def test_many_rows_or_paths_are_left_to_torch():
    assert path_sums(random_rows(50, 9, 60), random_rows(9, 7, 20)) is None
    assert path_sums(random_rows(1, 1, 300), random_rows(1, 7, 300)) is None
