import pytest
import torch
import torch_geometric.transforms as T
from torch_geometric.data import HeteroData

from pyg_recdcl.data import GivenSplit, PerUserSplit, check_split, to_table
from pyg_recdcl.data.edges import (
    RATES,
    REV_RATES,
    bipartite_graph,
    find_edge_type,
    global_targets,
    local_targets,
    reverse_types,
    training_pairs,
)
from pyg_recdcl.data.opinions import liked_edges
from pyg_recdcl.errors import InputError
from tests.helpers import pair_set, random_edges

VIEW, VIEWED = ('user', 'view', 'movie'), ('movie', 'viewed_by', 'user')
BUY, BOUGHT = ('user', 'buy', 'movie'), ('movie', 'bought_by', 'user')


def shop(num_bought=60):
    """Whatever was bought was viewed too."""
    views, data = random_edges(10, 20, 100), HeteroData()
    data['user'].num_nodes, data['movie'].num_nodes = 10, 20
    data[VIEW].edge_index, data[VIEWED].edge_index = views, views.flip(0)
    data[BUY].edge_index = views[:, :num_bought]
    data[BOUGHT].edge_index = views[:, :num_bought].flip(0, 1)  # In another order.
    return data


def test_an_edge_type_may_be_named_as_in_pyg():
    data = shop()
    assert find_edge_type(data, 'buy') == BUY
    with pytest.raises(InputError, match='edge_type='):
        find_edge_type(data, ('user', 'movie'))
    del data[VIEW]
    assert find_edge_type(data, ('user', 'movie')) == BUY


@pytest.mark.parametrize('num_bought', [60, 100])
def test_a_split_finds_its_reverse_and_leaves_relations_that_are_no_copy(num_bought):
    data = shop(num_bought)
    assert [reverse_types(data, t) for t in (VIEW, BUY)] == [[VIEWED], [BOUGHT]]
    test = PerUserSplit(edge_type=BUY)(data)[2]
    assert test[BOUGHT].edge_index.equal(test[BUY].edge_index.flip(0))
    # Views that are nothing but the purchases are a copy of them.
    views = pair_set((data[VIEW] if num_bought == 60 else test[BUY]).edge_index)
    assert pair_set(test[VIEW].edge_index) == views
    assert pair_set(test[VIEWED].edge_index.flip(0)) == views
    check_split(test)
    leaked = test[BUY].edge_label_index[:, :1].flip(0)
    for edges in (data[BOUGHT].edge_index, leaked):
        test[BOUGHT].edge_index = edges
        with pytest.raises(InputError, match='also carry messages'):
            check_split(test)


def test_a_named_reverse_relation_decides_and_is_remembered():
    data = shop()
    del data[VIEW]
    data[BOUGHT].edge_index = data[BOUGHT].edge_index[:, :5]
    test = PerUserSplit(edge_type=BUY, rev_edge_type=BOUGHT)(data)[2]
    assert test[BOUGHT].edge_index.equal(test[BUY].edge_index.flip(0))
    assert test[VIEWED].edge_index.equal(data[VIEWED].edge_index)
    check_split(test)
    with pytest.raises(InputError, match='also carry messages'):
        check_split(test, rev_edge_type=VIEWED)
    with pytest.raises(InputError, match='rev_edge_type must be one of'):
        PerUserSplit(edge_type=BUY, rev_edge_type=BUY)(data)


def test_an_unrelated_relation_is_no_reverse():
    data = bipartite_graph(random_edges(10, 20, 60), 10, 20)
    del data[REV_RATES]
    data['item', 'made_by', 'user'].edge_index = torch.tensor([[19], [9]])
    assert PerUserSplit()(data)[0]['made_by'].edge_index.tolist() == [[19], [9]]


def test_a_batch_is_not_matched_by_content():
    batch = shop()
    batch['user'].n_id, batch[BUY].input_id = torch.arange(10), torch.arange(2)
    with pytest.raises(InputError, match='rev_edge_type'):
        reverse_types(batch, BUY)
    batch[BUY].rev_edge_type = 'bought_by'
    assert reverse_types(batch, BUY) == [BOUGHT]


def test_the_targets_of_triplets():
    batch = bipartite_graph(torch.zeros(2, 1).long(), 2, 3)
    users, items = batch['user'], batch['item']
    users.n_id, items.n_id = torch.tensor([7, 8]), torch.tensor([10, 20, 30])
    batch[RATES].input_id = torch.arange(2)
    users.src_index, items.dst_pos_index = torch.tensor([1, 0]), torch.tensor([0, 1])
    items.dst_neg_index = torch.tensor([[1, 2], [2, 0]])
    assert local_targets(batch, None).tolist() == [[1, 0], [0, 1]]
    assert global_targets(batch, None, positive=False).tolist() == [
        [8, 7, 8, 8, 7, 7],
        [10, 20, 20, 30, 30, 10],
    ]


@pytest.mark.parametrize('split_labels', [False, True])
def test_only_the_supervision_of_a_training_graph_is_learned(split_labels):
    data = bipartite_graph(random_edges(10, 40, 100), 10, 40)
    options = {'edge_types': RATES, 'rev_edge_types': REV_RATES}
    options['split_labels'] = split_labels
    train, valid, test = T.RandomLinkSplit(disjoint_train_ratio=0.3, **options)(data)
    expected = pair_set(valid[RATES].edge_index) - pair_set(train[RATES].edge_index)
    assert len(expected) == 21
    assert pair_set(training_pairs(train, RATES, valid)) == expected
    with pytest.warns(UserWarning, match='21 labelled pairs'):
        assert pair_set(training_pairs(train, RATES)) == expected
    assert training_pairs(test, RATES, valid) is None
    assert training_pairs(T.RandomLinkSplit(**options)(data)[0], RATES) is None

    given = GivenSplit()(test)[2]
    assert pair_set(given[RATES].edge_label_index) == pair_set(
        global_targets(test, None)
    )
    assert training_pairs(given, RATES) is None
    given[RATES].edge_label = torch.full([20], 4.0)  # As MovieLens100K has ratings.
    assert training_pairs(given, RATES) is None


@pytest.mark.parametrize('has_times', [False, True])
@pytest.mark.parametrize(
    'ranges',
    [
        {'rating': (0, 2)},
        {'rating': (-2, 5)},
        {'edge_label': (-1, 3)},
        {'label': (-1, 2), 'rating': (-1, 5)},
    ],
)
def test_the_core_and_the_reader_agree_on_what_is_liked(ranges, has_times):
    edges = torch.randint(8, (2, 150))  # Most pairs come several times.
    data = bipartite_graph(edges, 8, 8)
    for name, (low, high) in ranges.items():
        data[RATES][name] = torch.randint(low, high, (150,))
    if has_times:
        data[RATES].time = torch.randint(5, (150,))
    liked = liked_edges(data, None)[0][RATES].edge_index
    assert pair_set(liked) == pair_set(torch.tensor(to_table(data).pairs))
