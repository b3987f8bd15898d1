import pickle

import pytest
import torch
from torch.utils.data import DistributedSampler

from pyg_recdcl import InteractionLoader, RecDCL
from pyg_recdcl.data import StoredGraph
from pyg_recdcl.data.edges import RATES, global_targets
from pyg_recdcl.errors import InputError
from pyg_recdcl.loader import batching
from tests.helpers import pair_set, random_edges
from tests.loader.graphs import first

EDGES = random_edges(30, 20, 150)


@pytest.fixture
def graph():
    return StoredGraph.build('graph', EDGES.split(40, dim=1), 30, 20)


def seeded(data, **options):
    options = {'num_neighbors': [3, 2], 'batch_size': 64} | options
    generator = torch.Generator().manual_seed(1)
    return InteractionLoader(data, generator=generator, **options)


def assert_equal_batches(loader, expected):
    for batch, other in zip(loader, expected, strict=True):
        ours, theirs = batch.to_dict(), other.to_dict()
        for name in batch.edge_types:
            relations = (d[name].pop('rev_edge_type', None) for d in (ours, theirs))
            assert len(set(relations)) == 1
        torch.testing.assert_close(ours, theirs, rtol=0, atol=0)


@pytest.mark.parametrize(
    'options',
    [
        {},
        {'shuffle': False, 'drop_last': True, 'is_sorted': True},
        {'num_neighbors': {'rates': [-1, 2], 'rev_rates': [0, 4]}},
        {'replace': True, 'disjoint': True},
        {'subgraph_type': 'induced', 'edge_label_index': ('user', 'item')},
        {'subgraph_type': 'bidirectional', 'filter_per_worker': False},
        {'neg_sampling': 'triplet', 'input_id': -torch.arange(150)},
        {'neg_sampling': 'binary', 'edge_label': torch.arange(150)},
        {'edge_label_index': torch.tensor([[29, 0, 4], [1, 19, 4]])},
    ],
    ids=lambda options: ', '.join(options),
)
def test_batches_equal_those_of_the_graph_in_memory(graph, options):
    assert_equal_batches(seeded(graph, **options), seeded(graph.to_data(), **options))


def test_an_epoch_in_a_computed_order_has_each_pair_once(graph, monkeypatch):
    monkeypatch.setattr(batching, 'MAX_HELD_ORDER', 0)
    assert_equal_batches(seeded(graph), seeded(graph.to_data()))
    pairs = torch.cat([global_targets(batch, RATES) for batch in seeded(graph)], dim=1)
    assert pairs.size(1) == 150
    assert pair_set(pairs) == pair_set(EDGES)


def test_all_neighbours_give_the_loss_and_gradient_of_the_whole_graph(graph):
    batch = first(seeded(graph, num_neighbors=[-1, -1]))
    model = RecDCL(30, 20, 8).eval()
    model.encoder.sparse = True
    losses = model.loss(batch), model.loss(EDGES, global_targets(batch, RATES))
    (sparse,), (dense,) = (torch.autograd.grad(x, model.encoder.weight) for x in losses)
    assert sparse.is_sparse
    torch.testing.assert_close(*losses)
    torch.testing.assert_close(sparse.to_dense(), dense, rtol=1e-4, atol=1e-4)


def test_a_pickled_loader_holds_no_array_of_edges_or_nodes():
    graph = StoredGraph.build('graph', torch.randint(9000, (2, 50_000)), 9000, 9000)
    loader = InteractionLoader(graph, [3, 2], batch_sampler=[[0, 7, 40_000]])
    sent = pickle.dumps(loader)
    assert len(sent) < 9000
    batches = []
    for each in loader, pickle.loads(sent):
        torch.manual_seed(0)
        batches.append([*each])
    assert_equal_batches(*batches)


def test_workers_sample_as_they_do_from_memory(graph):
    loaders = (seeded(data, num_workers=1) for data in (graph, graph.to_data()))
    assert_equal_batches(*loaders)


@pytest.mark.filterwarnings('ignore')  # Lightning has many.
def test_lightning_can_inject_its_sampler(graph):
    pytest.importorskip('lightning')
    from lightning.pytorch.utilities.data import _update_dataloader

    sampler = DistributedSampler(range(150), 2, 1)
    injected = _update_dataloader(seeded(graph), sampler)
    assert_equal_batches(injected, seeded(graph, sampler=sampler))


@pytest.mark.parametrize(
    'options',
    [
        {'num_neighbors': None},
        {'time_attr': 'time'},
        {'edge_label_time': torch.arange(150)},
        {'weight_attr': 'odds'},
        {'temporal_strategy': 'last'},
        {'edge_label': torch.ones(3)},
        {'num_users': 31},
        {'edge_type': ('user', 'buys', 'item')},
    ],
    ids=lambda options: ', '.join(options),
)
def test_what_cannot_work_is_refused_by_name(graph, options):
    with pytest.raises(InputError, match=next(iter(options))):
        seeded(graph, **options)
