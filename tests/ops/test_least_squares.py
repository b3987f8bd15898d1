import pytest
import torch

from pyg_recdcl.ops import solvers
from pyg_recdcl.ops.sparse import SparseRows


@pytest.mark.parametrize('dtype', [torch.float32, torch.float64])
@pytest.mark.parametrize('copied_elements', [4, 40, 4000])
def test_rows_solve_their_systems_on_copies_of_a_large_table(
    monkeypatch, copied_elements, dtype
):
    monkeypatch.setattr(solvers, '_CACHED_ROWS', 0)
    monkeypatch.setattr(solvers, '_COPIED_ELEMENTS', copied_elements)
    observed = torch.rand(12, 30) < 0.2
    observed[[0, 5, 11]], observed[3] = False, True
    fixed = torch.randn(30, 4, dtype=dtype)
    spectrum, axes = solvers.principal_axes(fixed)
    fixed = fixed @ axes.T

    rows = SparseRows.from_pairs(observed.nonzero().T, (12, 30))
    solved = solvers.solve_rows(
        rows, fixed, spectrum, torch.ones(12, 1), 5.0, fixed[:12] * 0, steps=8
    )
    for has, x in zip(observed, solved):
        system = fixed.T @ fixed + torch.eye(4) + 4 * fixed[has].T @ fixed[has]
        expected = torch.linalg.solve(system, 5 * fixed[has].sum(0))
        torch.testing.assert_close(x, expected, atol=1e-4, rtol=0)
