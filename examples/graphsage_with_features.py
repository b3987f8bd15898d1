"""RecDCL on your own GNN: GraphSAGE, with features and three relations.

    python examples/graphsage_with_features.py [folder of ml-latest-small]

Users rate movies, movies have genres, and users favour genres. Without a folder, the
demo shop stands in, with the last word of a product's name as its genre.
"""

import sys
from pathlib import Path

import pandas as pd
import torch
from torch_geometric.nn import GraphSAGE, Linear, to_hetero

from pyg_recdcl import RecDCL, Trainer
from pyg_recdcl.data import PerUserSplit, to_graph
from pyg_recdcl.datasets import Demo
from pyg_recdcl.evaluation import Evaluator, evaluate

RATES, CHANNELS = ('user', 'rates', 'item'), 64

folders = [Path(arg) for arg in sys.argv[1:] if Path(arg, 'movies.csv').is_file()]
if folders:
    data = to_graph(folders[0] / 'ratings.csv')
    movies = pd.read_csv(folders[0] / 'movies.csv', dtype=str, index_col='movieId')
    names = movies['genres'].rename(str)[list(data['item'].raw_id)]
else:
    data = Demo()[0]
    names = pd.Series(list(data['item'].raw_id)).str.split().str[1]
genres = torch.tensor(names.str.get_dummies('|').to_numpy()).float()
num_users, num_items = data['user'].num_nodes, data['item'].num_nodes

# Whatever is derived from the ratings uses the training edges alone.
train, valid, test = PerUserSplit()(data)
users, items = train[RATES].edge_index
tastes = torch.zeros(num_users, genres.size(1)).index_add_(0, users, genres[items])
tastes /= users.bincount(minlength=num_users).clamp(min=1).unsqueeze(1)
relations = {
    ('item', 'in', 'genre'): genres.nonzero().T,
    ('user', 'favours', 'genre'): (tastes > 2 * tastes.mean(0)).nonzero().T,
}
for graph in (train, valid, test):
    graph['user'].x, graph['item'].x = tastes, genres
    graph['genre'].x = torch.eye(genres.size(1))
    for (source, name, target), edge_index in relations.items():
        graph[source, name, target].edge_index = edge_index
        graph[target, f'rev_{name}', source].edge_index = edge_index.flip(0)


class Encoder(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.item_emb = torch.nn.Parameter(0.1 * torch.randn(num_items, CHANNELS))
        self.item_lin = Linear(-1, CHANNELS)
        self.sage = to_hetero(GraphSAGE(-1, CHANNELS, 1), train.metadata())

    def forward(self, x_dict, edge_index_dict):
        x_dict['item'] = self.item_emb + 0.1 * self.item_lin(x_dict['item'])
        return self.sage(x_dict, edge_index_dict)


torch.manual_seed(0)
model = RecDCL(num_users, num_items, CHANNELS, encoder=Encoder())
Trainer(epochs=4, verbose=False).fit(model, train, valid)

buyers = items.bincount(minlength=num_items).float()
popular = Evaluator(test)(lambda users: buyers.repeat(len(users), 1))['recall@20']
ours = evaluate(model, test)['recall@20']
print(f'test recall@20: GNN {ours:.3f}, popularity {popular:.3f}')
