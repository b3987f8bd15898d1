"""Our models on a PyG user's tensors, and the user's models in our recommender."""

import pandas as pd
import pytest
import torch
from torch_geometric.data import HeteroData
from torch_geometric.nn import GraphSAGE, to_hetero
from torch_geometric.transforms import RandomLinkSplit

from pyg_recdcl import RecDCL, Recommender, register_model
from pyg_recdcl.data import TimeSplit
from pyg_recdcl.errors import InputError
from pyg_recdcl.evaluation import evaluate
from pyg_recdcl.experiments import compare
from pyg_recdcl.models import registry
from tests.helpers import pair_set

BUYS, BOUGHT = ('shopper', 'buys', 'good'), ('good', 'bought_by', 'shopper')
PAYS, MAKES = ('good', 'paid_by', 'shopper'), ('brand', 'makes', 'good')
QUICK = {'embedding_dim': 4, 'regularization': 1.0, 'verbose': False}


def shop(num_items=30):
    """Shoppers buy goods of their own parity. The first two of each have no edges."""
    generator = torch.Generator().manual_seed(0)
    pairs = torch.cartesian_prod(torch.arange(2, 40), torch.arange(2, num_items))
    pairs = pairs[pairs.sum(1) % 2 == 0]
    pairs = pairs[torch.randperm(len(pairs), generator=generator)[:300]].T
    data = HeteroData()
    for name, size in ('shopper', 40), ('good', num_items), ('brand', 2):
        data[name].x = torch.eye(2)[torch.arange(size) % 2]
    data[BUYS].edge_index, data[BOUGHT].edge_index = pairs, pairs.flip(0)
    data[BUYS].time = data[BOUGHT].time = torch.arange(300)
    return data


def marketplace():
    data = shop()
    data[PAYS].edge_index = data[BOUGHT].edge_index[:, 20:]
    data[MAKES].edge_index = torch.stack([torch.arange(30) % 2, torch.arange(30)])
    data[MAKES].time = torch.arange(30) * 10
    data[BUYS].edge_attr = data[BUYS].edge_index.T.float()
    return data


@pytest.fixture(scope='module')
def hybrid():
    split = RandomLinkSplit(edge_types=BUYS, rev_edge_types=BOUGHT)
    train, valid, test = split(shop(num_items=260))
    rec = Recommender('recdcl-hybrid', signals='ials,popularity', **QUICK)
    model = rec.fit(train, valid=valid).model_
    model.simple_list.reset_parameters()
    model.ranker.reset_parameters()
    return model, train, test


def test_embeddings_without_weights_of_their_own_are_those_of_stage_one(hybrid):
    model, train, test = hybrid
    model.vector_blend = None  # tests/serving/test_export.py checks those weights.
    user_emb, item_emb = model.get_embedding(train)
    pairs = test[BUYS].edge_label_index
    products = (user_emb @ item_emb.T)[pairs[0], pairs[1]]
    torch.testing.assert_close(products, model(train, pairs))
    assert evaluate(model, test, [260])['recall@260'] == 1


def test_a_model_that_learned_no_times_reads_none(hybrid):
    model, train, _ = hybrid
    undated = train[BUYS].edge_index
    assert model.get_embedding(train)[0].equal(model.get_embedding(undated)[0])


def test_the_ranker_ranks_all_given_candidates(hybrid):
    model, train, _ = hybrid
    model, users = model.with_own_weights(), torch.tensor([5, 3])
    items = model.recommend(train, users, k=260)
    is_item = items >= 0
    pairs = torch.stack([users[:, None].expand_as(items)[is_item], items[is_item]])
    first = model.rerank(train, users, items)
    assert (first[~is_item] == -torch.inf).all() and not is_item.all()
    torch.testing.assert_close(first[is_item], model(train, pairs))

    # This ranker takes back twice an item's distance from the best, so it reverses.
    model.ranker.scale[-1], model.ranker.direct[-1] = 1, -2
    scores = model.rerank(train, users, items)
    torch.testing.assert_close(scores[is_item], (2 * first[:, :1] - first)[is_item])
    order = torch.randperm(pairs.size(1))[:300]
    torch.testing.assert_close(
        model.rerank(train, *pairs[:, order]), scores[is_item][order]
    )
    with pytest.raises(InputError, match='for each of the 2 users'):
        model.rerank(train, users, items.T)
    with pytest.raises(InputError, match='dst_index must lie between'):
        model.rerank(train, users, items - 1)


def test_the_times_of_a_split_by_time_are_used():
    train, valid, _ = TimeSplit()(shop())
    rec = Recommender('pop', verbose=False).fit(train, valid=valid)
    assert rec.split_[0]['user', 'item'].time.equal(train[BUYS].time)


