import inspect

import pytest
import torch
from torch_geometric.data import Data
from torch_geometric.loader import LinkNeighborLoader
from torch_geometric.sampler import NegativeSampling, NumNeighbors
from torch_geometric.transforms import RandomLinkSplit, ToSparseTensor

from pyg_recdcl import InteractionLoader
from pyg_recdcl.data.edges import RATES, REV_RATES, bipartite_graph, global_targets
from pyg_recdcl.errors import InputError
from tests.helpers import random_edges
from tests.loader.graphs import (
    BOUGHT,
    BUY,
    FOLLOWS,
    VIEW,
    VIEWED,
    first,
    global_edges,
    shop,
)

DATA = shop()
PAIRS, TIME = DATA[BUY].edge_index, DATA[BUY].time
TEMPORAL = {'time_attr': 'time', 'edge_label_time': TIME}
EDGES = random_edges(30, 20, 150)
PLAIN = bipartite_graph(EDGES, 30, 20)
RETIMED = shop()
RETIMED[BUY].shipped = TIME + 5


def renumber(out):
    out.metadata = (out.metadata[0] + 1, *out.metadata[1:])
    return out


# For each argument: a value, and the other arguments that it needs.
CASES = {
    'data': (shop(1), {}),
    'num_neighbors': ([3, 1], {}),
    'edge_label_index': (PAIRS.flip(1), {}),
    'edge_label': (torch.arange(120), {}),
    'edge_label_time': (TIME - 5, TEMPORAL),
    'replace': (True, {}),
    'subgraph_type': ('induced', {}),
    'disjoint': (True, {}),
    'temporal_strategy': ('last', TEMPORAL),
    'neg_sampling': ('triplet', {}),
    'neg_sampling_ratio': (0.5, {}),
    'time_attr': ('shipped', TEMPORAL | {'data': RETIMED}),
    'weight_attr': ('odds', {}),
    'transform': (lambda batch: batch.edge_type_subgraph([BUY]), {}),
    'transform_sampler_output': (renumber, {}),
    'is_sorted': (True, {}),
    'filter_per_worker': (True, {'num_neighbors': None, 'num_workers': 1}),
    'neighbor_sampler': (object(), {}),
    'directed': (False, {}),
}
REFUSED = {'is_sorted', 'filter_per_worker', 'neighbor_sampler'}
NEEDS_SAMPLING = {'replace', 'subgraph_type', 'disjoint', 'weight_attr', 'directed'}


def contents(**options):
    defaults = {'data': DATA, 'num_neighbors': [2, 2], 'edge_type': BUY}
    generator = torch.Generator().manual_seed(0)
    batch = first(
        InteractionLoader(**defaults | options, batch_size=8, generator=generator)
    )
    return [
        {key: value.tolist() for key, value in store.items() if torch.is_tensor(value)}
        for store in batch.stores
    ]


@pytest.mark.parametrize(
    'name', list(inspect.signature(LinkNeighborLoader).parameters)[:-1]
)
def test_every_argument_of_the_parent_has_an_effect_or_is_refused(name):
    value, others = CASES[name]
    if name in REFUSED:
        with pytest.raises(InputError, match=name):
            contents(**others | {name: value})
        return
    assert (
        contents(**others) == contents(**others) != contents(**others | {name: value})
    )
    whole = others | {'num_neighbors': None}
    if name in NEEDS_SAMPLING or others:
        with pytest.raises(InputError, match='cannot apply to the whole graph'):
            contents(**whole | {name: value})
    else:
        assert contents(**whole) != contents(**whole | {name: value})


