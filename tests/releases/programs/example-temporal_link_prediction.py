"""Temporal link prediction: a GNN tells a user's next item from their latest ones.

    python examples/temporal_link_prediction.py [folder of ml-latest-small]

The weights learn from the first 80% of the pairs, the next 10% choose the epoch, and
the last 10% are the test. Every pair is predicted from the graph just before it.
"""

import copy
import sys
from pathlib import Path

import torch
import torch.nn.functional as F
from torch_geometric.nn import SAGEConv

from pyg_recdcl import InteractionLoader
from pyg_recdcl.data import to_graph
from pyg_recdcl.datasets import Demo
from pyg_recdcl.io import read_interactions

RATES, REV_RATES = ('user', 'rates', 'item'), ('item', 'rev_rates', 'user')

logs = [path for arg in sys.argv[1:] if (path := Path(arg, 'ratings.csv')).is_file()]
print(f'data: {logs[0] if logs else "the demo shop"}')
data = to_graph(read_interactions(logs[0], with_time=True)) if logs else Demo()[0]
pairs, time = data[RATES].edge_index, data[RATES].time.double()
num_users, num_items = data['user'].num_nodes, data['item'].num_nodes
valid_from, test_from = time.quantile(time.new_tensor([0.8, 0.9]))
rated_at = time.new_full((num_users, num_items), torch.inf)
rated_at[pairs[0], pairs[1]] = time


def loader(period, **options):
    chosen = period.nonzero().flatten()
    chosen = chosen[time[chosen].argsort(stable=True)]
    return InteractionLoader(
        data,
        num_neighbors={RATES: [0], REV_RATES: [5]},
        edge_label_index=pairs[:, chosen],
        # Edges at the seed's own time are kept, and would give the answer away.
        edge_label_time=time[chosen] - 1,
        time_attr='time',
        temporal_strategy='last',
        batch_size=512,
        **options,
    )


class NextItem(torch.nn.Module):
    """Users have no weights of their own, so one who joins later is served too."""

    def __init__(self, channels=32):
        super().__init__()
        self.sent = torch.nn.Embedding(num_items, channels)
        self.conv = SAGEConv(channels, channels, root_weight=False)
        self.item_emb = torch.nn.Parameter(0.01 * torch.randn(num_items, channels))
        torch.nn.init.normal_(self.sent.weight, std=0.01)

    def forward(self, batch):
        items, size = batch['item'].n_id, batch['user'].num_nodes
        edge_index = batch[REV_RATES].edge_index
        return self.conv((self.sent(items), None), edge_index, (len(items), size))


def model_scores(batch):
    return model(batch)[batch[RATES].edge_label_index[0]] @ model.item_emb.t()


def popularity_scores(batch):
    past = time <= batch[RATES].edge_label_time.min()
    return pairs[1, past].bincount(minlength=num_items).float()


@torch.no_grad()
def recall(scores_of, period):
    """The share of pairs whose item is in the top 20 of those new to the user."""
    hits = 0
    for batch in loader(period, shuffle=False):
        user, item = batch[RATES].edge_label_index
        user, item = batch['user'].n_id[user], batch['item'].n_id[item]
        is_new = rated_at[user] > batch[RATES].edge_label_time[:, None]
        top = scores_of(batch).where(is_new, -torch.inf).topk(20).indices
        hits += int((top == item[:, None]).sum())
    return hits / int(period.sum())


torch.manual_seed(0)
model, best = NextItem(), -1.0
optimizer = torch.optim.Adam(model.parameters(), lr=0.03)
train_loader = loader(time < valid_from, neg_sampling='triplet')
for epoch in range(1, 4):
    for batch in train_loader:
        # Each pair's item competes with all the negatives of the batch.
        items = batch['item']
        user_emb = model(batch)[batch['user'].src_index]
        positive = model.item_emb[items.n_id[items.dst_pos_index]]
        negative = model.item_emb[items.n_id[items.dst_neg_index]]
        own = (user_emb * positive).sum(1, keepdim=True)
        logits = torch.cat([own, user_emb @ negative.t()], dim=1)
        optimizer.zero_grad()
        (-F.log_softmax(logits, dim=1)[:, 0].mean()).backward()
        optimizer.step()
    valid = recall(model_scores, (time >= valid_from) & (time < test_from))
    print(f'epoch {epoch}: validation recall@20 {valid:.3f}')
    if valid > best:
        best, weights = valid, copy.deepcopy(model.state_dict())

model.load_state_dict(weights)
future = time >= test_from
ours, popular = recall(model_scores, future), recall(popularity_scores, future)
print(f'test recall@20: GNN {ours:.3f}, popularity {popular:.3f}')
