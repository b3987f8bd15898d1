import pytest
import torch

from benchmarks.contenders import MEMORY_BYTES, PRODUCT_FLOP
from benchmarks.floor import Reach, floor_parts, rows_and_edges, totals
from benchmarks.plain import Plain, Stock
from benchmarks.workloads import Workload
from pyg_recdcl import RecDCL
from pyg_recdcl.nn.graph import InteractionGraph
from tests.helpers import random_edges


@pytest.mark.parametrize('cls', [Plain, Stock])
def test_the_contenders_compute_the_same_loss_as_ours(cls):
    edges = random_edges(30, 20, 90)
    ours, theirs = RecDCL(30, 20, 16), cls(edges, (30, 20), 16)
    head = ours.head
    table = theirs.table if cls is Plain else theirs.lightgcn.embedding.weight
    table.data = ours.encoder.weight.data
    for linear, source in zip(theirs.head.projector[::3], head.projector.linears):
        linear.weight = source.weight
    theirs.head.predictor = head.bcl.predictor
    theirs.head.history = torch.cat([head.bcl.user_history, head.bcl.item_history])
    for pairs in edges.chunk(3, dim=1):
        torch.testing.assert_close(theirs(pairs), ours.loss(edges, pairs))


def test_the_floor_counts_only_what_a_batch_reaches():
    # The path runs user 0, item 0, user 1, item 1, user 2, item 2.
    edges = torch.tensor([[0, 1, 1, 2, 2], [0, 0, 1, 1, 2]])
    adj = InteractionGraph(edges, 3, 3).adj
    assert rows_and_edges(adj, torch.tensor([0, 0])) == (3, 1 + 2)
    assert rows_and_edges(adj, torch.tensor([0, 3])) == (4, 3 + 5)


def test_the_floor_follows_its_formula():
    # On this machine a byte or an operation takes a millisecond, and half in bfloat16.
    seconds = {
        'memory': MEMORY_BYTES / 1e3,
        'matrix-fp32': PRODUCT_FLOP / 1e3,
        'matrix-bf16': PRODUCT_FLOP / 2e3,
    }
    parts = floor_parts(Workload('', 10, 2), Reach(7, 5, 30), seconds, 'bf16')
    rest = (10_800 + 240) / 2 + 24 * (70 + 400)
    assert parts['compulsory'] == pytest.approx(200 + 480)
    assert totals(parts) == pytest.approx(
        {'floor': rest + 1200, 'uncached': rest + 60 * 48}
    )
