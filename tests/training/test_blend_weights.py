import pytest
import torch

from pyg_recdcl.data import PerUserSplit
from pyg_recdcl.datasets import Demo
from pyg_recdcl.evaluation import Evaluator
from pyg_recdcl.nn.models import DirectAU
from pyg_recdcl.training.calibration import Candidates, choose_blend_weights


@pytest.fixture(scope='module')
def split():
    return PerUserSplit()(Demo()[0])


@pytest.fixture
def model(split):
    train = split[0]
    model = DirectAU(train['user'].num_nodes, train['item'].num_nodes, 16)
    model.scale_by_popularity()
    model.prepare(model.graph(train))
    return model


@torch.no_grad()
def test_rescoring_gives_the_scores_of_any_calibration(model, split):
    graph, users = model.graph(split[0]), torch.tensor([5, 0, 5, 9])
    items = torch.randint(model.num_items, (4, 7))
    rescore = model.rescorer(graph, users, items)
    for place in (0, 2, -1):
        values = [axis[place] for axis in model.blend_grid.values()]
        model.calibration.copy_(torch.tensor(values))
        expected = model.scorer(graph)(users).gather(1, items)
        torch.testing.assert_close(rescore(), expected)


def test_candidates_are_exact_for_each_calibration_that_made_them(model, split):
    evaluator = Evaluator(split[1]).sample(300)
    candidates, first = Candidates(model, evaluator), model.calibration.clone()
    candidates.extend()
    model.calibration.fill_(1)
    candidates.extend()
    second = evaluator(model)
    assert candidates() == pytest.approx(second, abs=1e-4)
    model.calibration.copy_(first)
    assert candidates() == pytest.approx(evaluator(model), abs=1e-4)
    assert candidates() != pytest.approx(second, abs=1e-4)


def test_it_finds_the_power_that_full_rankings_prefer(split):
    train, valid, _ = split
    model = DirectAU(train['user'].num_nodes, train['item'].num_nodes)
    model.scale_by_popularity()
    model.blend_grid = {'power': [0.0, 0.2, 0.5, 4.0]}
    evaluator = Evaluator(valid)
    choose_blend_weights(model, evaluator, 'ndcg@20', is_untrained=False)
    # The directions are random, so popularity is all that there is to go by.
    assert model.blend_weights['power'] == 4
    found = evaluator(model)['ndcg@20']
    model.calibration.fill_(0.5)
    assert found > evaluator(model)['ndcg@20']
