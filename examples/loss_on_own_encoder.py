"""RecDCL's loss on any encoder: here two plain tables."""

import torch

from pyg_recdcl import RecDCLLoss
from pyg_recdcl.data import PerUserSplit
from pyg_recdcl.datasets import Demo
from pyg_recdcl.evaluation import Evaluator

train, valid, _ = PerUserSplit()(Demo()[0])
sizes = train['user'].num_nodes, train['item'].num_nodes
user_emb, item_emb = (
    torch.nn.Parameter(0.05 * torch.randn(size, 32)) for size in sizes
)
head = RecDCLLoss(32, *sizes, preset='tuned')
optimizer = torch.optim.Adam([user_emb, item_emb, *head.parameters()], lr=0.005)

pairs = train['user', 'rates', 'item'].edge_index
for _ in range(5):
    for users, items in pairs[:, torch.randperm(pairs.size(1))].split(1024, dim=1):
        optimizer.zero_grad()
        head(user_emb[users], item_emb[items], users, items).backward()
        optimizer.step()

user_vectors, item_vectors = head.get_embedding(user_emb, item_emb)
print(Evaluator(valid)(lambda users: user_vectors[users] @ item_vectors.T))
