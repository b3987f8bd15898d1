import torch
from pyg_recdcl import InteractionLoader, RecDCL
from pyg_recdcl.data import StoredGraph

chunks = (torch.randint(500, (2, 1000)) for _ in range(4))  # Users in row 0.
StoredGraph.build('graph', chunks, num_users=500, num_items=500)

graph = StoredGraph('graph')
model = RecDCL(graph.num_users, graph.num_items, embedding_dim=16)
model.encoder.sparse = True
optimizers = [
    torch.optim.SparseAdam(model.encoder.parameters(), lr=0.01),
    torch.optim.Adam(model.head.parameters(), lr=0.001),
]
for batch in InteractionLoader(graph, num_neighbors=[15, 10]):
    model.zero_grad()
    model.loss(batch).backward()
    for optimizer in optimizers:
        optimizer.step()

items = model.recommend(graph, src_index=torch.tensor([3, 7]), k=10)
