import pytest
import torch

from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.ops import locality, propagation, sparse
from pyg_recdcl.ops.table_gradient import defer_table_gradients
from tests.helpers import random_edges


@pytest.fixture(autouse=True)
def small_caches(monkeypatch):
    monkeypatch.setattr(locality, '_SPAN', 512)
    monkeypatch.setattr(sparse, '_PIECE_SIZE', 1024)
    monkeypatch.setattr(propagation, '_LEAST_ORDERED_SIZE', 1)
    monkeypatch.setattr(propagation, '_USES_BEFORE_ORDERING', 1)


def towns():
    """A user meets items whose number is the same modulo 8. Some nodes meet none."""
    edges = random_edges(50, 50, 10_000) * 8
    edges = edges.repeat(1, 8) + torch.arange(8).repeat_interleave(edges.size(1))
    return InteractionGraph(edges[:, torch.randperm(edges.size(1))[:8000]], 403, 402)


def test_the_nodes_of_a_community_follow_one_another():
    nodes = locality.ordered_hop(towns().adj).place.argsort()
    assert nodes.sort().values.tolist() == list(range(805))
    town = torch.where(nodes < 403, nodes, nodes - 403) % 8
    assert (town.diff() != 0).sum() < 100  # By chance, there would be 700 changes.


def test_a_graph_without_communities_keeps_its_order():
    graph = InteractionGraph(random_edges(400, 400, 8000), 400, 400)
    assert locality.ordered_hop(graph.adj) is None


@pytest.mark.parametrize('num_layers', [2, 3])
def test_the_order_changes_no_bit_and_draws_no_random_number(num_layers):
    propagator = towns().propagator(torch.rand(num_layers + 1).tolist())
    x = torch.randn(805, 16, requires_grad=True)
    rows, mix = torch.randint(805, (300,)), torch.randn(300, 16)
    before = propagator(x, rows)
    (expected,) = torch.autograd.grad(before, x, mix)
    assert '_ordered' not in vars(propagator)

    state = torch.get_rng_state()
    with torch.autocast('cpu'):
        after = propagator(x, rows)
    assert propagator._ordered is not None
    assert torch.equal(state, torch.get_rng_state())
    assert torch.equal(after, before)
    assert torch.equal(torch.autograd.grad(after, x, mix)[0], expected)

    with defer_table_gradients() as deferred:
        propagator(x, rows).backward(mix)
    pieces = [piece for _, piece in deferred[x][0].pieces()]
    assert torch.equal(torch.cat(pieces), expected)
