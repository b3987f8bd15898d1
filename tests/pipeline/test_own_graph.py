"""A graph stays the user's: its node numbers, and what its edges say."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import torch
from torch_geometric.nn import GraphSAGE, to_hetero

from pyg_recdcl import InteractionLoader, RecDCL, Recommender, register_model
from pyg_recdcl.data import PerUserSplit, TimeSplit, to_table
from pyg_recdcl.data.edges import RATES, REV_RATES, bipartite_graph
from pyg_recdcl.errors import InputError
from pyg_recdcl.evaluation import evaluate
from pyg_recdcl.experiments import compare
from pyg_recdcl.io import read_interactions
from pyg_recdcl.models import registry
from tests.helpers import pair_set


def shop():
    """Users buy the items of their own parity. The first two of each have no edges."""
    generator = torch.Generator().manual_seed(0)
    pairs = torch.cartesian_prod(torch.arange(2, 40), torch.arange(2, 30))
    pairs = pairs[pairs.sum(1) % 2 == 0]
    data = bipartite_graph(
        pairs[torch.randperm(len(pairs), generator=generator)[:300]].T, 40, 30
    )
    data[RATES].time = torch.arange(300)
    return data


def fit(source, model='pop', split='auto', **options):
    return Recommender(model, split=split, verbose=False).fit(source, **options)


def known(rec):
    return set(map(tuple, rec.known_items()[['user', 'item']].to_numpy().tolist()))


@pytest.mark.parametrize('split', ['auto', 'time', 'last', 'none', 'random'])
def test_nodes_keep_their_numbers(split, tmp_path):
    data = shop()
    fit(data, 'itemknn', split).save(tmp_path / 'model')
    rec = Recommender.load(tmp_path / 'model')
    assert (list(rec.users_), list(rec.items_)) == ([*range(40)], [*range(30)])
    assert pair_set(rec.split_[0][RATES].edge_index) <= pair_set(data[RATES].edge_index)
    best = rec.model_.recommend(data, k=1)[2:, 0]
    assert best.remainder(2).equal(torch.arange(2, 40) % 2)


def test_numbers_outlast_filters_item_tables_and_updates(tmp_path):
    items = pd.DataFrame({'item': [30, 7, 5], 'title': ['red tea', 'red cup', 'tea']})
    rec = fit(shop(), items=items, min_interactions=6)
    assert (list(rec.users_), list(rec.items_)) == ([*range(40)], [*range(31)])
    rec.update(pd.DataFrame({'user': [77], 'item': [3], 'time': [300]}))
    rec.save(tmp_path / 'model')
    assert list(Recommender.load(tmp_path / 'model').users_) == [*range(40), 77]

    train, valid, test = TimeSplit()(shop())
    test[RATES].edge_label_index[0, 0] = 0  # Only the test has this user.
    rec = fit(train, valid=valid, test=test)
    assert (list(rec.users_), list(rec.items_)) == ([*range(40)], [*range(30)])


def test_the_default_model_scores_the_users_own_graphs():
    rec = Recommender(epochs=0, verbose=False).fit(shop())
    test = TimeSplit()(shop())[2]
    scores = evaluate(rec.model_, test, [10])
    assert scores['recall@10'] > 0.9
    test['user'].x, test['item'].x = torch.arange(40), torch.arange(30)
    assert evaluate(rec.model_, test, [10]) == scores


@pytest.mark.parametrize(
    ('name', 'column', 'values', 'options'),
    [
        ('edge_label', 'label', [1, 0, 1], {}),
        ('edge_label', 'label', [1, -1, 0], {}),
        ('edge_label', 'rating', [5, 1, 4], {'min_rating': 4}),
        ('rating', 'rating', [5, -1, 0], {}),
        ('rating', 'rating', [1, 0, 1], {}),
        ('rating', 'rating', [5, 3, np.nan], {'min_rating': 4}),
        ('stars', 'stars', [5, 0, 2], {'rating_col': 'stars'}),
        ('edge_weight', 'quantity', [2, -1, 0], {}),
    ],
)
def test_edges_say_what_the_rows_of_a_table_say(name, column, values, options):
    data = shop()
    data[RATES][name] = torch.tensor(values).repeat(100)
    user, item = data[RATES].edge_index.tolist()
    frame = pd.DataFrame(
        {'user': user, 'item': item, 'time': range(300), column: values * 100}
    )
    of_graph, of_table = fit(data, **options), fit(frame, **options)
    assert known(of_graph) == known(of_table)
    assert of_graph.report_['data']['split'] == of_table.report_['data']['split']
    assert of_graph.report_['data']['interactions'] in (100, 200)


def test_a_least_rating_is_applied_or_refused():
    data = shop()
    with pytest.raises(InputError, match='needs a rating'):
        fit(data, min_rating=4)
    data[RATES].rating = torch.full([300], 5)
    with pytest.raises(InputError, match='no ratings'):
        fit(to_table(data), min_rating=4)


@pytest.mark.parametrize('name', ['edge_label', 'rating'])
def test_dislikes_are_no_targets_no_messages_and_no_advice(name):
    data = shop()
    data[RATES][name] = torch.tensor([1, -1]).repeat(150)
    likes, dislikes = data[RATES].edge_index[:, ::2], data[RATES].edge_index[:, 1::2]
    graphs = PerUserSplit()(data)
    targets = torch.cat([graph[RATES].edge_label_index for graph in graphs], 1)
    assert pair_set(targets) == pair_set(likes)
    assert pair_set(graphs[1][RATES].exclude_index) == pair_set(dislikes)

    batch = next(iter(InteractionLoader(data, batch_size=300, shuffle=False)))
    assert batch[RATES].edge_label_index.equal(likes)
    assert batch[REV_RATES].edge_index.equal(likes.flip(0))
    assert batch[RATES].input_id.equal(torch.arange(0, 300, 2))

    model = RecDCL(40, 30, 4)
    assert model(data, likes).equal(model(likes, likes))
    advice = model.recommend(data, k=30)[dislikes[0]]
    assert not (advice == dislikes[1].unsqueeze(1)).any()


def test_nan_in_a_sparse_matrix_is_no_like():
    matrix = scipy.sparse.csr_matrix([[4, np.nan], [np.nan, 4], [4, 4]])
    assert len(read_interactions(matrix)) == 4


class Sage(torch.nn.Module):
    def __init__(self, num_users, num_items):
        super().__init__()
        self.table = torch.nn.Embedding(max(num_users, num_items), 4)
        self.sage = to_hetero(
            GraphSAGE(-1, 4, 1), (['user', 'item'], [RATES, REV_RATES])
        )

    def forward(self, x_dict, edge_index_dict):
        inputs = {name: self.table(x) for name, x in x_dict.items()}
        return self.sage(inputs, edge_index_dict)


def test_a_registered_model_may_have_its_own_encoder(monkeypatch):
    class Own(RecDCL):
        def __init__(self, num_users, num_items, wants_features=False):
            encoder = Sage(num_users, num_items)
            if wants_features:
                encoder.table = torch.nn.Linear(3, 4)
            super().__init__(num_users, num_items, 4, encoder=encoder)

    monkeypatch.setattr(registry, '_registered', {})
    register_model('own', Own, epochs=1)
    table = compare(shop(), ['own'], seeds=[0], verbose=False)
    assert table['recall@20'].item() > 0.5
    with pytest.raises(InputError, match='on a graph without features'):
        Recommender('own', wants_features=True, verbose=False).fit(shop())


def test_an_update_reads_a_graph_with_the_least_rating_of_training():
    data = shop()
    data[RATES].rating = torch.full([300], 5)
    rec = fit(data, min_rating=4)
    news = bipartite_graph(torch.tensor([[0, 0], [2, 3]]), 40, 30)
    news[RATES].time, news[RATES].rating = torch.tensor([[300, 300], [5, 2]])
    rec.update(news)
    assert known(rec) - pair_set(data[RATES].edge_index) == {(0, 2)}


def test_the_new_nodes_of_an_update_keep_their_numbers():
    news = bipartite_graph(torch.tensor([[43, 41], [32, 30]]), 44, 34)
    news[RATES].time = torch.tensor([300, 301])
    rec = fit(shop())
    rec.update(news)
    assert (list(rec.users_), list(rec.items_)) == ([*range(44)], [*range(34)])
