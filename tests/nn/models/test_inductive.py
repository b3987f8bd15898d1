import pytest
import torch
import torch.nn.functional as F
from torch_geometric.nn import LGConv

from pyg_recdcl import InteractionLoader, Trainer
from pyg_recdcl.data import PerUserSplit, to_graph
from pyg_recdcl.data.edges import HAS, RATES, bipartite_graph
from pyg_recdcl.errors import InputError
from pyg_recdcl.evaluation import evaluate
from pyg_recdcl.io import read_interactions
from pyg_recdcl.nn import InductiveRecDCL
from pyg_recdcl.nn.models.inductive import Histories
from tests.helpers import (
    assert_same_gradients,
    assert_same_weights,
    item_titles,
    random_edges,
)

EDGES = random_edges(12, 20, 80)


def graph(with_time):
    data = bipartite_graph(EDGES, 12, 20)
    data['feature'].num_nodes, data['item'].x = 9, torch.randn(20, 3)
    data[HAS].edge_index, data[HAS].edge_weight = (
        random_edges(21, 10, 60),
        torch.rand(60),
    )
    if with_time:
        data[RATES].time = torch.arange(80) % 5
    return data


def item_vectors(model, data):
    """By stock LGConv, on one numbering of the features and the items."""
    encoder, degree = model.encoder, EDGES[1].bincount(minlength=20)
    item, feature = data[HAS].edge_index
    table = F.pad(encoder.feature_table, (0, 0, 0, 20))
    described = LGConv(normalize=False)(
        table, torch.stack([feature, item + 9]), data[HAS].edge_weight
    )
    own = encoder.item_table * (degree / (degree + 10)).sqrt().unsqueeze(1)
    return described[9:] + data['item'].x @ encoder.x_table + own


@pytest.mark.parametrize('with_time', [False, True])
def test_the_loss_is_recdcls_on_histories_without_the_target(with_time):
    data = graph(with_time)
    model = InductiveRecDCL(12, 20, 8, 9, 3, history_half_life=2).eval()
    (pairs,) = model.epoch_passes(model.graph(data))
    items, users = item_vectors(model, data), []
    time = data[RATES].get('time', torch.zeros(80))
    for user, item in pairs.T:
        own = EDGES[0] == user
        moment = time[own & (EDGES[1] == item)]
        history = own & (EDGES[1] != item) & (time < moment if with_time else True)
        weight = 0.05 + 0.5 ** ((time[history].max() - time[history]) / 2)
        users.append(weight @ items[EDGES[1, history]])
    nobody = torch.zeros_like(pairs)
    expected = model.head(
        F.normalize(torch.stack(users)), F.normalize(items[pairs[1]]), *nobody
    )
    assert pairs.size(1) < 70 if with_time else pairs.size(1) == 80
    assert_same_gradients(
        model.loss(data, pairs),
        expected,
        [*model.encoder.parameters()],
        rtol=1e-3,
        atol=1e-3,
    )


def test_scores_are_cosines_with_the_whole_history():
    data, model = graph(False), InductiveRecDCL(12, 20, 8, 9, 3).eval()
    items = item_vectors(model, data)
    users = torch.zeros(12, 8).index_add(0, EDGES[0], items[EDGES[1]])
    expected = F.normalize(users), F.normalize(items)
    torch.testing.assert_close(model.get_embedding(data), expected)
    with pytest.raises(InputError, match='the graph has 0 and 0'):
        InductiveRecDCL(12, 20, 8, 9).recommend(EDGES)


def test_a_long_history_is_sampled_evenly():
    edges = torch.stack([torch.zeros(41).long(), torch.arange(41)])
    histories = Histories(InductiveRecDCL(1, 41).graph(edges))
    drawn = histories.sample(edges[:, :1].repeat(1, 2000), 10, None).to_dense() > 0
    assert drawn.sum(1).max() == 10
    assert not drawn[:, 0].any()
    assert drawn[:, 1:].float().mean(0).tolist() == pytest.approx(
        [10 / 41] * 40, abs=0.04
    )


def test_in_a_users_own_loop_it_ranks_an_item_that_nobody_has(frame):
    data = to_graph(read_interactions(frame), items=item_titles(size=11))
    model = InductiveRecDCL(60, 44, 16, num_features=data['feature'].num_nodes)
    optimizer = torch.optim.Adam(model.parameters(), lr=0.01)
    for _ in range(8):
        for batch in InteractionLoader(data, batch_size=90):
            optimizer.zero_grad()
            model.loss(batch).backward()
            optimizer.step()
    best = model.recommend(data, k=1, dst_index=torch.arange(40, 44))[:, 0]
    assert data['item'].raw_id[best] == [f'g{user % 4}-10' for user in range(60)]


def test_the_trainer_resumes_it_and_notices_other_features(frame):
    train, valid, test = PerUserSplit()(
        to_graph(read_interactions(frame), item_titles())
    )

    def fit(resume=False, **settings):
        torch.manual_seed(0)
        model = InductiveRecDCL(60, 40, 16, train['feature'].num_nodes, dropout=0.2)
        trainer = Trainer(epochs=3, batch_size=64, lr=0.01, verbose=False, **settings)
        trainer.fit(model, train, valid, resume=resume)
        return model

    fit(checkpoint_dir='run', max_steps=5)
    resumed = fit(True, checkpoint_dir='run')
    assert_same_weights(resumed, fit())
    assert evaluate(resumed, test)['recall@10'] == 1
    train[HAS].edge_weight = train[HAS].edge_weight / 2
    with pytest.raises(InputError, match='the item features was'):
        fit(True, checkpoint_dir='run')
