"""A PyG user's own loop on ml-latest-small, with equal CPU time for each contender:

    python -m benchmarks.tuned.own_loop DATA

Ratings of 4 and more, 5-core, with genre nodes; RandomLinkSplit 8:1:1; size 64. BPR
gets the rate that is best on validation. Ours always has the rate of the README.
"""

import statistics
import sys
import time
from pathlib import Path

import pandas as pd
import torch
import torch.nn.functional as F
import torch_geometric.transforms as T
from torch_geometric.nn import GraphSAGE, to_hetero

from benchmarks.records import in_percent, write_record
from benchmarks.tuned.pyg_lightgcn import RATES, PygLightGCN
from pyg_recdcl import InteractionLoader, RecDCL
from pyg_recdcl.data import to_graph
from pyg_recdcl.evaluation import Evaluator
from pyg_recdcl.io import read_interactions

SECONDS, SEEDS, SIZE, BATCH = 6, (0, 1, 2), 64, 1024
OUR_RATE, THEIR_RATES = 0.005, (0.003, 0.01, 0.03, 0.1)


def movielens(data):
    folder = Path(data, 'ml-latest-small')
    rows = pd.read_csv(folder / 'ratings.csv').query('rating >= 4').iloc[:, :2]
    graph = to_graph(read_interactions(rows, min_interactions=5))
    genres = pd.read_csv(folder / 'movies.csv', dtype=str).set_index('movieId')[
        'genres'
    ]
    genres = genres[list(graph['item'].raw_id)].str.get_dummies('|').to_numpy()
    graph['genre'].num_nodes = genres.shape[1]
    edges = torch.tensor(genres).nonzero().T
    graph['item', 'in', 'genre'].edge_index = edges
    graph['genre', 'has', 'item'].edge_index = edges.flip(0)
    return graph


def split(graph, seed):
    torch.manual_seed(seed)
    return T.RandomLinkSplit(
        0.1,
        0.1,
        neg_sampling_ratio=0,
        edge_types=RATES,
        rev_edge_types=('item', 'rev_rates', 'user'),
    )(graph)


class Sage(torch.nn.Module):
    """As in PyG's examples: a table for each type of node, then two layers."""

    def __init__(self, graph):
        super().__init__()
        self.tables = torch.nn.ModuleDict(
            {n: torch.nn.Embedding(s.num_nodes, SIZE) for n, s in graph.node_items()}
        )
        self.gnn = to_hetero(GraphSAGE(SIZE, SIZE, 2), graph.metadata())

    def forward(self, x_dict, edge_index_dict):
        return self.gnn({n: t.weight for n, t in self.tables.items()}, edge_index_dict)


def recdcl(train, lr, encoder=None, batch_size=BATCH, **settings):
    shape = train['user'].num_nodes, train['item'].num_nodes
    model = RecDCL(*shape, SIZE, encoder=encoder, **{'preset': 'tuned'} | settings)
    optimizer = torch.optim.Adam(model.parameters(), lr=lr)

    def steps():
        loader = InteractionLoader(train, batch_size)
        while True:
            for batch in loader:
                optimizer.zero_grad()
                model.loss(batch).backward()
                yield optimizer.step()

    return steps(), lambda data: model


def recdcl_on_sage(train, lr, **settings):
    return recdcl(train, lr, Sage(train), **settings)


def lightgcn(train, lr):
    peer = PygLightGCN(train, SIZE, lr=lr)
    return peer.steps(4 * BATCH), peer.scorer


def bpr_on_sage(train, lr):
    model, pairs = Sage(train), train[RATES].edge_index
    optimizer = torch.optim.Adam(model.parameters(), lr=lr)

    def steps():
        while True:
            for batch in torch.randperm(pairs.size(1)).split(4 * BATCH):
                out, (users, items) = model({}, train.edge_index_dict), pairs[:, batch]
                others = torch.randint_like(items, train['item'].num_nodes)
                gaps = out['user'][users] * (out['item'][others] - out['item'][items])
                optimizer.zero_grad()
                F.softplus(gaps.sum(1)).mean().backward()
                yield optimizer.step()

    @torch.no_grad()
    def scorer(data):
        out = model({}, data.edge_index_dict)
        return lambda users: out['user'][users] @ out['item'].T

    return steps(), scorer


def trial(graph, contender, lr, seed, seconds=SECONDS, **settings):
    """Recall and NDCG on the validation and the test part."""
    train, *held_out = split(graph, seed)
    steps, scorer = contender(train, lr, **settings)
    end = time.process_time() + seconds
    while time.process_time() < end:
        next(steps)
    return [in_percent(Evaluator(part, [20])(scorer(part))) for part in held_out]


def measure(graph, contender, rates, **settings):
    """The rate is chosen on the first seed's validation part."""
    first = {lr: trial(graph, contender, lr, SEEDS[0], **settings) for lr in rates}
    lr = max(rates, key=lambda lr: first[lr][0][0])
    runs = [first[lr], *(trial(graph, contender, lr, s, **settings) for s in SEEDS[1:])]
    valid, test = (
        [round(statistics.mean(values), 2) for values in zip(*part)]
        for part in zip(*runs)
    )
    return {'lr': lr, 'valid': valid, 'test': test}


_LOSSES = {
    'paper': {'preset': 'paper'},
    'softmax': {'uibt_weight': 0, 'alpha': 0},
    'uibt': {'uibt_weight': 3, 'alpha': 0},
    'dual': {'uibt_weight': 3, 'alpha': 0.05},
}
CONTENDERS = {
    'lightgcn-bpr': (lightgcn, THEIR_RATES, {}),
    'sage-bpr': (bpr_on_sage, THEIR_RATES, {}),
    **{
        f'{encoder}-{loss}': (contender, [OUR_RATE], settings)
        for encoder, contender in (('lightgcn', recdcl), ('sage', recdcl_on_sage))
        for loss, settings in _LOSSES.items()
    },
}

if __name__ == '__main__':
    torch.set_num_threads(1)
    graph, results = movielens(sys.argv[1]), {}
    for name, (contender, rates, settings) in CONTENDERS.items():
        results[name] = measure(graph, contender, rates, **settings)
        print(name, results[name], flush=True)
    write_record('own-loop', 'python -m benchmarks.tuned.own_loop DATA', results)
