import pytest
import torch
import torch_geometric.typing
from torch_geometric.loader import LinkNeighborLoader

from pyg_recdcl import InteractionLoader, RecDCL
from pyg_recdcl.data.edges import RATES, REV_RATES, bipartite_graph
from tests.helpers import random_edges
from tests.loader.graphs import (
    BOUGHT,
    BUY,
    VIEW,
    VIEWED,
    first,
    global_edges,
    shop,
)


def edge_times(data, name):
    forward = {BOUGHT: BUY, VIEWED: VIEW}.get(name, name)
    if forward == name:
        return data[name].time
    pairs = map(tuple, data[forward].edge_index.flip(0).t().tolist())
    time = dict(zip(pairs, data[forward].time))
    return torch.stack(
        [time[tuple(pair)] for pair in data[name].edge_index.t().tolist()]
    )


@pytest.mark.parametrize('seed', range(24))
def test_no_sampled_edge_is_later_than_its_seed(seed):
    data = shop(seed, [torch.long, torch.float64][seed % 2])
    options = [
        {},
        {'temporal_strategy': 'last'},
        {'replace': True},
        {'weight_attr': 'odds', 'replace': seed > 11},
        {'subgraph_type': 'induced'},
        {'subgraph_type': 'bidirectional'},
    ][seed // 2 % 6]
    time = data[BUY].time - 1
    batch = first(
        InteractionLoader(
            data,
            [3, -1, 2][: 2 + seed % 2],
            BUY,
            batch_size=16,
            time_attr='time',
            edge_label_time=time,
            neg_sampling=[None, 'binary', ('triplet', 2), ('binary', 0.5), None][
                seed % 5
            ],
            generator=torch.Generator().manual_seed(seed),
            **options,
        )
    )
    seed_time = time[batch[BUY].input_id]
    for name in data.edge_types:
        source, target = batch[name].edge_index
        owner, ids = batch[name[2]].batch[target], batch[name].e_id
        assert len(owner) > 0
        assert torch.equal(owner, batch[name[0]].batch[source])
        assert (edge_times(data, name)[ids] <= seed_time[owner]).all()
        assert global_edges(batch, name) == [
            *map(tuple, data[name].edge_index[:, ids].t().tolist())
        ]


def test_no_sampled_node_or_negative_is_later_than_its_seed():
    data = shop()
    data['movie'].released = torch.arange(20)
    time = data[BUY].edge_index[1]
    batch = first(
        InteractionLoader(
            data,
            [-1, -1],
            BUY,
            time_attr='released',
            edge_label_time=time,
            neg_sampling='triplet',
        )
    )
    lead = time[batch[BUY].input_id][batch['movie'].batch] - batch['movie'].released
    assert lead.min() == 0 < lead.max()


def star(**options):
    """The users drawn for an item, which user ``n`` bought at time ``n``."""
    data = bipartite_graph(torch.tensor([[3, 0, 2, 1], [0, 0, 0, 0]]), 4, 1)
    data[RATES].time = data[RATES].odds = data[RATES].edge_index[0]
    pairs = torch.zeros(2, 3000, dtype=torch.long)
    if 'time' in options:
        options['edge_label_time'] = torch.full((3000,), options.pop('time'))
        options['time_attr'] = 'time'
    torch.manual_seed(0)
    batch = first(
        InteractionLoader(data, [2], pairs, batch_size=3000, disjoint=True, **options)
    )
    return batch['user'].n_id[batch[RATES].edge_index[0]].bincount(minlength=4) / 3000


@pytest.mark.parametrize(
    ('options', 'expected'),
    [
        ({'replace': True}, [0.5] * 4),
        ({'time': 2}, [2 / 3, 2 / 3, 2 / 3, 0]),
        ({'time': 0, 'replace': True}, [2, 0, 0, 0]),
        ({'time': 2.5, 'temporal_strategy': 'last'}, [0, 1, 1, 0]),
        ({'time': torch.inf, 'temporal_strategy': 'last'}, [0, 0, 1, 1]),
        ({'weight_attr': 'odds', 'replace': True}, [0, 2 / 6, 4 / 6, 1]),
        # Drawn first, or second after another: 1/6 + 2/6 * 1/4 + 3/6 * 1/3, and so on.
        ({'weight_attr': 'odds'}, [0, 5 / 12, 11 / 15, 17 / 20]),
    ],
)
def test_how_often_each_neighbour_is_drawn(options, expected):
    assert star(**options).tolist() == pytest.approx(expected, abs=0.04)


@pytest.mark.parametrize('is_weighted', [False, True])
def test_a_temporal_batch_scores_as_the_graph_of_its_time_does(is_weighted):
    edges, time = random_edges(30, 20, 150), torch.randperm(150)
    data, weight = bipartite_graph(edges, 30, 20), torch.rand(150)
    data[RATES].time, data[RATES].edge_weight = time, weight if is_weighted else None
    batch = first(
        InteractionLoader(
            data,
            [-1, -1],
            batch_size=6,
            shuffle=False,
            time_attr='time',
            edge_label_time=time - 1,
        )
    )
    model = RecDCL(30, 20, 8).eval()
    for n, score in enumerate(model(batch)):
        past = time < time[n]
        exact = model(
            edges[:, past],
            edges[:, [n]],
            edge_weight=weight[past] if is_weighted else None,
        )
        torch.testing.assert_close(score, exact[0])


def test_bidirectional_and_induced_subgraphs():
    edges = random_edges(30, 20, 150)
    data, found = bipartite_graph(edges, 30, 20), {}
    for kind in 'directional', 'bidirectional', 'induced':
        batch = first(
            InteractionLoader(
                data,
                [2],
                batch_size=6,
                subgraph_type=kind,
                generator=torch.Generator().manual_seed(0),
            )
        )
        found[kind] = (
            set(global_edges(batch, RATES)),
            {pair[::-1] for pair in global_edges(batch, REV_RATES)},
        )
    drawn = set.union(*found['directional'])
    assert found['bidirectional'] == (drawn, drawn)
    users, items = (batch[name].n_id.tolist() for name in ('user', 'item'))
    among = {(u, i) for u, i in edges.t().tolist() if u in users and i in items}
    assert found['induced'] == (among, among)
    assert len(users) == len(set(users))


@pytest.mark.skipif(
    not torch_geometric.typing.WITH_TORCH_SPARSE, reason='needs torch-sparse'
)
@pytest.mark.filterwarnings('ignore:Using .NeighborSampler. without')
@pytest.mark.parametrize('kind', ['directional', 'induced'])
@pytest.mark.parametrize('num_hops', [1, 2, 3])
def test_unsampled_neighbourhoods_equal_the_stock_loaders(kind, num_hops):
    data = shop()
    fan_outs = {
        name: [0 if name == VIEW else -1] * num_hops for name in data.edge_types
    }
    options = {'batch_size': 2, 'shuffle': False, 'subgraph_type': kind}
    args = data, fan_outs, (BUY, data[BUY].edge_index[:, :20])
    for ours, stock in zip(
        InteractionLoader(*args, **options),
        LinkNeighborLoader(*args, **options),
        strict=True,
    ):
        for name in data.node_types:
            assert set(ours[name].n_id.tolist()) == set(stock[name].n_id.tolist())
        for name in data.edge_types:
            assert set(global_edges(ours, name)) == set(global_edges(stock, name))
            assert set(ours[name].e_id.tolist()) == set(stock[name].e_id.tolist())
