"""Times, edge attributes and graphs on disk, as a run's data."""

import copy

import pytest
import torch
from torch_geometric.nn import GAT, GraphConv, GraphSAGE, to_hetero

from pyg_recdcl import RecDCL, Trainer
from pyg_recdcl.data import StoredGraph
from pyg_recdcl.data.edges import RATES, REV_RATES, bipartite_graph
from pyg_recdcl.errors import InputError, UnsupportedError
from pyg_recdcl.nn.models import SGL
from tests.helpers import assert_same_weights, random_edges

EDGES, HELD_OUT = random_edges(30, 20, 150).split(120, dim=1)


def graph(**attributes):
    data = bipartite_graph(EDGES, 30, 20)
    data['user'].x, data['item'].x = torch.eye(30)[:, :20], torch.eye(20)
    data[RATES].update(attributes)
    return data


def fit(model, *data, resume=False, **settings):
    settings = {'epochs': 1, 'batch_size': 50, 'verbose': False} | settings
    trainer = Trainer(device='cpu', **settings)
    trainer.fit(model, *data, resume=resume)
    return trainer


class Watched(RecDCL):
    def batch_graph(self, edges, *args, **kwargs):
        vars(self).setdefault('batches', []).append(edges)
        return super().batch_graph(edges, *args, **kwargs)


