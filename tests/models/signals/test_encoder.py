import pandas as pd
import pytest
import torch

from pyg_recdcl import Recommender
from pyg_recdcl.models.hooks import Changes
from pyg_recdcl.nn.models.inductive import InductiveRecDCL
from tests.helpers import shop_log
from tests.models.worlds import World


def test_a_pair_is_learned_from_the_last_twelve_items_before_it():
    world = World(users=2, items=21)
    world.events = pd.DataFrame({'user': 0, 'item': range(20), 'day': range(20)})
    model, graph = world.solved('encoder')
    (pairs,) = model.epoch_passes(graph)
    assert pairs.size(1) == 19 and 0 not in pairs[1]
    rows = model.signals.learner._histories_of(graph, pairs).to_dense()
    for item, row in zip(pairs[1].tolist(), rows):
        assert row.nonzero().flatten().tolist() == list(range(max(0, item - 12), item))


def test_without_times_it_is_learned_from_the_other_items():
    model, graph = World(dated=False).solved('encoder')
    (pairs,) = model.epoch_passes(graph)
    rows = model.signals.learner._histories_of(graph, pairs).to_dense()
    others = graph.user_items.to_dense()[pairs[0]].scatter(1, pairs[1:].T, 0)
    assert torch.equal(rows, others)


def test_an_update_starts_a_new_item_from_its_buyers_other_items():
    world = World()
    model, _ = world.solved('encoder')
    # User 29 has only new items, and item 25 has no other buyer.
    new = pd.DataFrame({'user': [0, 1, 29, 29], 'item': [24, 24, 24, 25], 'day': 41})
    graph = world.graph(pd.concat([world.events, new]), (30, 26))
    items = torch.tensor([0, 24, 25])
    updated, warm = (world.model('encoder', (30, 26)) for _ in range(2))
    updated.update_rows(model, graph, Changes(torch.tensor([0, 1, 29]), items, items))
    warm.warm_start(model, graph)
    before, after, warmed = (
        m.signals.learner.encoder.item_table for m in (model, updated, warm)
    )
    means = [before[row > 0].mean(0) for row in world.dense()[:2]]
    torch.testing.assert_close(after[24], sum(means) / 2)
    assert torch.equal(after[:24], before)
    assert not after[25].any() and not warmed[24:].any()


def test_a_pair_meets_the_items_of_its_own_time(monkeypatch):
    world = World(users=2, items=21)
    world.events = pd.DataFrame({'user': 0, 'item': range(20), 'day': range(20)})
    model, graph = world.solved('encoder')
    (pairs,) = model.epoch_passes(graph)
    monkeypatch.setattr(InductiveRecDCL, 'loss_terms', lambda *arguments: arguments[2])
    items = model.loss_terms(graph, pairs[:, torch.randperm(19)])[1].tolist()
    assert items == sorted(pairs[1].tolist(), reverse=True)


@pytest.mark.parametrize(
    ('given', 'width'),
    [({}, 64), ({'encoder_dim': 24}, 24), ({'embedding_dim': 16}, 16)],
)
def test_the_size_of_the_encoder_with_times_lasts_through_an_update(given, width):
    settings = {'embedding_dim': 128, 'max_steps': 1, 'verbose': False} | given
    log = shop_log(20)
    Recommender(**settings).fit(log).save('model')
    model = Recommender.load('model').update(log[:1].assign(item='new')).model_
    assert model.signals.learner.encoder.item_table.size(1) == width
