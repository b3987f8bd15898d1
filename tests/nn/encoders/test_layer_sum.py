"""Dense rows and the sparse product, on the CPU, against the formula and LGConv."""

import pytest
import torch
from torch.testing import assert_close

from pyg_recdcl import InteractionLoader, RecDCL, Trainer
from pyg_recdcl.data.edges import bipartite_graph
from pyg_recdcl.errors import InputError
from pyg_recdcl.models.solved.simple_lists import Pop
from pyg_recdcl.nn import LightGCNEncoder, models
from pyg_recdcl.nn.encoders import layer_sum
from tests.helpers import random_edges

EDGES = random_edges(30, 20, 90)
DATA = bipartite_graph(EDGES, 30, 20)
WAYS = ('sparse', 'dense')


@pytest.mark.parametrize('propagation', WAYS)
@pytest.mark.parametrize(
    'weights', [[0.7], [0.2, 0.5], [0, 0.5, 0.4], [0.1, 0.2, 0.3, 0.4, 0.5]]
)
def test_rows_and_their_gradients_follow_the_formula(propagation, weights, monkeypatch):
    monkeypatch.setattr(layer_sum, '_COLUMNS_AT_ONCE', 16)
    edges, strength = EDGES[:, EDGES[0] > 0].repeat(1, 2), torch.rand(1000)
    strength = strength[: edges.size(1)]
    adj = torch.zeros(50, 50).index_put_((edges[0], edges[1] + 30), strength, True)
    scale = (adj + adj.T).sum(1).rsqrt().nan_to_num(posinf=0)
    adj = scale[:, None] * (adj + adj.T) * scale
    matrix = sum(weight * adj.matrix_power(n) for n, weight in enumerate(weights))

    model = models.LightGCN(30, 20, 8, len(weights) - 1, layer_weights=weights)
    model.propagation, table = propagation, model.encoder.weight
    graph, rows = model.graph(edges, strength), torch.tensor([0, 7, 7, 29, 30, 49])
    for found, expected in [
        (model.encoder.embed(graph, rows[:4], rows[4:] - 30), matrix[rows] @ table),
        (model.encoder(graph), matrix @ table),
    ]:
        both = torch.cat(found), expected
        assert_close(*both)
        assert_close(*(torch.autograd.grad(x.sin().sum(), table) for x in both))


def test_dense_rows_take_bfloat16_only_under_such_an_autocast():
    encoder = LightGCNEncoder(30, 20, 8, propagation='dense')
    exact = torch.cat(encoder.embed(EDGES, *EDGES))
    errors = []
    for dtype in (torch.bfloat16, torch.float16):
        with torch.autocast('cpu', dtype):
            rows = torch.cat(encoder.embed(EDGES, *EDGES))
        assert rows.dtype == torch.float32
        errors.append((rows - exact).detach().norm() / exact.detach().norm())
    assert 1e-4 < errors[0] < 1e-2
    assert errors[1] == 0


def train(resume=False, **settings):
    torch.manual_seed(0)
    model = RecDCL(30, 20, 8)
    usual = {'epochs': 3, 'batch_size': 32, 'precision': 'fp32', 'verbose': False}
    history = Trainer(**usual | settings).fit(model, DATA, resume=resume)
    assert model.propagation == 'auto'
    return history[['loss', 'uibt', 'uuii', 'bcl']].to_dict(), model.state_dict()


@pytest.mark.parametrize('propagation', WAYS)
def test_a_run_equals_that_of_lgconv_and_resumes_exactly(propagation):
    whole = train(propagation=propagation)
    assert_close(whole, train(propagation='lgconv'), rtol=0, atol=1e-4)
    train(propagation=propagation, checkpoint_dir='run', max_steps=4)
    resumed = train(True, propagation=propagation, checkpoint_dir='run')
    assert_close(resumed, whole, rtol=0, atol=0)


def test_a_run_can_be_resumed_with_another_propagation():
    train(propagation='dense', checkpoint_dir='run', max_steps=4)
    assert_close(train(True, checkpoint_dir='run'), train(), rtol=0, atol=1e-4)


def test_dense_rows_are_refused_where_they_cannot_serve(monkeypatch):
    for model_class in (models.NGCF, models.InductiveRecDCL):
        with pytest.raises(InputError, match='propagation'):
            model_class(30, 20, 8, propagation='dense')
    with pytest.raises(InputError, match='Leave out propagation'):
        Trainer(propagation='dense').fit(Pop(30, 20), DATA)
    model = RecDCL(30, 20, 8, propagation='dense')
    with pytest.raises(InputError, match='not a sampled batch'):
        model.loss(next(iter(InteractionLoader(DATA, num_neighbors=[2, 2]))))
    monkeypatch.setattr(layer_sum, 'available_bytes', lambda device: 9000)
    with pytest.raises(InputError, match='GB are free'):
        model.loss(EDGES, EDGES)
