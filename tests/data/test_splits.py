import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch_geometric.data import HeteroData

from pyg_recdcl.data import (
    GivenSplit,
    KCore,
    LeaveOneOutSplit,
    PerUserSplit,
    TimeSplit,
    check_split,
)
from pyg_recdcl.data.convert import RawIds
from pyg_recdcl.data.edges import RATES, REV_RATES, bipartite_graph, find_edge_type
from pyg_recdcl.errors import InputError
from tests.helpers import pair_set, random_edges


def one_user(count):
    edges = torch.stack([torch.zeros(count).long(), torch.arange(count)])
    return bipartite_graph(edges, 1, count)


def items(graphs):
    return [graph[RATES].edge_label_index[1].tolist() for graph in graphs]


@pytest.mark.parametrize(
    'sizes',
    [(1, 0, 0), (1, 0, 1), (1, 1, 1), (3, 1, 1), (8, 1, 1), (17, 1, 1), (24, 3, 3)],
)
def test_the_papers_split_sizes(sizes):
    assert tuple(map(len, items(PerUserSplit()(one_user(sum(sizes)))))) == sizes


@given(
    st.lists(st.tuples(st.integers(0, 4), st.integers(0, 9)), min_size=1, max_size=60),
    st.sampled_from([PerUserSplit(), LeaveOneOutSplit(), TimeSplit(), GivenSplit()]),
)
def test_parts_are_disjoint_and_complete_and_only_train_carries_messages(pairs, split):
    data = bipartite_graph(torch.tensor(pairs).T, 5, 10)
    data[RATES].time = torch.arange(len(pairs)) % 7
    data[RATES].part = torch.arange(len(pairs)) % 3
    graphs = split(data)
    parts = [graph[RATES].edge_label_index for graph in graphs]
    assert sorted(map(tuple, torch.cat(parts, 1).T.tolist())) == sorted(set(pairs))
    for graph in graphs:
        assert torch.equal(graph[RATES].edge_index, parts[0])
        assert torch.equal(graph[REV_RATES].edge_index, parts[0].flip(0))
        assert len(graph[RATES].time) == parts[0].size(1)
    assert torch.equal(graphs[2][RATES].exclude_index, parts[1])
    check_split(*graphs[1:])
    assert data[RATES].edge_index.size(1) == len(pairs)


def test_the_seed_decides_the_random_split():
    draws = [items(PerUserSplit(seed=seed)(one_user(40))) for seed in (1, 1, 2)]
    assert draws[0] == draws[1] != draws[2]


def test_splits_by_order_and_time():
    data = one_user(5)
    assert items(LeaveOneOutSplit()(data)) == [[0, 1, 2], [3], [4]]
    with pytest.raises(InputError, match='needs a time'):
        TimeSplit()(data)
    data[RATES].time = torch.tensor([9, 1, 1, 7, 1])
    assert items(LeaveOneOutSplit()(data)) == [[1, 2, 4], [3], [0]]
    assert items(TimeSplit(0.2, 0.2)(data)) == [[1, 2, 4], [3], [0]]
    assert items(TimeSplit(0.4, 0.4)(data)) == [[1, 2, 4], [], [0, 3]]


def test_a_given_test_set_is_kept_and_validation_comes_from_training():
    edges, data = random_edges(10, 30, 150), HeteroData()
    data['user'].num_nodes, data['book'].num_nodes = 10, 30
    data['user', 'rates', 'book'].edge_index = edges[:, 20:]
    data['user', 'rates', 'book'].edge_label_index = edges[:, :20]
    data['book', 'rated_by', 'user'].edge_index = edges[:, 20:].flip(0)
    train, valid, test = GivenSplit()(data)
    assert torch.equal(test['rates'].edge_label_index, edges[:, :20])
    assert pair_set(valid['rates'].edge_label_index) < pair_set(edges[:, 20:])
    assert torch.equal(test['rated_by'].edge_index, train['rates'].edge_index.flip(0))


def test_a_leak_through_the_reverse_edges_is_found():
    data = one_user(5)
    test = PerUserSplit()(data)[2]
    test[REV_RATES].edge_index = data[REV_RATES].edge_index
    with pytest.raises(InputError, match='also carry messages'):
        check_split(test)


def test_k_core_repeats_until_nothing_changes():
    # Item 0 goes first, and takes user 0 with it.
    edges = torch.tensor([[0, 0, 1, 1, 2, 2], [0, 1, 1, 2, 1, 2]])
    data = bipartite_graph(edges, 3, 3)
    data['user'].raw_id = RawIds('abc')
    core = KCore(2)(data)
    assert core['user'].raw_id == ['b', 'c']
    assert core[RATES].edge_index.tolist() == [[0, 0, 1, 1], [0, 1, 0, 1]]
    assert torch.equal(core[REV_RATES].edge_index, core[RATES].edge_index.flip(0))
    with pytest.raises(InputError, match='Lower k'):
        KCore(3)(data)


def test_an_ambiguous_edge_type_is_asked_for():
    data = HeteroData()
    data['user', 'clicks', 'item'].edge_index = torch.zeros(2, 1).long()
    data['user', 'buys', 'item'].edge_index = torch.zeros(2, 1).long()
    with pytest.raises(InputError, match='edge_type='):
        find_edge_type(data)
    assert find_edge_type(data, ('user', 'buys', 'item')) == ('user', 'buys', 'item')


def test_a_given_split_keeps_the_weights_and_leaves_negatives_out():
    data = one_user(9)
    store = data[RATES]
    store.edge_index, store.edge_label_index = store.edge_index.split([6, 3], dim=1)
    store.edge_weight, store.edge_label = torch.arange(6.0), torch.tensor([1, 0, 1])
    train, _, test = GivenSplit()(data)
    assert test[RATES].edge_label_index[1].tolist() == [6, 8]
    for name in (RATES, REV_RATES):
        assert train[name].edge_weight.tolist() == train[RATES].edge_index[1].tolist()
