import torch
import torch.nn.functional as F

from pyg_recdcl.ops import nearest_rows as module
from pyg_recdcl.ops.nearest_rows import nearest_rows
from pyg_recdcl.ops.sparse import SparseRows


def sparse(dense):
    row, col = dense.nonzero().T
    return SparseRows.from_entries(row, col, dense[row, col], dense.shape)


def test_with_short_columns_the_result_is_exact():
    dense = F.normalize(torch.rand(300, 90) * (torch.rand(300, 90) < 0.03))
    products = (dense @ dense.T).fill_diagonal_(0)
    neighbors, found = nearest_rows(sparse(dense), 12)
    torch.testing.assert_close(
        found.sort(descending=True).values, products.topk(12).values
    )
    torch.testing.assert_close(products.gather(1, neighbors) * (found > 0), found)


def test_a_column_that_all_rows_share_stays_linear_and_still_counts(monkeypatch):
    size = 4000
    dense = F.one_hot(torch.arange(size) % 500 + 1).float()
    dense[:, 0] = 0.5
    met, in_blocks = [], module._in_blocks

    def counted(matrix, block_size):
        blocked = in_blocks(matrix, block_size)
        met.append((blocked @ blocked.T).nnz)
        return blocked

    monkeypatch.setattr(module, '_in_blocks', counted)
    neighbors, found = nearest_rows(sparse(dense), 7, block_size=20)
    assert met[0] <= 28 * size
    assert (neighbors % 500 == torch.arange(size).unsqueeze(1) % 500).all()
    assert (found == 1.25).all()
