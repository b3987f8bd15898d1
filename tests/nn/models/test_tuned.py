"""The preset tuned: its loss and scores against their formulas, and its training."""

import copy

import pytest
import torch
import torch.nn.functional as F
from torch.testing import assert_close

from pyg_recdcl import InteractionLoader, RecDCL, RecDCLLoss, Recommender, Trainer
from pyg_recdcl.data import PerUserSplit, StoredGraph, to_graph
from pyg_recdcl.errors import InputError
from pyg_recdcl.evaluation import evaluate
from pyg_recdcl.training import Callback
from tests import helpers
from tests.helpers import assert_same_gradients, assert_same_weights, clustered_frame

DATA = to_graph(clustered_frame())
EDGES = DATA['user', 'rates', 'item'].edge_index
TRAIN, VALID, TEST = PerUserSplit()(DATA)


def tuned(**settings):
    torch.manual_seed(0)
    return RecDCL(60, 40, 16, preset='tuned', **settings)


def formula(user, item, count):
    user, item = F.normalize(user), F.normalize(item)
    logits = user @ item.T / 0.15 - 0.6 * count.log()
    sides = helpers.standardize(user), helpers.standardize(item)
    feature_wise = 3 * helpers.uibt(*sides, 0.05) + 0.05 * helpers.uuii(*sides)
    return F.cross_entropy(logits, torch.arange(len(user))) + feature_wise


@pytest.mark.parametrize('sizes', [[30], [700], [513, 512]])
def test_the_loss_is_the_mean_of_its_formula_over_groups(sizes):
    head, total = RecDCLLoss(8, 5, 7, preset='tuned'), sum(sizes)
    user, item = (torch.randn(total, 8, requires_grad=True) for _ in range(2))
    users, items = torch.randint(5, (total,)), torch.randint(7, (total,))
    groups = zip(*(x.split(sizes) for x in (user, item, items.bincount()[items])))
    expected = torch.stack([formula(*group) for group in groups]).mean()
    head(user, item, users, items)  # It counts the items.
    ours = head.eval()(user, item, users, items)
    assert_same_gradients(ours, expected, [user, item], atol=1e-5, rtol=1e-4)


def test_only_training_calls_count_and_more_epochs_change_no_score():
    head = RecDCLLoss(4, 3, 4, preset='tuned', popularity_weight=0.5)
    user, item = torch.randn(3, 4), torch.randn(4, 4)
    pairs = torch.tensor([[0, 1, 2, 0, 1, 2], [0, 0, 0, 0, 1, 2]])
    expected = F.normalize(user) @ F.normalize(item).T
    expected[:, 0] += 0.5 * torch.tensor(4.0).log()
    for _ in range(3):
        head.train()(user, item, *pairs)
        with torch.no_grad():
            head(user, item, *pairs[:, 4:])
        head.eval()(user, item, *pairs[:, 4:])
        users, items = head.get_embedding(user, item)
        assert_close(users @ items.T, expected)
    some = torch.tensor([2, 0])
    assert_close(head.get_embedding(user, item[some], some)[1], items[some])
    with pytest.raises(InputError, match='item_index'):
        head.get_embedding(user, item[some])


def test_every_way_to_score_gives_the_products_of_the_embeddings():
    model = tuned()
    model.loss(EDGES, EDGES).backward()
    adj = helpers.dense_adjacency(EDGES, 60, 40)
    layers = sum(w * adj.matrix_power(n) for n, w in enumerate([1, 2, 4, 4]))
    unit, count = F.normalize(layers @ model.encoder.weight), EDGES[1].bincount()
    scores = unit[:60] @ unit[60:].T + 0.08 * (count / count.min()).log()

    for graph in (DATA, StoredGraph.build('graph', EDGES, 60, 40)):
        users, items = model.get_embedding(graph)
        assert_close(users @ items.T, scores)
    assert_close(model(DATA, EDGES), scores[*EDGES])
    batch = next(iter(InteractionLoader(DATA, 9, num_neighbors=[-1] * 3)))
    assert_close(
        model(batch), scores[*EDGES[:, batch['user', 'rates', 'item'].input_id]]
    )
    assert model.recommend(DATA, k=3, exclude_known=False).equal(scores.topk(3).indices)
    exported = torch.export.export(model.eval(), (EDGES, EDGES), strict=False).module()
    assert_close(exported(EDGES, EDGES), scores[*EDGES])


