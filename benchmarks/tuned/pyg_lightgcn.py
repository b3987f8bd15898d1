"""PyG's own LightGCN, in the quickest loop that its interface allows."""

import warnings

import torch
from torch_geometric.nn import LightGCN
from torch_geometric.nn.conv.gcn_conv import gcn_norm
from torch_geometric.utils import to_torch_csr_tensor

RATES = ('user', 'rates', 'item')


class PygLightGCN:
    """The adjacency is normalised once and sparse, which is several times as fast as
    the list of edges in PyG's example."""

    def __init__(self, train, size=64, num_layers=3, lr=0.01):
        self.num_users, self.num_items = (train[n].num_nodes for n in RATES[::2])
        self.num_nodes = self.num_users + self.num_items
        self.pairs, self.adj = self._prepare(train)
        self.model = LightGCN(self.num_nodes, size, num_layers, normalize=False)
        self.optimizer = torch.optim.Adam(self.model.parameters(), lr=lr, fused=True)

    def _prepare(self, data):
        pairs = data[RATES].edge_index + torch.tensor([[0], [self.num_users]])
        both = torch.cat([pairs, pairs.flip(0)], dim=1)
        edges, weight = gcn_norm(both, None, self.num_nodes, add_self_loops=False)
        with warnings.catch_warnings(action='ignore'):
            return pairs, to_torch_csr_tensor(edges, weight, self.num_nodes)

    def steps(self, batch_size):
        """Takes a step each time that it is asked, without end."""
        while True:
            for batch in torch.randperm(self.pairs.size(1)).split(batch_size):
                positive = self.pairs[:, batch]
                others = torch.randint(self.num_users, self.num_nodes, batch.shape)
                both = torch.cat([positive, torch.stack([positive[0], others])], dim=1)
                ranks = self.model(self.adj, both).chunk(2)
                self.optimizer.zero_grad()
                self.model.recommendation_loss(*ranks, both.unique()).backward()
                self.optimizer.step()
                yield

    @torch.no_grad()
    def scorer(self, data):
        emb = self.model.get_embedding(self._prepare(data)[1])
        return lambda users: emb[users] @ emb[self.num_users :].T
