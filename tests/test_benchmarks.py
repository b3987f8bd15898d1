import pytest
import torch

from benchmarks.plain import Plain, Stock
from pyg_recdcl import RecDCL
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
