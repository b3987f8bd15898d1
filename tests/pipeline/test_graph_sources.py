import pandas as pd
import pytest
import torch
import torch_geometric.transforms as T

from pyg_recdcl import Recommender
from pyg_recdcl.data import PerUserSplit, TimeSplit, to_graph
from pyg_recdcl.data.edges import RATES, REV_RATES, global_targets
from pyg_recdcl.evaluation import evaluate
from pyg_recdcl.io import read_interactions
from tests.helpers import SMALL, clustered_frame, pair_set, shop_log


def link_split(**options):
    return T.RandomLinkSplit(edge_types=RATES, rev_edge_types=REV_RATES, **options)


def fit(source, **options):
    return Recommender(**SMALL, epochs=1).fit(source, **options)


@pytest.mark.parametrize(
    'split',
    [
        PerUserSplit(),
        link_split(),
        link_split(disjoint_train_ratio=0.3, split_labels=True),
    ],
)
def test_the_graphs_of_a_split_are_its_parts(split):
    torch.manual_seed(0)
    train, valid, test = split(to_graph(clustered_frame(bought=8)))
    rec = fit(train, valid=valid, test=test)
    expected = [
        valid[RATES].edge_index,
        *(global_targets(g, None) for g in (valid, test)),
    ]
    for graph, pairs in zip(rec.split_, expected):
        assert pair_set(graph[RATES].edge_label_index) == pair_set(pairs)
    assert rec.report_['valid'] == pytest.approx(evaluate(rec.model_, valid))
    assert rec.report_['test']['recall@20'] > 0
    assert rec.report_['data']['notes'] == []


def test_times_reach_both_directions_or_get_a_note():
    graph = to_graph(read_interactions(shop_log(), with_time=True))
    model = Recommender('pop', verbose=False)
    train = model.fit(graph).split_[0]
    assert train[RATES].time.dtype == torch.int64
    assert train[REV_RATES].time.equal(train[RATES].time)
    train, valid, test = TimeSplit()(graph)
    report = model.fit(train, valid=valid, test=test).report_
    assert report['data']['split']['valid'] == valid[RATES].edge_label_index.size(1)
    assert 'time' in model.split_[0][RATES]
    del valid[RATES].edge_label_time, test[RATES].edge_label_time
    report = model.fit(train, valid=valid, test=test).report_
    assert 'Times were not used' in report['data']['notes'][0]


@pytest.mark.filterwarnings('ignore:Sparse')
def test_other_forms_of_a_graph_give_the_same_pairs():
    graph = to_graph(clustered_frame())
    del graph['user'].raw_id, graph['item'].raw_id
    for form in (graph.to_homogeneous(), T.ToSparseTensor()(graph)):
        known = Recommender('pop', verbose=False).fit(form).known_items()
        assert set(zip(known['user'], known['item'])) == pair_set(
            graph[RATES].edge_index
        )


def test_node_features_get_a_note_whose_advice_works():
    graph = to_graph(clustered_frame())
    graph['user'].x, graph['item'].x = torch.randn(60, 2), torch.randn(40, 3)
    notes = fit(graph).report_['data']['notes']
    assert [note.split(' reach')[0] for note in notes] == [
        "The features x of 'item'",
        "The features x of 'user'",
    ]
    items = {'item': list(graph['item'].raw_id), 'x': graph['item'].x.tolist()}
    assert fit(graph, items=pd.DataFrame(items)).split_[0]['item'].x.shape == (40, 3)