@pytest.mark.parametrize(
    ('options', 'message'),
    [
        ({'subgraph_type': 'nonsense'}, 'subgraph_type'),
        ({'temporal_strategy': 'last'}, 'needs time_attr'),
        ({'time_attr': 'time'}, 'edge_label_time'),
        (TEMPORAL | {'time_attr': 'when'}, 'neither has'),
        (TEMPORAL | {'edge_label_time': TIME[:3]}, 'each of the 120'),
        (TEMPORAL | {'edge_label_time': TIME * torch.nan}, 'NaN'),
        ({'weight_attr': 'mass'}, 'weight_attr'),
        ({'neg_sampling': 'hard'}, 'neg_sampling'),
        ({'neg_sampling': 'triplet', 'edge_label': TIME}, 'edge_label'),
        ({'num_neighbors': {BUY: [2]}}, 'lacks'),
        ({'num_neighbors': [-2]}, 'num_neighbors'),
        ({'rev_edge_type': VIEWED}, 'rev_edge_type'),
        ({'edge_label_index': VIEW}, 'but edge_type is'),
        ({'num_users': 3}, 'num_users'),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(InputError, match=message):
        contents(**options)


@pytest.mark.parametrize('name', [RATES, ('user', 'item')])
def test_pygs_ways_of_naming_edges(name):
    for pairs in name, (name, None), (name, EDGES):
        batch = first(
            InteractionLoader(PLAIN, [5, 5], pairs, batch_size=9, shuffle=False)
        )
        assert torch.equal(global_targets(batch, None), EDGES[:, :9])
        assert len(batch[RATES].num_sampled_edges) == 2


def test_each_relation_has_its_own_fan_out():
    given = {BUY: [3], VIEW: [0], FOLLOWS: [1]}
    for fan_outs, most in (given | {VIEWED: [2]}, 3), (NumNeighbors(given, [2]), 2):
        batch = first(InteractionLoader(DATA, fan_outs, BUY))
        found = {
            t: int(edges[1].bincount(minlength=1).max())
            for t, edges in batch.edge_index_dict.items()
        }
        assert found == {BUY: 3, BOUGHT: most, VIEW: 0, VIEWED: 2, FOLLOWS: 1}
        assert 'edge_norm' in batch[BOUGHT]
        assert 'edge_norm' not in batch[VIEWED]


@pytest.mark.parametrize('fan_outs', [None, [2]])
@pytest.mark.parametrize('mode', ['binary', 'triplet'])
def test_negatives_follow_their_weights(fan_outs, mode):
    negatives = NegativeSampling(mode, 2, dst_weight=torch.eye(20)[7])
    batch = first(
        InteractionLoader(
            PLAIN, 5, False, num_neighbors=fan_outs, neg_sampling=negatives
        )
    )
    items = batch['item'].n_id
    assert torch.equal(global_targets(batch, None), EDGES[:, :5])
    if mode == 'binary':
        assert batch[RATES].edge_label.tolist() == [1] * 5 + [0] * 10
        assert items[batch[RATES].edge_label_index[1, 5:]].tolist() == [7] * 10
    else:
        assert items[batch['item'].dst_neg_index].tolist() == [[7, 7]] * 5


@pytest.mark.filterwarnings('ignore:Sparse')
def test_homogeneous_graphs_and_adjacencies_give_the_same_neighbourhoods():
    shifted = EDGES + torch.tensor([[0], [30]])
    flat = Data(edge_index=torch.cat([shifted, shifted.flip(0)], 1), num_nodes=50)
    expected = first(InteractionLoader(PLAIN, [-1, -1], EDGES[:, :3]))
    sparse = ToSparseTensor(layout=torch.sparse_csr)
    for data, pairs in (flat, shifted), (sparse(flat), shifted), (sparse(PLAIN), EDGES):
        batch = first(InteractionLoader(data, [-1, -1], pairs[:, :3], num_users=30))
        for name in RATES, REV_RATES:
            assert sorted(global_edges(batch, name)) == sorted(
                global_edges(expected, name)
            )


def test_supervision_pairs_are_not_left_out_silently():
    split = RandomLinkSplit(
        0,
        0,
        disjoint_train_ratio=0.2,
        edge_types=RATES,
        rev_edge_types=REV_RATES,
        add_negative_train_samples=False,
    )
    train = split(PLAIN)[0]
    with pytest.warns(UserWarning, match='leaves out 30 labelled'):
        InteractionLoader(train)
    pairs = train[RATES].edge_label_index
    batch = first(InteractionLoader(train, [-1], pairs, shuffle=False))
    assert torch.equal(global_targets(batch, None), pairs)
    assert set(global_edges(batch, RATES)).isdisjoint(map(tuple, pairs.t().tolist()))


def test_held_out_pairs_left_in_the_reverse_are_not_sampled():
    data = PLAIN.clone()
    data[RATES].edge_index = EDGES[:, ::2]
    batch = first(InteractionLoader(data, [-1]))
    assert set(global_edges(batch, REV_RATES)) == set(
        map(tuple, EDGES[:, ::2].flip(0).t().tolist())
    )


def test_pinning_copies_the_pairs_and_not_the_graph(monkeypatch):
    pinned = []
    monkeypatch.setattr(
        torch.Tensor,
        'pin_memory',
        lambda tensor, *_: pinned.append(tensor.shape) or tensor,
    )
    loader = InteractionLoader(PLAIN, 4, pin_memory=True)
    batch = loader.filter_fn(
        torch.utils.data._utils.pin_memory.pin_memory(loader.collate_fn([0, 1]))
    )
    assert pinned == [(2,), (2, 2)]
    assert batch[RATES].edge_index is EDGES
