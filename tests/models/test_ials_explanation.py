"""The parts of an iALS score are worked out apart, so their sum is a check."""

import pytest
import torch

from pyg_recdcl.models.solved import ials
from pyg_recdcl.nn.graph import InteractionGraph


@pytest.fixture
def scorer():
    torch.manual_seed(0)
    edges = (torch.rand(30, 20) < 0.3).nonzero().T
    graph = InteractionGraph(edges, 30, 20, torch.rand(edges.size(1)) + 0.5)
    model = ials.IALS(30, 20, 8, regularization=2.0)
    model.solve(graph, 10)
    return model.scorer(graph)


def test_the_own_part_is_what_the_history_does_not_account_for(scorer):
    before, shift = scorer.explain(3, 5), torch.linspace(-1, 1, 8)
    assert abs(before.own) < 0.01
    scorer.user_emb[3] += shift
    after = scorer.explain(3, 5)
    torch.testing.assert_close(after.parts, before.parts)
    moved, score = shift @ scorer.item_emb[5], scorer(torch.tensor([3]))[0, 5]
    assert after.own - before.own == pytest.approx(float(moved), abs=1e-5)
    assert after.total() == pytest.approx(float(score), abs=1e-5)


def test_wrong_parts_do_not_add_up(scorer, monkeypatch):
    item = int(scorer.graph.history(3).col[0])
    right = scorer.explain(3, item).total()
    monkeypatch.setattr(ials, 'confidence_shares', lambda weight, _: 2 * weight)
    assert scorer.explain(3, item).total() > 1.5 * right > 0
