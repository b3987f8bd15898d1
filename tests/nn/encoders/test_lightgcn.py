import copy

import pytest
import torch
from torch_geometric.nn import LGConv, LightGCN

from pyg_recdcl.errors import InputError
from pyg_recdcl.nn import LightGCNEncoder
from tests.helpers import assert_same_gradients, dense_embedding, random_edges

EDGES = random_edges(30, 20, 90)


@pytest.mark.parametrize('num_layers', range(4))
def test_it_equals_the_formula_and_stock_lgconv(num_layers):
    encoder = LightGCNEncoder(30, 20, 8, num_layers)
    assert isinstance(encoder.conv, LGConv)
    stock = LightGCN(50, 8, num_layers)
    stock.embedding.weight = encoder.weight
    joined = EDGES + torch.tensor([[0], [30]])
    users, items = torch.tensor([0, 29, 3, 3]), torch.tensor([19, 4, 4, 7])
    rows = torch.cat([users, items + 30])

    whole = torch.cat(encoder(EDGES))
    some = torch.cat(encoder.embed(EDGES, users, items))
    for expected in (
        dense_embedding(encoder.weight, EDGES, 30, num_layers),
        stock.get_embedding(torch.cat([joined, joined.flip(0)], dim=1)),
    ):
        for ours, theirs in ((whole, expected), (some, expected[rows])):
            torch.testing.assert_close(ours, theirs)
            assert_same_gradients(
                ours.sin().sum(), theirs.sin().sum(), [encoder.weight]
            )


def test_edge_weights_are_used():
    encoder, weight = LightGCNEncoder(30, 20, 8), torch.rand(90)
    encoder(EDGES)
    expected = dense_embedding(encoder.weight, EDGES, 30, 2, weight)
    torch.testing.assert_close(torch.cat(encoder(EDGES, weight)), expected)
    with pytest.raises(InputError, match='not negative'):
        encoder(EDGES, -weight)


@pytest.mark.parametrize('view', [lambda t: t, lambda t: t.data, lambda t: t.numpy()])
def test_a_graph_changed_in_place_meets_no_stale_cache(view):
    encoder, edges = LightGCNEncoder(30, 20, 8), EDGES.clone()
    users, items = torch.arange(30), torch.arange(20)
    encoder.embed(edges, users, items)
    view(edges)[1, 0] = 19
    expected = dense_embedding(encoder.weight, edges, 30, 2)
    torch.testing.assert_close(torch.cat(encoder.embed(edges, users, items)), expected)


def test_gradients_accumulate_and_kept_ones_stay_intact():
    # Large enough for the gradient's memory to be reused.
    encoder, edges = LightGCNEncoder(1500, 700, 512), random_edges(1500, 700, 5000)
    batches = edges[:, :48].chunk(3, dim=1)

    def backward(pairs):
        torch.mul(*encoder.embed(edges, *pairs)).sum().backward()

    kept, copies = [], []
    for pairs in batches:
        encoder.zero_grad()
        backward(pairs)
        kept.append(encoder.weight.grad)
        copies.append(encoder.weight.grad.clone())
    encoder.zero_grad()
    for pairs in batches:
        backward(pairs)
    torch.testing.assert_close(encoder.weight.grad, sum(copies))
    torch.testing.assert_close(kept, copies)
    torch.testing.assert_close(copy.deepcopy(encoder)(edges), encoder(edges))


def test_no_tensor_grows_with_edges_times_width():
    encoder, edges = LightGCNEncoder(100, 100, 2048), random_edges(100, 100, 5000)
    with torch.profiler.profile(profile_memory=True, acc_events=True) as profile:
        torch.cat(encoder.embed(edges, *edges[:, :64])).sum().backward()
        torch.cat(encoder(edges)).sum().backward()
    largest = max(event.self_cpu_memory_usage for event in profile.events())
    assert 0 < largest <= 2 * encoder.weight.nbytes


def test_a_million_sparse_users_need_no_dense_matrix():
    encoder = LightGCNEncoder(1_000_000, 300_000, 2, num_layers=1)
    edges = torch.tensor([[999_999], [299_999]])
    user, _ = encoder.embed(edges, *edges)
    expected = (encoder.weight[999_999] + encoder.weight[-1]) / 2
    torch.testing.assert_close(user[0], expected)


@pytest.mark.parametrize(
    ('edges', 'message'),
    [
        (EDGES + torch.tensor([[0], [30]]), 'each numbered from 0'),
        (EDGES.T, r'shape \[2, n\]'),
        (EDGES.float(), 'whole numbers'),
    ],
)
def test_bad_edges_are_explained(edges, message):
    with pytest.raises(InputError, match=message):
        LightGCNEncoder(30, 20, 8)(edges)


@pytest.mark.parametrize(('user', 'item'), [(3, 0), (-1, 0), (0, -1), (0, 2)])
def test_a_row_of_the_other_side_cannot_be_embedded(user, item):
    edges = torch.tensor([[0, 1, 2], [0, 1, 1]])
    with pytest.raises(InputError, match='must lie between'):
        LightGCNEncoder(3, 2, 4).embed(
            edges, torch.tensor([user]), torch.tensor([item])
        )


def test_merged_hops_of_a_wide_table_equal_the_formula(monkeypatch):
    monkeypatch.setattr('pyg_recdcl.ops.propagation._TILE_SIZE', 16 * 1024)
    monkeypatch.setattr('pyg_recdcl.ops.propagation.Propagator.plan', None)
    encoder = LightGCNEncoder(30, 20, 1024)
    users, items = torch.tensor([0, 29, 3, 3]), torch.tensor([19, 4, 4, 7])
    ours = torch.cat(encoder.embed(EDGES, users, items))
    expected = dense_embedding(encoder.weight, EDGES, 30, 2)[
        torch.cat([users, items + 30])
    ]
    assert_same_gradients(
        ours.sin().sum(), expected.sin().sum(), [encoder.weight], atol=1e-4, rtol=0
    )