def test_a_plain_loop_finds_the_planted_groups():
    model = tuned()
    optimizer = torch.optim.Adam(model.parameters(), lr=0.005)
    for batch in [*InteractionLoader(TRAIN, 32)] * 2:
        optimizer.zero_grad()
        model.loss(batch).backward()
        optimizer.step()
    assert evaluate(model, TEST, [5])['recall@5'] > 0.8  # Chance is 0.14.


def test_the_state_dict_restores_what_validation_chose():
    model, other = tuned(), tuned()
    trainer = Trainer(epochs=2, verbose=False)
    trainer.fit(model, TRAIN, VALID)
    assert (trainer.settings.lr, trainer.settings.epochs) == (0.01, 2)
    model.blend_weights = {'popularity_weight': 0.17}
    other.load_state_dict(model.state_dict())
    assert_close(other.get_embedding(TRAIN), model.get_embedding(TRAIN))
    other.reset_parameters()
    assert other.blend_weights == {'popularity_weight': 0.08}
    assert not other.get_embedding(TRAIN)[1][:, -1].any()


def test_a_given_weight_of_popularity_stays():
    model = tuned(popularity_weight=0.333)
    Trainer(epochs=1, verbose=False).fit(model, TRAIN, VALID)
    assert model.blend_weights == {'popularity_weight': 0.333}


def test_the_rate_falls_to_zero_and_a_stopped_run_goes_on_exactly():
    class Moves(Callback):
        def on_fit_start(self, trainer):
            self.tables = [trainer.model.encoder.weight.detach().clone()]

        def on_step_end(self, trainer):
            self.tables.append(trainer.model.encoder.weight.detach().clone())

    # Without any averaging, Adam moves each weight by exactly its rate.
    settings = {'epochs': 2, 'batch_size': 180, 'adam_beta2': 0, 'verbose': False}
    straight, stopped = tuned(), tuned()
    Trainer(callbacks=[moves := Moves()], **settings).fit(straight, DATA)
    largest = torch.stack(moves.tables).diff(dim=0).abs().amax((1, 2))
    assert_close(largest, 0.01 * torch.tensor([1, 0.75, 0.5, 0.25]))
    Trainer(checkpoint_dir='run', max_steps=3, **settings).fit(
        copy.deepcopy(stopped), DATA
    )
    Trainer(checkpoint_dir='run', **settings).fit(stopped, DATA, resume=True)
    assert_same_weights(stopped, straight)


@pytest.mark.parametrize(
    ('settings', 'message'),
    [
        ({'preset': 'tuned', 'tau': 0.5}, "no tau.*preset='paper'"),
        ({'temperature': 0.1}, "no temperature.*preset='tuned'"),
        ({'preset': 'tuned', 'temperature': 0}, 'temperature must be above 0'),
        ({'preset': 'fast'}, 'preset'),
    ],
)
def test_a_setting_of_another_preset_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        RecDCL(3, 3, 4, **settings)


def test_a_recommender_saves_explains_updates_and_forgets():
    rec = Recommender(preset='tuned', embedding_dim=16, epochs=3, verbose=False)
    rec.set_params(popularity_weight=0.5).fit(clustered_frame()).save('model')
    loaded, best = Recommender.load('model'), rec.recommend('u0', k=3)
    assert loaded.recommend('u0', k=3).equals(best)
    parts = loaded.explain('u0', best['item'][0])
    assert parts['contribution'].sum() == pytest.approx(best['score'][0], abs=1e-5)
    assert set(loaded.similar_items('g1-0', k=3)['item'].str[:2]) == {'g1'}

    craze = clustered_frame(200, 1, 1, 1).assign(user=lambda rows: 'new' + rows.user)
    loaded.update(craze.assign(item='hit')).forget(['u1'])
    assert loaded.recommend_from_items(['g2-0'], k=1)['item'].tolist() == ['hit']
    with pytest.raises(InputError, match='has no tau'):
        Recommender(preset='tuned', tau=0.5).fit(clustered_frame())
    with pytest.raises(InputError, match='ials has no preset tuned'):
        Recommender('ials', preset='tuned').fit(clustered_frame())
