"""What only a real card can show. Run these with: pytest -m cuda"""

from functools import partial
from itertools import islice

import pytest
import torch
from torch.testing import assert_close

from pyg_recdcl import InteractionLoader, RecDCL, Trainer
from pyg_recdcl.data.edges import bipartite_graph
from pyg_recdcl.nn import models
from pyg_recdcl.settings import TrainSettings
from pyg_recdcl.training.stepper import Stepper
from tests.helpers import random_edges

pytestmark = pytest.mark.cuda

EDGES = random_edges(600, 400, 9000)
DATA = bipartite_graph(EDGES, 600, 400)
STATIC = [
    RecDCL,
    partial(RecDCL, preset='tuned', group_size=32, alpha=0.1),
    models.BPRMF,
    models.LightGCN,
    models.NGCF,
    *(
        partial(model_class, num_layers=2)
        for model_class in (models.BUIR, models.DirectAU, models.DCL, models.CLRec)
    ),
]


def losses(build, device, capture=False, precision='fp32', **settings):
    torch.manual_seed(0)
    model = build(600, 400, 256, **settings).to(device)
    step, graph = Stepper(model, TrainSettings(), precision, capture), model.graph(DATA)
    for pairs in EDGES[:, :1000].to(device).split(128, dim=1):
        step(graph, pairs)
    return torch.tensor([terms['loss'] for terms in step.take_losses()])


@pytest.mark.parametrize('propagation', ['auto', 'lgconv', 'fused', 'sparse', 'dense'])
def test_each_propagation_has_the_losses_of_the_cpu(propagation):
    found = losses(RecDCL, 'cuda', capture=True, propagation=propagation)
    assert_close(found, losses(RecDCL, 'cpu'), rtol=0, atol=2e-3)


@pytest.mark.parametrize('precision', ['fp32', 'bf16'])
@pytest.mark.parametrize('build', STATIC)
def test_replayed_steps_equal_eager_ones(build, precision):
    both = [losses(build, 'cuda', capture, precision) for capture in (False, True)]
    assert_close(*both, rtol=0, atol=2e-2 if precision == 'bf16' else 2e-3)


def test_a_replayed_step_follows_the_schedule():
    def run(device):
        torch.manual_seed(0)
        trainer = Trainer(epochs=2, device=device, precision='fp32')
        return trainer.fit(RecDCL(600, 400, 64, preset='tuned'), DATA)['loss'].tolist()

    assert run('cuda') == pytest.approx(run('cpu'), abs=1e-2)


def test_a_run_resumes():
    def run(resume=False, **settings):
        torch.manual_seed(0)
        trainer = Trainer(epochs=2, device='cuda', precision='fp32', **settings)
        return trainer.fit(RecDCL(600, 400, 256), DATA, resume=resume)['loss'].tolist()

    run(checkpoint_dir='run', max_steps=20)
    assert run(True, checkpoint_dir='run') == pytest.approx(run(), abs=1e-2)


@pytest.mark.filterwarnings('ignore:Synchronization debug mode')
@pytest.mark.parametrize('propagation', ['sparse', 'dense'])
def test_an_own_loop_never_waits_for_the_card(propagation):
    model = RecDCL(600, 400, 256, propagation=propagation).cuda()
    optimizer = torch.optim.Adam(model.parameters(), fused=True)
    before = model.encoder.weight.detach().clone()
    try:
        for batch in islice(InteractionLoader(DATA, 128), 4):
            optimizer.zero_grad()
            model.loss(batch).backward()
            optimizer.step()
            torch.cuda.set_sync_debug_mode(
                'error'
            )  # The first step prepares the graph.
    finally:
        torch.cuda.set_sync_debug_mode('default')
    assert not model.encoder.weight.equal(before)
