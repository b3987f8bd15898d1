"""What a model does must not depend on hooks, caches or calls that a user may miss."""

import copy
from functools import partial

import pytest
import torch
from torch.testing import assert_close

from pyg_recdcl import RecDCL
from pyg_recdcl.data.edges import RATES, bipartite_graph
from pyg_recdcl.nn import models
from tests.helpers import random_edges

EDGES = random_edges(30, 20, 90)
BATCHES = EDGES.tensor_split(3, dim=1)


def loop(model, after_step=lambda: None, epochs=2):
    """Each step accumulates the gradients of two batches."""
    optimizer = torch.optim.Adam(model.parameters(), lr=0.05, fused=True)
    torch.manual_seed(1)
    for pairs in BATCHES * epochs:
        optimizer.zero_grad()
        for half in pairs.tensor_split(2, dim=1):
            model.loss(EDGES, half).backward()
        optimizer.step()
        after_step()


@pytest.mark.parametrize('build', [partial(models.BUIR, momentum=0.5), models.MultVAE])
def test_a_loop_without_after_step_learns_the_same(build):
    plain = build(30, 20, 8)
    hooked = copy.deepcopy(plain)
    loop(plain)
    loop(hooked, hooked.after_step)
    for model in (plain, hooked):
        model.loss(EDGES, EDGES)
    assert_close(plain.state_dict(), hooked.state_dict())


def test_a_plain_loop_trains_all_of_recvae_and_renews_its_prior():
    model = models.RecVAE(30, 20, 8)
    list(model.epoch_passes(model.graph(EDGES)))
    before = copy.deepcopy(model.state_dict())
    loop(model)
    assert [k for k, v in model.state_dict().items() if v.equal(before[k])] == []


def test_a_plain_loop_gives_sgl_new_views_in_each_epoch():
    model, views = models.SGL(30, 20, 8), []
    loop(model, lambda: views.append(model.views))
    assert [view is views[0] for view in views] == [True] * 3 + [False] * 3


def test_an_earlier_call_changes_no_answer():
    data = bipartite_graph(EDGES, 30, 20)
    data[RATES].time = torch.rand(EDGES.size(1), dtype=torch.float64) * 100
    model = models.InductiveRecDCL(30, 20, 8, history_half_life=3.0).eval()
    fresh = [copy.deepcopy(model).get_embedding(graph) for graph in (data, EDGES)]
    assert not fresh[0][0].allclose(fresh[1][0])
    assert_close([model.get_embedding(graph) for graph in (data, EDGES) * 2], fresh * 2)


@pytest.mark.parametrize('strict', [True, False])
def test_the_state_dict_restores_the_scaling_by_popularity(strict):
    model, restored = RecDCL(30, 20, 8), RecDCL(30, 20, 8)
    model.scale_by_popularity()
    model.blend_weights = {'power': 0.7}
    restored.load_state_dict(model.state_dict(), strict=strict)
    assert_close(restored.get_embedding(EDGES), model.get_embedding(EDGES))
