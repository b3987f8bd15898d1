"""RecDCL on item features, in a loop of your own."""

import torch

from pyg_recdcl import InteractionLoader
from pyg_recdcl.data import PerUserSplit, to_graph
from pyg_recdcl.datasets import Demo
from pyg_recdcl.evaluation import evaluate
from pyg_recdcl.nn import InductiveRecDCL

demo = Demo()
data = to_graph(demo.table, items=demo.read_items())  # Adds the node type 'feature'.
train, valid, _ = PerUserSplit()(data)

model = InductiveRecDCL(
    data['user'].num_nodes,
    data['item'].num_nodes,
    embedding_dim=64,
    num_features=data['feature'].num_nodes,
)
optimizer = torch.optim.Adam(model.parameters(), lr=0.005)
for epoch in range(1, 4):
    for batch in InteractionLoader(train, batch_size=1024):
        optimizer.zero_grad()
        model.loss(batch).backward()
        optimizer.step()
    print(
        f'epoch {epoch}: validation recall@20 {evaluate(model, valid)["recall@20"]:.3f}'
    )
