import torch
from pyg_recdcl import InteractionLoader, RecDCL
from pyg_recdcl.datasets import Demo

data = Demo()[0]                         # a HeteroData of users and items
model = RecDCL(data['user'].num_nodes, data['item'].num_nodes, embedding_dim=64)  # or encoder=your_gnn
optimizer = torch.optim.Adam(model.parameters(), fused=True)
for batch in InteractionLoader(data, batch_size=256):
    optimizer.zero_grad()
    model.loss(batch).backward()
    optimizer.step()
items = model.recommend(data, k=20)

from pyg_recdcl import Recommender

rec = Recommender().fit('demo')                   # or a DataFrame, or a path
rec.recommend(['C0001', 'C0002'], k=5)            # user, item, score, rank
rec.recommend_from_items(['Pro Coffee Grinder'])  # someone new
rec.explain('C0001', 'Pro Photo Lens')            # parts that add up to the score
rec.save('my-shop')
