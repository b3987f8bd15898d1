"""A small graph with several relations, and what a batch holds of it."""

import torch
from torch_geometric.data import HeteroData

from tests.helpers import random_edges

BUY, BOUGHT = ('user', 'buy', 'movie'), ('movie', 'bought_by', 'user')
VIEW, VIEWED = ('user', 'view', 'movie'), ('movie', 'viewed_by', 'user')
FOLLOWS = ('user', 'follows', 'user')


def shop(seed=0, dtype=torch.long):
    """Times and weights are on forward edges only, and the reverse is shuffled."""
    generator = torch.Generator().manual_seed(seed)
    data = HeteroData()
    data['user'].num_nodes, data['movie'].num_nodes = 30, 20
    edges = random_edges(30, 20, 200)[:, torch.randperm(200, generator=generator)]
    for name, reverse, part in (
        (VIEW, VIEWED, edges[:, :80]),
        (BUY, BOUGHT, edges[:, 80:]),
    ):
        data[name].edge_index = part
        order = torch.randperm(part.size(1), generator=generator)
        data[reverse].edge_index = part.flip(0)[:, order]
    data[FOLLOWS].edge_index = torch.randint(30, (2, 45), generator=generator)
    # Neither float32 nor, for the integers, float64 could tell these times apart.
    start = 1_700_000_000 if dtype.is_floating_point else 1_700_000_000 * 10**9
    for name in VIEW, BUY, FOLLOWS:
        size = (data[name].num_edges,)
        data[name].time = (start + torch.randint(25, size, generator=generator)).to(
            dtype
        )
        data[name].odds = torch.rand(size, generator=generator)
    return data


def first(loader):
    return next(iter(loader))


def global_edges(batch, name):
    source, target = batch[name].edge_index
    ends = batch[name[0]].n_id[source], batch[name[2]].n_id[target]
    return list(zip(*(end.tolist() for end in ends)))
