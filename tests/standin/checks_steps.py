"""What a training step costs off the CPU, and that a replayed one learns the same."""

from itertools import islice

import pytest
import torch
from torch.testing import assert_close

from pyg_recdcl import InteractionLoader, RecDCL, Trainer
from pyg_recdcl.data.edges import bipartite_graph
from pyg_recdcl.datasets import Demo
from pyg_recdcl.errors import DivergedError
from pyg_recdcl.nn import models
from pyg_recdcl.nn.models.shared import sample_negatives
from pyg_recdcl.settings import TrainSettings
from pyg_recdcl.training import Callback
from pyg_recdcl.training.stepper import Stepper
from tests.helpers import random_edges
from tests.standin import device

EDGES = random_edges(60, 40, 500)
DATA = bipartite_graph(EDGES, 60, 40)
STATIC = {
    'recdcl': lambda: RecDCL(60, 40, 16),
    'dense recdcl': lambda: RecDCL(60, 40, 256),
    'tuned': lambda: RecDCL(60, 40, 16, preset='tuned', group_size=16, alpha=0.1),
    'bpr-mf': lambda: models.BPRMF(60, 40, 16),
    'lightgcn': lambda: models.LightGCN(60, 40, 16, 3),
    'ngcf': lambda: models.NGCF(60, 40, 16),
    'buir': lambda: models.BUIR(60, 40, 16, 2),
    'directau': lambda: models.DirectAU(60, 40, 16, 2),
    'dcl': lambda: models.DCL(60, 40, 16, 1),
    'clrec': lambda: models.CLRec(60, 40, 16),
}


@pytest.fixture(autouse=True)
def on_the_device():
    device.replays.clear()
    with device.running():
        yield


def take_costs():
    """The uploaded numbers, the waits and the operations since the last call."""
    counters = device.transfers, device.waits, device.counts
    costs = sum(counters[0]), counters[1].total(), counters[2].total()
    for counter in counters:
        counter.clear()
    return costs


class Costs(Callback):
    def __init__(self):
        self.of_steps = []

    def on_step_end(self, trainer):
        self.of_steps.append(take_costs())


def fit(model, *callbacks, resume=False, **settings):
    usual = {'device': device.NAME, 'epochs': 2, 'batch_size': 64, 'verbose': False}
    trainer = Trainer(callbacks=callbacks, **usual | settings)
    return trainer.fit(model, DATA, resume=resume)


def built(name):
    torch.manual_seed(0)
    return STATIC[name]()


def weights(model):
    return {name: value.cpu() for name, value in model.state_dict().items()}


@pytest.mark.parametrize('name', STATIC)
def test_a_step_of_the_trainer_has_no_upload_and_no_read(name):
    fit(built(name), costs := Costs())
    # Each epoch has seven whole batches and a short one, and uploads its order first.
    uploads, waits, operations = zip(*costs.of_steps)
    assert uploads[1:] == (0,) * 7 + (EDGES.size(1),) + (0,) * 7
    assert waits[1:8] == waits[9:] == (0,) * 7
    assert len(device.replays) == 4 + 7
    # The pairs are copied in, and the losses out. A schedule sets both rates too.
    assert operations[9:15] == (4 if name == 'tuned' else 2,) * 6


@pytest.mark.parametrize('precision', ['fp32', 'bf16'])
@pytest.mark.parametrize('name', STATIC)
def test_replayed_steps_equal_eager_ones(name, precision):
    results = []
    for capture in (False, True):
        model = built(name).to(device.DEVICE)
        step = Stepper(model, TrainSettings(), precision, capture)
        for pairs in EDGES.split(64, dim=1) + EDGES.split(48, dim=1):
            step(model.graph(DATA), pairs)
        results.append((step.take_losses(), weights(model)))
    assert len(device.replays) == 4 + 6
    assert_close(*results, rtol=0, atol=0)


@pytest.mark.parametrize('name', ['dense recdcl', 'tuned', 'directau'])
def test_a_resumed_run_on_the_device_has_the_losses_of_the_cpu(name):
    expected = fit(built(name), device='cpu', precision='fp32')
    fit(built(name), checkpoint_dir='run', max_steps=7)
    found = fit(built(name), checkpoint_dir='run', resume=True)
    assert_close(found['loss'].tolist(), expected['loss'].tolist(), rtol=0, atol=2e-3)
    assert len(device.replays) == 4 + 3  # It goes on with the epoch's short batch.


def test_a_setting_that_a_callback_changes_takes_effect():
    class Anneal(Callback):
        def on_epoch_end(self, trainer, record):
            trainer.model.head.weights['bcl'] = 1.0

    last = fit(built('recdcl'), Anneal()).iloc[-1]
    assert last.loss == pytest.approx(last.uibt + 0.2 * last.uuii + last.bcl)


