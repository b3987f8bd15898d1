import pytest
import torch
import torch_geometric.transforms as T
from torch_geometric.data import Data

from pyg_recdcl.data import AmountWeight, PerUserSplit, to_graph, to_table
from pyg_recdcl.data.edges import RATES, REV_RATES, bipartite_graph
from pyg_recdcl.data.forms import adjacency_edges, as_hetero, is_adjacency
from pyg_recdcl.errors import InputError
from pyg_recdcl.evaluation import evaluate
from pyg_recdcl.io import read_interactions
from pyg_recdcl.nn.models import LightGCN
from tests.helpers import clustered_frame, pair_set, random_edges, shop_log

pytestmark = pytest.mark.filterwarnings('ignore:Sparse')

EDGES = torch.tensor([[0, 0, 1, 2], [1, 0, 1, 0]])
WEIGHTS = {(0, 1): 2.0, (0, 0): 3.0, (1, 1): 4.0, (2, 0): 5.0}


def shifted(edges, num_users):
    return edges + torch.tensor([[0], [num_users]])


def homogeneous(*directions):
    edges = shifted(EDGES, 3)
    weight = torch.tensor([*WEIGHTS.values()]).repeat(len(directions))
    return Data(
        x=torch.arange(5.0)[:, None],
        edge_index=torch.cat(
            [edges if d > 0 else edges.flip(0) for d in directions], 1
        ),
        edge_weight=weight,
        time=10 * weight.long(),
    )


def by_pair(edge_index, values):
    assert edge_index.size(1) == len(values) == 4
    return dict(zip(map(tuple, edge_index.T.tolist()), values.tolist()))


@pytest.mark.parametrize('directions', [[1], [-1], [1, -1], [-1, 1]])
@pytest.mark.parametrize('layout', [None, torch.sparse_csr, torch.sparse_coo])
def test_a_homogeneous_graph_keeps_its_edges_and_attributes(directions, layout):
    data = homogeneous(*directions)
    data.edge_label_index = torch.tensor([[1, 4], [3, 2]])
    data = data if layout is None else T.ToSparseTensor(layout=layout)(data)
    keys, graph = set(data.keys()), to_graph(data)
    store = graph[RATES]
    assert by_pair(store.edge_index, store.edge_weight) == WEIGHTS
    assert by_pair(graph[REV_RATES].edge_index.flip(0), store.time / 10) == WEIGHTS
    assert store.edge_label_index.tolist() == [[1, 2], [0, 1]]
    assert graph['item'].x.flatten().tolist() == [3, 4]
    assert pair_set(torch.tensor(to_table(data).pairs)) == set(WEIGHTS)
    assert set(data.keys()) == keys


def test_adjacencies_give_their_edges():
    graph = as_hetero(homogeneous(1))
    assert as_hetero(graph) is graph
    sparse = T.ToSparseTensor()(graph)
    store = as_hetero(sparse)[RATES]
    assert by_pair(store.edge_index, store.time / 10) == WEIGHTS
    for adj_t in (sparse[RATES].adj_t, T.ToSparseTensor()(homogeneous(1, -1)).adj_t):
        assert is_adjacency(adj_t)
        assert by_pair(*adjacency_edges(adj_t, 3, 2)) == WEIGHTS
    assert not is_adjacency(EDGES)
    plain = T.ToSparseTensor()(bipartite_graph(EDGES, 3, 2))
    assert adjacency_edges(plain[RATES].adj_t, 3, 2)[1] is None
    with pytest.raises(InputError, match='items by users'):
        adjacency_edges(plain[REV_RATES].adj_t, 3, 2)


def test_weights_reach_reverse_edges_that_are_in_another_order():
    graph = bipartite_graph(EDGES, 3, 2)
    graph[RATES].amount = torch.tensor([*WEIGHTS.values()])
    reverse = AmountWeight(1)(T.ToSparseTensor()(graph))[REV_RATES]
    found = by_pair(reverse.edge_index.flip(0), 3.5 * reverse.edge_weight)
    assert found == pytest.approx(WEIGHTS)


def test_the_number_of_users_is_told_or_asked_for():
    edges = random_edges(6, 5, 20)  # The last user has no edge.
    data = Data(edge_index=shifted(edges, 6), num_nodes=11)
    with pytest.raises(InputError, match=r'from 5 to 6 users.*data\.num_users'):
        as_hetero(data)
    with pytest.raises(InputError, match='two users or two items'):
        as_hetero(data, 3)
    with pytest.raises(InputError, match='users come first'):
        as_hetero(Data(edge_index=edges, num_nodes=11))
    items_first = bipartite_graph(edges, 6, 5)
    del items_first['user']
    items_first['user'].num_nodes = 6
    for graph in (
        as_hetero(data, 6),
        as_hetero(Data(**data.to_dict(), num_users=6)),
        as_hetero(items_first.to_homogeneous()),
    ):
        assert graph[RATES].edge_index.equal(edges)
        assert (graph['user'].num_nodes, graph['item'].num_nodes) == (6, 5)


@pytest.mark.parametrize('split_labels', [False, True])
def test_every_form_of_a_split_evaluates_alike(split_labels):
    torch.manual_seed(0)
    edges = shifted(random_edges(20, 30, 200), 20)
    data = Data(edge_index=torch.cat([edges, edges.flip(0)], 1), num_nodes=50)
    test = T.RandomLinkSplit(is_undirected=True, split_labels=split_labels)(data)[2]
    messages = test.edge_index[:, test.edge_index[0] < 20]
    plain = bipartite_graph(shifted(messages, -20), 20, 30)
    held_out = torch.tensor(sorted(pair_set(edges) - pair_set(messages))).T
    plain[RATES].edge_label_index = shifted(held_out, -20)
    model = LightGCN(20, 30, 8)
    expected = evaluate(model, plain)
    assert 0 < expected['recall@10'] < 1
    for form in (test, T.ToSparseTensor()(test), T.ToSparseTensor()(plain)):
        assert evaluate(model, form) == pytest.approx(expected)


def test_a_homogeneous_graph_is_split_as_its_bipartite_form():
    graph = to_graph(clustered_frame())
    edges = shifted(graph[RATES].edge_index, 60)
    data = Data(edge_index=torch.cat([edges, edges.flip(0)], 1), num_nodes=100)
    for ours, theirs in zip(PerUserSplit()(graph), PerUserSplit()(data)):
        assert ours[RATES].edge_label_index.equal(theirs[RATES].edge_label_index)


@pytest.mark.parametrize(('shift', 'dtype'), [(0, torch.int64), (0.5, torch.float64)])
def test_times_are_on_both_directions_and_whole_where_they_can_be(shift, dtype):
    log = shop_log(8)
    table = read_interactions(
        log.assign(timestamp=log.timestamp + shift), with_time=True
    )
    graph = to_graph(table)
    for name in (RATES, REV_RATES):
        assert graph[name].time.dtype == dtype
        assert graph[name].time.tolist() == table.time.tolist()
    assert to_table(graph).time.tolist() == table.time.tolist()