@pytest.mark.parametrize('is_own', [False, True])
@pytest.mark.parametrize('time', [torch.arange(120) // 7, torch.arange(120) // 7 / 3])
def test_exactly_the_edges_before_a_pair_carry_its_messages(time, is_own):
    rating = torch.ones(120).index_fill(0, torch.arange(0, 120, 9), -1)
    data = graph(at=time, rating=rating)
    encoder = to_hetero(GraphSAGE(20, 4, 2), data.metadata()) if is_own else None
    model = Watched(30, 20, 4, encoder=encoder)
    fit(model, data, time_attr='at', num_neighbors=[-1, -1])
    edges, time = EDGES[:, rating > 0], time[rating > 0]
    for batch in model.batches:
        pairs = batch[RATES].input_id
        for name in RATES, REV_RATES:
            tree = batch[name[2]].batch[batch[name].edge_index[1]]
            assert (time[batch[name].e_id] < time[pairs][tree]).all()
        earlier = (edges[0] == edges[0, pairs, None]) & (time < time[pairs, None])
        seeds = batch[RATES].edge_label_index[0]
        arrivals = batch[REV_RATES].edge_index[1].bincount(minlength=len(pairs))
        assert arrivals[seeds].equal(earlier.sum(1))
    assert sum(len(b[RATES].input_id) for b in model.batches) == len(time)


def test_time_attr_is_refused_where_it_can_have_no_effect():
    data = graph(time=torch.arange(120))
    own = RecDCL(30, 20, 4, encoder=to_hetero(GraphSAGE(20, 4, 1), data.metadata()))
    for model, train in (
        (RecDCL(30, 20, 4), graph()),
        (RecDCL(30, 20, 4), graph(time=torch.full([120], torch.nan))),
        (RecDCL(30, 20, 4), StoredGraph.build('graph', EDGES, 30, 20)),
        (RecDCL(30, 20, 4, num_layers=0), data),
        (SGL(30, 20, 4), data),
        (own, data),
    ):
        with pytest.raises((InputError, UnsupportedError), match='time_attr'):
            fit(model, train, time_attr='time')


def test_a_run_resumes_only_under_its_own_time_attr():
    data, model = graph(time=torch.arange(120)), RecDCL(30, 20, 4, preset='tuned')
    trainer = fit(model, data, time_attr='time', checkpoint_dir='run')
    settings = {'num_neighbors': trainer.settings.fan_outs, 'checkpoint_dir': 'run'}
    assert len(settings['num_neighbors']) == 3
    with pytest.raises(InputError, match='time_attr was time and is now None'):
        fit(model, data, resume=True, **settings)


class Weighted(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.conv = GraphConv(20, 4)

    def forward(self, x, edge_index, edge_weight):
        return self.conv(x, edge_index, edge_weight)


@pytest.mark.parametrize('name', ['edge_weight', 'edge_attr'])
def test_an_encoder_gets_its_edge_attributes_on_whole_graphs_and_samples(name):
    values = torch.rand(120) if name == 'edge_weight' else torch.rand(120, 3)
    data, gnn = graph(**{name: values}), Weighted()
    if name == 'edge_attr':
        data[REV_RATES].edge_attr = values
        gnn = GAT(20, 4, 1, edge_dim=3, add_self_loops=False)
    gnn = to_hetero(gnn, data.metadata())
    model = RecDCL(30, 20, 4, encoder=gnn, preset='paper')
    given = {name: dict.fromkeys([RATES, REV_RATES], values)}
    expected = gnn(data.x_dict, data.edge_index_dict, **given)
    torch.testing.assert_close(model.get_embedding(data)[0], expected['user'])
    runs = [
        fit(copy.deepcopy(model), data, num_neighbors=fan_outs, batch_size=120)
        for fan_outs in (None, [-1])
    ]
    whole, sampled = (run.history['loss'][0] for run in runs)
    assert sampled == pytest.approx(whole, rel=1e-4)


def test_an_encoder_is_spared_attributes_that_it_cannot_use_or_told_of_missing_ones():
    data = graph(edge_attr=torch.rand(120, 3))
    gnn = to_hetero(GAT(20, 4, 1, v2=True, add_self_loops=False), data.metadata())
    model = RecDCL(30, 20, 4, encoder=gnn)
    assert model.recommend(data).equal(model.recommend(graph()))
    with pytest.raises(InputError, match='takes edge_weight'):
        fit(RecDCL(30, 20, 4, encoder=to_hetero(Weighted(), data.metadata())), data)


@pytest.mark.parametrize('preset', ['paper', 'tuned'])
def test_a_stored_graph_trains_and_resumes_like_one_in_memory(preset, monkeypatch):
    stored = StoredGraph.build('graph', EDGES, 30, 20)
    train, valid = stored.to_data(), stored.to_data()
    valid[RATES].edge_label_index = HELD_OUT
    monkeypatch.delattr(StoredGraph, 'to_data')
    first = RecDCL(30, 20, 4, preset=preset)
    whole, cut, loaded = (copy.deepcopy(first) for _ in range(3))
    trainer = fit(whole, stored, HELD_OUT, epochs=2)
    fan_outs = trainer.settings.fan_outs
    assert len(fan_outs) == first.num_layers
    expected = fit(loaded, train, valid, epochs=2, num_neighbors=fan_outs).history
    for column in 'loss', 'recall@10', 'ndcg@20':
        assert list(trainer.history[column]) == pytest.approx(list(expected[column]))

    fit(cut, stored, HELD_OUT, epochs=2, max_steps=4, checkpoint_dir='run')
    fit(first, stored, valid, epochs=2, checkpoint_dir='run', resume=True)
    assert_same_weights(first, whole)
    other = StoredGraph.build('other', EDGES[:, 1:], 30, 20)
    with pytest.raises(InputError, match='the training pairs'):
        fit(first, other, HELD_OUT, checkpoint_dir='run', resume=True)


def test_a_stored_graph_refuses_what_it_cannot_serve():
    stored = StoredGraph.build('graph', EDGES, 30, 20)
    with pytest.raises(InputError, match='among the training edges'):
        fit(RecDCL(30, 20, 4), stored, torch.cat([HELD_OUT, EDGES[:, -1:]], dim=1))
    with pytest.raises(InputError, match='does not fit'):
        fit(RecDCL(31, 20, 4), stored)
    with pytest.raises(UnsupportedError, match='StoredGraph'):
        fit(SGL(30, 20, 4), stored)