@pytest.fixture
def calls(monkeypatch):
    """Registers ``sage``, and lists the edges that its encoder gets."""
    calls = []

    class Encoder(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.gnn = to_hetero(GraphSAGE(-1, 4, 1), metadata)

        def forward(self, x_dict, edge_index_dict, edge_attr_dict):
            assert edge_attr_dict[BUYS].T.equal(edge_index_dict[BUYS].float())
            calls.append(edge_index_dict)
            return self.gnn(x_dict, edge_index_dict)

    class Sage(RecDCL):
        def __init__(self, num_users, num_items):
            super().__init__(num_users, num_items, 4, encoder=Encoder())

    metadata = marketplace().metadata()
    monkeypatch.setattr(registry, '_registered', {})
    register_model('sage', Sage, epochs=2, lr=0.1)
    return calls


@pytest.mark.filterwarnings('ignore:There exist node types')
@pytest.mark.parametrize('split', ['random', 'time', 'last'])
def test_an_own_encoder_gets_the_graph_without_what_is_held_out(calls, split):
    data = marketplace()
    options = {'split': split, 'edge_type': BUYS, 'train_on_valid': False}
    compare(data, ['sage'], seeds=[0], verbose=False, **options)
    learned = pair_set(calls[0][BUYS])
    assert 200 < len(learned) <= 250
    assert pair_set(calls[0][BOUGHT].flip(0)) == learned
    paid = pair_set(data[PAYS].edge_index.flip(0))
    for edges in calls:
        assert pair_set(edges[PAYS].flip(0)) == pair_set(edges[BUYS]) & paid
    assert calls[0][MAKES].size(1) == (24 if split == 'time' else 30)


@pytest.mark.filterwarnings('ignore:There exist node types')
@pytest.mark.parametrize(
    'settings', [{'model': 'sage'}, {'signals': 'popularity,sage'}]
)
def test_an_own_encoder_is_saved_updated_and_forgets(calls, settings, tmp_path):
    data = marketplace()
    rec = Recommender(verbose=False, **settings).fit(data, edge_type=BUYS)
    assert (
        rec.model_.recommend(data, k=1, edge_type=BUYS)[2:, 0]
        .remainder(2)
        .equal(torch.arange(2, 40) % 2)
    )
    rec.save(tmp_path / 'model')
    loaded = Recommender.load(tmp_path / 'model')
    pd.testing.assert_frame_equal(loaded.recommend(k=3), rec.recommend(k=3))
    assert loaded.recommend_from_items([2, 4], k=1)['item'].item() % 2 == 0

    with pytest.raises(InputError, match="x of 'shopper'"):
        loaded.update(pd.DataFrame({'user': [77], 'item': [3], 'time': [300]}))
    loaded.update(pd.DataFrame({'user': [0], 'item': [0], 'time': [300]}))
    loaded.recommend(k=1)
    assert (0, 0) in pair_set(calls[-1][BUYS])
    loaded.forget([39]).recommend(k=1)
    assert calls[-1][PAYS][1].max() == 38

    registry._registered.clear()
    with pytest.raises(InputError, match='register_model'):
        Recommender.load(tmp_path / 'model')


def test_a_registered_signal_is_trained_within_the_fit(frame, monkeypatch, tmp_path):
    class Mine(RecDCL):
        def __init__(self, num_users, num_items):
            super().__init__(num_users, num_items, 8, 1)

        def epoch_passes(self, graph):
            sizes.append(graph.edge_index.size(1))
            return super().epoch_passes(graph)

    sizes = []
    monkeypatch.setattr(registry, '_registered', {})
    register_model('mine', Mine, epochs=3, lr=0.05)
    rec = Recommender(signals='popularity,mine', verbose=False).fit(frame)
    split = rec.report_['data']['split']
    assert sizes == [split['train']] * 3 + [rec.report_['data']['interactions']] * 3
    assert rec.report_['parts']['mine']['gain'] > 0
    rec.save(tmp_path / 'model')
    loaded = Recommender.load(tmp_path / 'model')
    pd.testing.assert_frame_equal(loaded.recommend(k=3), rec.recommend(k=3))
    item = rec.recommend('u0', k=1).iloc[0]
    parts = rec.explain('u0', item['item'])['contribution']
    assert parts.sum() == pytest.approx(item['score'], abs=1e-4)
    loaded.update(pd.DataFrame({'user': ['new'], 'item': [item['item']]}))
    assert loaded.recommend('new', k=1)['item'].item()[:2] == item['item'][:2]


def test_a_class_that_has_changed_its_preset_is_told_the_step(monkeypatch, tmp_path):
    def register(**preset):
        class Own(RecDCL):
            def __init__(self, num_users, num_items):
                gnn = to_hetero(GraphSAGE(2, 4, 1), data.metadata())
                super().__init__(num_users, num_items, 4, encoder=gnn, **preset)

        register_model('own', Own, epochs=0)

    data = shop().node_type_subgraph(['shopper', 'good'])
    monkeypatch.setattr(registry, '_registered', {})
    register(preset='paper')
    Recommender('own', split='none', verbose=False).fit(data).save(tmp_path / 'model')
    register()
    with pytest.raises(InputError, match="pass preset='paper'"):
        Recommender.load(tmp_path / 'model')
