import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.ops.dense import linear
from pyg_recdcl.ops.loss_sums import off_diagonal_power_sum, summed_logsumexp
from pyg_recdcl.ops.memory import MemoryPool
from pyg_recdcl.ops.ranking import top_k
from pyg_recdcl.ops.sparse import SparseRows
from tests.helpers import assert_same_gradients, dense_adjacency, random_edges


def random_rows(num_rows, num_cols, num_entries):
    row = torch.randint(num_rows, (num_entries,))
    col = torch.randint(num_cols, (num_entries,))
    value = torch.randn(num_entries)
    dense = torch.zeros(num_rows, num_cols).index_put_((row, col), value, True)
    return SparseRows.from_entries(row, col, value, dense.shape), dense


@given(st.integers(1, 9), st.integers(1, 9), st.integers(0, 30))
def test_sparse_rows_act_like_their_dense_matrix(num_rows, num_cols, num_entries):
    sparse, dense = random_rows(num_rows, num_cols, num_entries)
    rows, x = torch.randint(num_rows, (5,)), torch.randn(num_cols, 3)
    torch.testing.assert_close(sparse.matmul(x), dense @ x)
    torch.testing.assert_close(sparse.select(rows).to_dense(), dense[rows])
    torch.testing.assert_close(sparse.transpose().to_dense(), dense.T)


def test_a_large_product_is_the_same_in_pieces():
    sparse, dense = random_rows(2500, 40, 3000)
    x = torch.randn(40, 1024)
    torch.testing.assert_close(sparse.matmul(x, MemoryPool()), dense @ x)


def test_the_pool_reuses_memory_only_once_nothing_refers_to_it():
    pool, like = MemoryPool(), torch.empty(0)
    first = pool.empty((1024, 1024), like)
    address, row = first.data_ptr(), first.detach()[0]
    del first
    second = pool.empty((1024, 1024), like)
    assert second.data_ptr() != address
    del row
    assert pool.empty((1024, 1024), like).data_ptr() == address


@pytest.mark.parametrize('strided', [False, True])
def test_linear_equals_the_plain_product(strided):
    x = torch.randn(200, 300, requires_grad=True)
    weight = torch.randn(400, 600 if strided else 300, requires_grad=True)
    bias, used = torch.randn(400), weight[:, ::2] if strided else weight
    ours, plain = linear(x, used, bias), x @ used.T + bias
    assert_same_gradients(
        ours.square().mean(), plain.square().mean(), [x, weight], rtol=1e-4, atol=1e-5
    )


@given(st.integers(1, 7), st.integers(7, 3000))
def test_top_k_equals_torch(k, width):
    scores = torch.randn(20, width, dtype=torch.float64)
    scores[0, -1] = scores[1, 0] = 9
    torch.testing.assert_close(tuple(top_k(scores, k)), tuple(scores.topk(k)))


def test_every_kind_of_plan_is_exact():
    edge_index = random_edges(200, 150, 600)
    graph = InteractionGraph(edge_index, 200, 150)
    adj = dense_adjacency(edge_index, 200, 150)
    x, kinds = torch.randn(350, 64, requires_grad=True), set()
    for num_layers in range(5):
        weights = torch.rand(num_layers + 1).tolist()
        matrix = sum(w * adj.matrix_power(n) for n, w in enumerate(weights))
        for size in (1, 12, 60, 300):
            rows, mix = torch.randint(350, (size,)), torch.randn(size, 64)
            propagator = graph.propagator(weights)
            ours, plain = propagator(x, rows), matrix[rows] @ x
            assert_same_gradients(
                (ours * mix).sum(), (plain * mix).sum(), [x], rtol=1e-4, atol=1e-4
            )
            hops = propagator.plan(rows, 64)
            kinds.update('whole' for hop in hops if hop.rows is None)
            kinds.update('frontier' for hop in hops if hop.block.num_cols < 350)
    assert kinds == {'whole', 'frontier'}


@pytest.mark.parametrize('scale', [1, 100])
def test_summed_logsumexp_over_several_blocks(scale):
    x, y = (torch.randn(n, 5, dtype=torch.double) * scale for n in (300, 40))
    x, y, weights = x.requires_grad_(), y.requires_grad_(), torch.rand(300).double()
    expected = weights @ (x @ y.T).logsumexp(1)
    assert_same_gradients(3 * summed_logsumexp(x, y, weights), 3 * expected, [x, y])


@pytest.mark.parametrize('shape', [(6, 3), (6, 8), (6, 11), (2, 6, 11)])
def test_a_power_sum_over_several_blocks(shape, monkeypatch):
    monkeypatch.setattr('pyg_recdcl.ops.loss_sums._BLOCK_ON_CPU', 4)
    z = torch.randn(shape, dtype=torch.double, requires_grad=True)
    kernel = (0.2 * z.mT @ z + 0.3) ** 4 * (1 - torch.eye(shape[-1]))
    ours, expected = off_diagonal_power_sum(z, 0.2, 0.3, 4), kernel.sum((-2, -1))
    torch.testing.assert_close(ours, expected)
    assert_same_gradients(ours.log().sum(), expected.log().sum(), [z])