def test_a_subclass_and_a_hook_see_every_step():
    seen = []

    class Counting(RecDCL):
        def after_step(self):
            seen.append('step')

    fit(Counting(60, 40, 16))
    model = built('recdcl')
    model.head.bcl.register_forward_hook(lambda *_: seen.append('hook'))
    fit(model)
    assert seen == ['step'] * 16 + ['hook'] * 16


def test_a_replayed_step_that_diverges_is_named():
    class Spoil(Callback):
        def on_step_end(self, trainer):
            if trainer.state.step == 5:
                trainer.model.encoder.weight.data.fill_(torch.nan)

    with pytest.raises(DivergedError, match='at step 6'):
        fit(built('recdcl'), Spoil())


@pytest.mark.parametrize(
    ('width', 'free_bytes', 'is_dense'),
    [(256, 8e9, True), (256, 700_000, False), (16, 8e9, False)],
)
def test_dense_rows_are_taken_where_they_fit_and_pay(
    width, free_bytes, is_dense, monkeypatch
):
    monkeypatch.setattr(device.Backend, 'free_bytes', free_bytes)
    model, convolutions = RecDCL(60, 40, width).to(device.DEVICE), []
    forward = model.encoder.conv.forward
    monkeypatch.setattr(
        type(model.encoder.conv),
        'forward',
        lambda _, *given: convolutions.append(1) or forward(*given),
    )
    for pairs in EDGES.split(64, dim=1)[:5]:
        convolutions.clear()
        model.loss(EDGES, pairs).backward()
    assert len(convolutions) == (0 if is_dense else 4)


@pytest.mark.parametrize('moves_batch', [False, True])
@pytest.mark.parametrize('width', [8, 256])
def test_the_readmes_loop_uploads_only_its_pairs(width, moves_batch, monkeypatch):
    monkeypatch.setattr(device.Backend, 'has_float64', True)  # For the edges' times.
    data = Demo()[0]
    model = RecDCL(data['user'].num_nodes, data['item'].num_nodes, width)
    optimizer = torch.optim.Adam(model.to(device.DEVICE).parameters(), fused=True)
    costs = []
    for batch in islice(InteractionLoader(data, batch_size=16), 5):
        optimizer.zero_grad()
        model.loss(batch.to(device.DEVICE) if moves_batch else batch).backward()
        optimizer.step()
        costs.append(take_costs()[:2])
    assert costs[0][0] >= data['rates'].edge_index.numel()
    # A moved batch takes along the input_id of each pair.
    assert costs[1:] == [((2 + moves_batch) * 16, 0)] * 4


def test_a_moved_batch_has_the_graph_as_it_is_now():
    data = bipartite_graph(EDGES.clone(), 60, 40)
    data['item'].x = torch.zeros(40, 1)
    batches = (batch.to(device.DEVICE) for batch in InteractionLoader(data, 64))
    next(batches)['item'].x += 5
    assert next(batches)['item'].x.cpu().unique().tolist() == [0]
    data['item'].x += 1
    assert next(batches)['item'].x.cpu().unique().tolist() == [1]


@pytest.mark.parametrize(
    ('propagation', 'most'), [('sparse', 0), ('dense', 0), ('lgconv', 0), ('fused', 2)]
)
def test_an_eager_step_has_few_operations_and_waits(propagation, most):
    edges = random_edges(300, 200, 900)
    model = RecDCL(300, 200, 16, propagation=propagation).to(device.DEVICE)
    graph, step = model.graph(edges), Stepper(model, TrainSettings(), 'fp32', False)
    step(graph, edges[:, :16])
    take_costs()
    step(graph, edges[:, 16:32])
    _, waits, operations = take_costs()
    assert 50 < operations <= 400
    assert waits <= most


def test_negatives_are_uniform_over_each_users_unknown_items():
    known = [[0, 1, 4, 4], [5], [], [0, 1, 2, 3, 4, 5]]
    edges = torch.tensor([[u, i] for u, items in enumerate(known) for i in items]).T
    graph = models.BPRMF(4, 6).to(device.DEVICE).graph(edges)
    users = torch.arange(4, device=device.DEVICE).repeat(6000)
    shares = torch.stack(
        [
            items.bincount(minlength=6) / 6000
            for items in sample_negatives(graph, users).cpu().view(-1, 4).T
        ]
    )
    allowed = torch.tensor([[0, 0, 1, 1, 0, 1], [1] * 5 + [0], [1] * 6, [1] * 6])
    assert_close(shares, allowed / allowed.sum(1, keepdim=True), rtol=0.1, atol=0)
