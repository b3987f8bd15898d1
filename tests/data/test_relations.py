"""What the rest of a graph may know of held-out interactions."""

import copy

import pytest
import torch
import torch_geometric.transforms as T
from torch_geometric.data import HeteroData, TemporalData

from pyg_recdcl import InteractionLoader
from pyg_recdcl.data import (
    AddDegrees,
    AmountWeight,
    LeaveOneOutSplit,
    PerUserSplit,
    TimeSplit,
    check_split,
    to_graph,
)
from pyg_recdcl.data.edges import RATES, REV_RATES, bipartite_graph
from pyg_recdcl.errors import InputError
from pyg_recdcl.io import read_interactions
from tests.helpers import pair_set, random_edges

SIZES = {'user': 12, 'item': 30, 'review': 20, 'brand': 4}
VIEWS, COPY = ('user', 'views', 'item'), ('item', 'sold_to', 'user')
CUT = 100


def world(seed, future):
    """``seed`` decides the graph's form and all up to ``CUT``, ``future`` the rest."""
    past, later = (torch.Generator().manual_seed(n) for n in (seed, 1000 + future))

    def draw(high, count, generator):
        return torch.randint(high, (count,), generator=generator)

    def times(early, late):
        return torch.cat([draw(CUT + 1, early, past), CUT + 1 + draw(50, late, later)])

    def pairs(name, count, generator):
        return torch.stack([draw(SIZES[n], count, generator) for n in name[::2]])

    def maybe():
        return bool(draw(4, 1, past))

    def relation(name, edges, time, **values):
        """Later edges lie at random places among the earlier ones."""
        place = torch.rand(len(time), generator=later)
        is_past = time <= CUT
        place[is_past] = place[is_past].sort().values
        order = place.argsort()
        data[name].edge_index = edges[:, order]
        data[name].update({k: v[order] for k, v in {'time': time, **values}.items()})

    def reverse(name):
        mirror = name[2], f'rev_{name[1]}' if maybe() else f'{name[1]}_by', name[0]
        data[mirror].edge_index = data[name].edge_index.flip(0)
        if maybe() and 'time' in data[name]:
            data[mirror].time = data[name].time

    data = HeteroData()
    for name, size in SIZES.items():
        data[name].x = torch.rand(size, 2, generator=past)
    for name in ('item', 'review'):  # The last five of each are new.
        data[name].time = times(SIZES[name] - 5, 5)
        data[name].x[-5:] = torch.rand(5, 2, generator=later)

    # 80 pairs come by the cut and 20 after it, so that the cut stays where it is.
    keys = torch.randperm(12 * 25, generator=past)
    keys = torch.cat([keys[:80], keys[80:][torch.randperm(220, generator=later)[:20]]])
    again = keys[draw(80, 15, later)]  # Old pairs are liked again, or disliked.
    keys, time = torch.cat([keys, again]), times(80, 35)
    time[0] = CUT
    rating = torch.cat([torch.ones(100), 2.0 * draw(2, 15, later) - 1])
    relation(RATES, torch.stack([keys // 25, keys % 25]), time, rating=rating)
    if maybe():
        reverse(RATES)
    if maybe():
        data['user', 'rev_rev_rates', 'item'].edge_index = data[RATES].edge_index
    if maybe():
        data[COPY].edge_index = data[RATES].edge_index.flip(0).unique(dim=1)

    for name in (VIEWS, ('user', 'follows', 'user'), ('brand', 'makes', 'item')):
        if maybe():
            late = int(draw(30, 1, later))
            edges = torch.cat([pairs(name, 30, past), pairs(name, late, later)], 1)
            weight = torch.cat([draw(9, 30, past), draw(9, late, later)])
            relation(name, edges, times(30, late), edge_weight=weight.float())
            reverse(name)
    for name in (('user', 'writes', 'review'), ('item', 'has', 'review')):
        owners = [draw(SIZES[name[0]], n, g) for n, g in ((15, past), (5, later))]
        data[name].edge_index = torch.stack([torch.cat(owners), torch.arange(20)])
        reverse(name)
    return data


def contents(graph):
    return {
        (store._key, key): value.tolist()
        for store in graph.stores
        for key, value in store.items()
    }


@pytest.mark.parametrize('seed', range(20))
def test_nothing_after_the_cut_changes_the_training_graph(seed):
    one, other = world(seed, 0), world(seed, 1)
    before, graphs = contents(one), TimeSplit()(one)
    assert contents(one) == before != contents(other)
    assert contents(graphs[0]) == contents(TimeSplit()(other)[0])
    check_split(*graphs)

    train = graphs[0]
    assert {name: train[name].num_nodes for name in SIZES} == SIZES
    assert train[RATES].edge_index.size(1) == 80
    assert train['item'].x[:25].equal(one['item'].x[:25])
    assert graphs[2]['item'].x[one['item'].time <= 140].all()
    if VIEWS in one.edge_types:
        views = one[VIEWS].edge_index
        is_past = (one[VIEWS].time <= CUT) & (views[1] < 25)
        assert train[VIEWS].edge_index.equal(views[:, is_past])


@pytest.mark.parametrize('name', [VIEWS, ('user', 'writes', 'review')])
def test_a_relation_that_was_not_cut_is_found(name):
    data = world(0, 0)
    test = TimeSplit()(data)[2]
    test[name].update(data[name])
    with pytest.raises(InputError, match='no earlier than the targets'):
        check_split(test)


def shop():
    data = bipartite_graph(random_edges(10, 30, 100), 10, 30)
    data[RATES].time = data[REV_RATES].time = torch.arange(100)
    return data


@pytest.mark.parametrize('split', [PerUserSplit(), LeaveOneOutSplit(), TimeSplit()])
def test_copies_and_degrees_lose_the_held_out_pairs(split):
    data = AddDegrees()(T.ToUndirected()(T.ToUndirected()(shop())))
    data['user', 'loves', 'item'].edge_index = data[RATES].edge_index[:, ::2]
    train, valid, test = split(data)
    known = pair_set(train[RATES].edge_index)
    assert pair_set(test['rev_rev_rates'].edge_index) == known
    assert pair_set(test['loves'].edge_index) == known & pair_set(
        data['loves'].edge_index
    )
    assert test['user'].neighbor_count.sum() == len(known)
    check_split(train, valid, test)
    for name in ('rev_rev_rates', 'loves'):
        leaky = copy.copy(test)
        del leaky[name].time
        leaky[name].edge_index = data[name].edge_index
        with pytest.raises(InputError, match='also carry messages'):
            check_split(leaky)


def test_a_copy_that_pygs_split_has_missed_is_found():
    split = T.RandomLinkSplit(edge_types=RATES, rev_edge_types=REV_RATES)
    train, valid, test = split(shop())
    check_split(train, valid, test)
    with pytest.raises(InputError, match='also carry messages'):
        check_split(train)
    with pytest.raises(InputError, match='also carry messages'):
        check_split(split(T.ToUndirected()(shop()))[1])


@pytest.mark.filterwarnings('ignore:Sparse')
def test_what_cannot_be_cut_is_refused():
    data = shop()
    data[VIEWS].edge_index = torch.cat(
        [data[RATES].edge_index, torch.ones(10, 30).nonzero().T], dim=1
    )
    with pytest.raises(InputError, match='no time to be cut by'):
        TimeSplit()(data)
    with pytest.raises(InputError, match='AddMetaPaths after the split'):
        PerUserSplit()(T.AddMetaPaths([[RATES, REV_RATES]])(shop()))


def test_a_users_other_events_end_with_the_training_pairs():
    data = bipartite_graph(torch.tensor([[0, 0, 0, 1], [0, 1, 2, 0]]), 2, 9)
    data[RATES].time = torch.tensor([1, 4, 6, 9])
    data[VIEWS].edge_index = torch.tensor([[0, 0, 1], [5, 6, 7]])
    data[VIEWS].time = torch.tensor([3, 5, 8])
    assert LeaveOneOutSplit()(data)[2][VIEWS].time.tolist() == [3, 8]


def log_with_a_repeat(later_amount):
    user, item = random_edges(10, 30, 100).tolist()
    log = {
        'user': [*user, user[0]],
        'item': [*item, item[0]],
        'timestamp': [*range(100), 200],
        'quantity': [*[1] * 100, later_amount],
    }
    return AmountWeight()(to_graph(read_interactions(log, with_time=True)))


@pytest.mark.filterwarnings('ignore:edge_weight is left out')
def test_totals_of_later_events_reach_no_training_graph_and_no_batch():
    def batch(data, **options):
        time = torch.full([100], 150)
        options |= {'time_attr': 'time', 'edge_label_time': time, 'shuffle': False}
        return next(iter(InteractionLoader(data, num_neighbors=[-1], **options)))

    def tensors(graph):
        return {
            (store._key, key): value.tolist()
            for store in graph.stores
            for key, value in store.items()
            if isinstance(value, torch.Tensor)
        }

    one, other = log_with_a_repeat(1), log_with_a_repeat(50)
    assert tensors(batch(one)) == tensors(batch(other))
    assert not {'count', 'last_time'} & set(batch(one)[RATES])
    assert tensors(TimeSplit()(one)[0]) == tensors(TimeSplit()(other)[0])
    with pytest.raises(InputError, match="weight_attr='count'"):
        batch(one, weight_attr='count')


def test_a_temporal_batch_sees_no_later_edge_of_a_copy():
    data = shop()
    data[COPY].edge_index = data[RATES].edge_index.flip(0)
    options = {'time_attr': 'time', 'edge_label_time': torch.full([100], 49)}
    batch = next(iter(InteractionLoader(data, num_neighbors=[-1], **options)))
    assert batch[COPY].e_id.max() == 49


def test_temporal_data_is_a_graph():
    users, items = edges = random_edges(10, 30, 150)
    events = TemporalData(src=users, dst=items + 10, t=torch.arange(150))
    events.num_users = 10
    assert to_graph(events)[RATES].edge_index.equal(edges)
    assert TimeSplit()(events)[2][RATES].edge_label_index.equal(edges[:, 135:])
