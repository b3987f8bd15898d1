import copy

import pytest
import torch

from pyg_recdcl import RecDCL
from pyg_recdcl.settings import TrainSettings
from pyg_recdcl.training.stepper import Stepper
from tests.helpers import random_edges


class ThreeUses(RecDCL):
    """Reaches its table twice by the fast path, and once by plain autograd."""

    def loss_terms(self, graph, pairs):
        user, item = self.encoder.embed(graph, *pairs)
        again, _ = self.encoder.embed(graph, *pairs[:, :5])
        plain = self.encoder.weight[::7].sum()
        return {'loss': (user + item).sum() + again.sum() + plain}


@pytest.mark.parametrize('num_layers', range(4))
@pytest.mark.parametrize('batch_size', [8, 2000])
def test_a_step_equals_torchs_adam(num_layers, batch_size):
    edges = random_edges(1500, 900, 6000)
    ours = ThreeUses(1500, 900, 1024, num_layers, uibt_weight=0, alpha=0)
    plain = copy.deepcopy(ours)
    stepper = Stepper(ours, TrainSettings(weight_decay=1e-3), 'fp32')
    optimizer = torch.optim.Adam(plain.parameters(), weight_decay=1e-3)
    for pairs in edges.split(batch_size, dim=1)[:3]:
        stepper(ours.graph(edges), pairs)
        optimizer.zero_grad()
        plain.loss(edges, pairs).backward()
        optimizer.step()
    torch.testing.assert_close(
        ours.encoder.weight, plain.encoder.weight, rtol=0, atol=1e-5
    )
    torch.testing.assert_close(
        stepper.optimizer.state[ours.encoder.weight],
        optimizer.state[plain.encoder.weight],
    )
